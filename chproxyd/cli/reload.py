import sys
from pathlib import Path

import click

from chproxyd.cli._daemon import ask
from chproxyd.cli._options import EX_CONFIG, config_option
from chproxyd.cli._output import warn
from chproxyd.protocol.text import printable


@click.command("reload")
@config_option
def command(config: Path) -> None:
    """Make the running daemon read its configuration again."""
    reply = next(ask(config, 80, command="reload"))
    if "errors" in reply:
        for line in (*reply["errors"], "Nothing was changed."):
            warn(line)
        sys.exit(EX_CONFIG if reply["configuration"] else 1)
    for note in reply["notes"]:
        warn(f"warning: {note}")
    click.echo(printable(reply["summary"]))
