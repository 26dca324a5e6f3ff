import sys
from typing import TYPE_CHECKING

import click

from chproxyd.cli._options import files_argument, json_option
from chproxyd.cli._output import Files, print_json

if TYPE_CHECKING:
    from chproxyd.protocol.capture import Passage
    from chproxyd.protocol.message_text import Found


def _place(source: "Found | Passage") -> str:
    from chproxyd.protocol.capture import Passage, utc

    if not isinstance(source, Passage):
        return source.where
    place = f"{utc(source.time)} {source.route} {source.direction} {source.fate}"
    return f"{place} ({source.reason})" if source.reason else place


@click.command("decode")
@files_argument
@json_option
@click.option(
    "--blocks", is_flag=True, help="Show GBT blocks one by one, rather than the messages that they make."
)
@click.option("--hex", "with_hex", is_flag=True, help="Show each message's bytes too.")
def command(files: tuple[str, ...], as_json: bool, blocks: bool, with_hex: bool) -> None:
    """Say what each message in FILES is. Exits 1 if any is damaged.

    A file is hex, Base64 or SCPI lines, raw binary, or a capture. - is standard input.
    """
    from chproxyd.evidence.wholes import Whole, wholes
    from chproxyd.protocol.capture import Happening
    from chproxyd.protocol.text import printable

    source = Files(files, progress=not sys.stdout.isatty())
    records = source.records()
    for whole in (
        (Whole(r.data, r) for r in records if not isinstance(r, Happening)) if blocks else wholes(records)
    ):
        summary, digits = whole.summary(), whole.data.hex().upper() if with_hex else ""
        source.failed |= bool(summary.error)
        if as_json:
            print_json(summary.as_json() | whole.source_fields() | ({"hex": digits} if with_hex else {}))
            continue
        print(printable(f"{_place(whole.source)}: {summary.one_line()}"))
        if with_hex:
            print(digits)
    sys.stdout.flush()
    sys.exit(source.failed)
