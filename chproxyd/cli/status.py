import sys
from pathlib import Path
from typing import Any

import click

from chproxyd.cli._daemon import ask
from chproxyd.cli._options import config_option, json_option
from chproxyd.cli._output import print_json
from chproxyd.protocol.text import printable


def _lines(row: dict[str, Any]) -> tuple[str, dict[str, str]]:
    link = row["link"] + f" ({'last error: ' * (row['link'] == 'up')}{row['link_error']})" * bool(
        row["link_error"]
    )
    if "push_receiver" in row:
        pushes = "{good} good, {bad} bad".format(**row["pushes"]) + f"; latest {row['last_push']}" * bool(
            row["last_push"]
        )
        fault = {"Last fault": row["last_fault"]} if row["last_fault"] else {}
        return f"{row['push_receiver']}: pushes from {row['port']}", {"Link": link, "Pushes": pushes} | fault
    fates = "{received} received: {delivered} delivered, {dropped} dropped, {uncertain} uncertain, {queued} queued"
    times = row["response_times"]
    responses = f"{times['count']} answered, {row['unanswered']} unanswered"
    if times["count"]:
        responses += "; " + ", ".join(
            f"{key} {times[key] * 1000:.1f} ms" for key in ("last", "median", "max")
        )
    return f"{row['route']}: {row['listen'] or 'not listening'} <-> {row['transport'] or 'no transport'}", {
        "GFI": f"{row['gfi_peer']}, execution {row['execution']}" if row["gfi_peer"] else "not connected",
        "Link": link,
        "To hub": fates.format(**row["to_hub"]),
        "To GFI": fates.format(**row["to_gfi"]),
        "Commands": responses,
    }


@click.command("status")
@config_option
@json_option
def command(config: Path, as_json: bool) -> None:
    """Show each route of the running daemon. Exits 1 if a link is down."""
    rows = list(ask(config, 10, command="status"))
    for row in rows:
        if as_json:
            print_json(row)
            continue
        heading, lines = _lines(row)
        click.secho(printable(heading), bold=True)
        for label, text in lines.items():
            colour = None if label != "Link" else "green" if row["link"] == "up" else "red"
            click.echo(f"  {label:<11}{click.style(printable(text), colour)}")
    for sink, count in rows[0]["unrecorded"].items():
        if count and not as_json:
            click.secho(printable(f"{count} record(s) could not be written to the {sink}"), fg="red")
    sys.exit(any(row["link"] != "up" for row in rows))
