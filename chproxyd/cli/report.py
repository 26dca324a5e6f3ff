import os
import sys
from pathlib import Path

import click

from chproxyd.cli._options import files_argument, output_option
from chproxyd.cli._output import Files, output_file


@click.command("report")
@files_argument
@output_option
@click.option("--route", metavar="NAME", help="Only this route.")
def command(files: tuple[str, ...], output: Path, route: str | None) -> None:
    """Write a capture (FILES, or a folder of them) as one HTML page."""
    from chproxyd.evidence.report import render
    from chproxyd.evidence.timeline import Timeline

    source = Files(files)
    with output_file(output, files) as page:
        timeline = Timeline(
            record for record in source.captured() if not route or record.route in (route, "")
        )
        if route and not any(execution.route for execution in timeline.executions):
            raise click.ClickException(f"the capture has no route {route!r}")
        names = [os.path.basename(os.path.abspath(name)) for name in files]
        page.writelines(
            part.encode(errors="backslashreplace")
            for part in render(timeline, names, list(source.complaints))
        )
    click.echo(f"Wrote {output}: {timeline.messages} messages, {len(timeline.problems)} problems.", err=True)
    sys.exit(source.failed)
