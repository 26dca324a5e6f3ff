import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from chproxyd.cli._keys import acb_option, read_folder
from chproxyd.cli._options import PATH, json_option
from chproxyd.cli._output import print_json, print_table, warn
from chproxyd.protocol.text import parse_device_id

if TYPE_CHECKING:
    from chproxyd.protocol.gbcs.keys import Key, Keys


def _uses(key: "Key", keys: "Keys") -> str:
    from chproxyd.protocol.gbcs.keys import AGREEMENT, SIGNING

    if key.usage == SIGNING:
        return "check and make its signatures" if key.private else "check its signatures"
    # Two parties exchange no messages, but two devices may.
    peers = {
        other.id
        for other in keys.all
        if other.usage == AGREEMENT
        and other.id != key.id
        and (key.is_device or other.is_device)
        and (key.private or other.private)
    }
    if not peers:
        needed = "certificate" if key.private else "certificate and either private key"
        return f"nothing yet: MACs need the other end's {needed}"
    named = ", ".join(sorted(peers)) if len(peers) < 3 else f"{len(peers)} others"
    return f"top-up codes for {named}" if key.is_for_prepayment else f"MACs and encryption with {named}"


def _commands(keys: "Keys") -> str:
    from chproxyd.protocol.text import counted

    owners = {key.id for key in keys.all if key.is_device} - {keys.acb}
    covered = [owner for owner in owners if any(pair.secret for pair in keys.pairs(keys.acb, owner))]
    if covered:
        return f"Commands' MACs from the broker {keys.acb} can be checked for {counted(len(covered), 'id')}."
    return (
        f"No command's MAC can be checked. That needs the key agreement certificates of the broker, {keys.acb}"
        " (see --acb), and of the device, and the private key of either."
    )


@click.command("keys")
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--new", type=parse_device_id, metavar="ID", help="First make test keys and certificates for this id."
)
@acb_option
@json_option
def command(folder: Path, new: str | None, acb: str, as_json: bool) -> None:
    """List the certificates and private keys in DIR, and what each lets chproxyd check.

    Exits 1 if there is no certificate.
    """
    if new:
        from chproxyd.lab.new_keys import write_new

        for path in write_new(folder, new):
            warn(f"Wrote {path}")
    keys = read_folder(folder, acb)
    if not keys.all:
        sys.exit(1)
    rows = [
        {
            "id": key.id,
            "usage": key.usage,
            "certificate": os.path.relpath(key.certificate_file, folder),
            "private_key": os.path.relpath(key.private_file, folder) if key.private else None,
            "allows": _uses(key, keys),
        }
        for key in sorted(keys.all, key=lambda key: (key.id, key.usage))
    ]
    if as_json:
        for row in rows:
            print_json(row)
    else:
        print_table(
            ("ID", "USAGE", "CERTIFICATE", "PRIVATE KEY", "ALLOWS"), (list(row.values()) for row in rows)
        )
        click.echo(f"\n{_commands(keys)}")
