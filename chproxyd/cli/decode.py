import sys

import click

from chproxyd.cli._options import files_argument, json_option
from chproxyd.cli._output import Files, print_json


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
    from chproxyd.protocol.gbcs.summary import one_line
    from chproxyd.protocol.text import printable

    source = Files(files, progress=not sys.stdout.isatty())
    records = source.records()
    for whole in (
        (Whole(r.data, r) for r in records if not isinstance(r, Happening)) if blocks else wholes(records)
    ):
        fields = whole.fields() | ({"hex": whole.data.hex().upper()} if with_hex else {})
        source.failed |= "error" in fields
        if as_json:
            print_json(fields)
            continue
        where = "{time} {route} {direction} {fate}".format(**fields) if "time" in fields else fields["source"]
        print(
            printable(
                where + f" ({fields.get('reason')})" * bool(fields.get("reason")) + f": {one_line(fields)}"
            )
        )
        if with_hex:
            print(fields["hex"])
    sys.stdout.flush()
    sys.exit(source.failed)
