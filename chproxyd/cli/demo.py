from pathlib import Path

import click

from chproxyd.cli._options import PATH


@click.command("demo")
@click.option("--capture", type=PATH, metavar="DIR", help="Keep a capture of the run in this folder.")
def command(capture: Path | None) -> None:
    """Play GFI's sample run through the daemon, a pty and a simulated hub."""
    from chproxyd.lab.demo import DemoError, play
    from chproxyd.lab.demo_script import ITERATIONS

    try:
        play(capture)
    except DemoError as error:
        raise click.ClickException(str(error)) from None
    click.echo(
        f"\nAll {len(ITERATIONS)} iterations passed: client -> chproxyd -> pty -> simulated hub, and back."
        "\nEach message was signed with a throwaway key, and checked."
    )
