"""Runs a line framing as a link would, and prints replies as debug shells do."""

from chproxyd.protocol.framing import Noise
from chproxyd.protocol.framing.lines import Text

LOOSE = "GBCS RX: (?P<hex>[0-9A-Fa-f ]+)"  # it also matches the start of a word after the hex


def text(receive=LOOSE, send="gbcs tx {hex}", **options):
    return Text.create(Text.Options(receive, send, **options))


def heard(framing, wire, step=None):
    """The messages, and the warnings as (kind, cure), once the line has gone quiet."""
    step = step or len(wire)
    pieces = [piece for at in range(0, len(wire), step) for piece in framing.feed(wire[at : at + step])]
    while framing.patience() is not None:
        pieces += framing.flush()
    warnings = [(piece.kind, piece.cure) for piece in pieces if isinstance(piece, Noise) and piece.why]
    return [piece for piece in pieces if not isinstance(piece, Noise)], warnings


def hexed(message):
    return message.hex().upper().encode()


def wrapped(line, width, lead=b"", end=b"\r\n"):
    return b"".join(lead + line[at : at + width] + end for at in range(0, len(line), width))
