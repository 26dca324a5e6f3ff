"""Argument parsing and printing. Each command is a module here, imported only when it is wanted."""

import importlib
import io
import sys

import click

from chproxyd import __version__

COMMANDS = (
    *("run", "check", "status", "tail", "reload", "demo", "send", "simulate", "console"),
    *("decode", "report", "export", "swapout", "push", "ports", "plugins", "new-plugin", "check-plugin"),
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"chproxyd.cli.{cmd_name.replace('-', '_')}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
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
