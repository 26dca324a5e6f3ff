"""Argument parsing and printing. Each command is a module here, imported only when it is wanted."""

import importlib
import io
import sys

import click

from chproxyd import __version__
from chproxyd.cli._commands import COMMANDS, GROUPS

__all__ = ["COMMANDS", "chproxyd", "interface_tool", "main"]


def _example(name: str) -> str:
    return f"chproxyd {name} {COMMANDS[name].example}"


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        if sys.platform == "win32" and cmd_name != "console":
            raise click.ClickException(
                f"chproxyd {cmd_name} needs Linux. On Windows, only chproxyd console runs."
            )
        command: click.Command = importlib.import_module(f"chproxyd.cli.{cmd_name.replace('-', '_')}").command
        command.short_help = COMMANDS[cmd_name].summary
        command.epilog = f"\b\nExample:\n  {_example(cmd_name)}"  # \b stops click from wrapping it
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """From the table alone, so that no command is imported."""
        width = max(map(len, COMMANDS))
        for title, entries in GROUPS.items():
            with formatter.section(title):
                for name, entry in entries.items():
                    formatter.write_dl([(name.ljust(width), entry.summary)])
                    # Never wrapped, so that it can be pasted.
                    formatter.write(f"{'':{formatter.current_indent + width + 2}}$ {_example(name)}\n")


@click.group(
    cls=_Commands,
    epilog="For a command's options: chproxyd COMMAND --help",
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="chproxyd")
def chproxyd() -> None:
    """The interface module between Smart DCC's GFI and a Communications Hub."""


def _run(command: click.Command, name: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command(prog_name=name)
    except OSError as error:  # such as a full disk under standard output
        where = f": {error.filename}" if error.filename else ""
        sys.exit(f"Error: {error.strerror or error}{where}")


def main() -> None:
    _run(chproxyd, "chproxyd")


def interface_tool() -> None:
    from chproxyd.cli.console import command

    _run(command, "gfi-interface-tool")
