import sys
from contextlib import closing

import click

from chproxyd.cli._options import Seconds, files_argument, json_option
from chproxyd.cli._output import Files, print_json


def _messages(files: Files, blocked: bool) -> list[tuple[str, bytes]]:
    from chproxyd.evidence.wholes import wholes
    from chproxyd.protocol.capture import BLOCKED, TO_HUB, Happening, Passage

    records = [
        r
        for r in files.records()
        if not isinstance(r, Happening) and getattr(r, "direction", TO_HUB) == TO_HUB
    ]
    if not blocked:
        return [(record.where, record.data) for record in records]
    return [
        (whole.source.where, whole.data)
        for whole in wholes(records)
        if whole.data and isinstance(whole.source, Passage) and whole.source.reason.startswith(BLOCKED)
    ]


@click.command("send")
@click.argument("url")
@files_argument
@click.option(
    "-t", "--timeout", type=Seconds(), default=10, help="How long to wait for each response; 0 not to wait."
)
@click.option("--linger", type=Seconds(), default=0.3, help="How long to listen for alerts at the end.")
@click.option("--blocked", is_flag=True, help="From a capture, send only the commands that a filter blocked.")
@json_option
def command(
    url: str, files: tuple[str, ...], timeout: float, linger: float, blocked: bool, as_json: bool
) -> None:
    """Act as GFI: send the messages in FILES to URL, and print the replies.

    URL is tcp://HOST:PORT or udp://HOST:PORT. Exits 1 if a command gets no response.
    """
    from chproxyd.config.address import Address
    from chproxyd.errors import explain
    from chproxyd.lab.client import Client
    from chproxyd.protocol.gbcs.summary import describe

    def show(reply: bytes) -> None:
        if as_json:
            print_json(describe(reply).as_json() | {"hex": reply.hex().upper()})
            sys.stdout.flush()
        else:
            click.echo(f"< {describe(reply).one_line()}\n{reply.hex().upper()}")

    try:
        address = Address.parse(url)
        if address.scheme not in ("tcp", "udp"):
            raise ValueError("expected tcp:// or udp://")
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="URL") from None
    source = Files(files, progress=False)
    messages = _messages(source, blocked)
    if source.failed:
        raise click.ClickException("nothing was sent")
    if not messages:
        raise click.ClickException("nothing was sent: there is no such command")
    try:
        with closing(Client(address, timeout, lambda why: source.complain(url, why))) as client:
            for where, data in messages:
                if not as_json:
                    click.echo(f"> {describe(data).one_line()}")
                if not client.exchange(data, show):
                    source.complain(where, f"no response within {timeout:g} s")
            client.linger(linger, show)
    except BrokenPipeError:
        raise click.ClickException(f"{address}: the connection, or standard output, was closed") from None
    except (OSError, UnicodeError) as error:
        hint = ". Is chproxyd running?" if isinstance(error, ConnectionRefusedError) else ""
        raise click.ClickException(f"{address}: {explain(error)}{hint}") from None
    sys.exit(source.failed)
