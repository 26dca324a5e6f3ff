"""Framings that put one message on a line of text."""

import re
from base64 import b64decode, b64encode
from collections import deque
from dataclasses import dataclass
from typing import Literal

from chproxyd.protocol import MAX_MESSAGE, ProtocolError, scpi
from chproxyd.protocol.framing import Framing, Noise, Piece, refuse_empty
from chproxyd.protocol.framing.resync import CUT_OFF, open_frame
from chproxyd.protocol.options import OptionError
from chproxyd.protocol.splitter import Overflow, Splitter

MAX_LINE = 3 * MAX_MESSAGE + 1024  # spaced hex, and a prompt
NEWLINES = {"crlf": b"\r\n", "lf": b"\n", "cr": b"\r"}

_ESCAPES = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\)|[()][0-9A-B]|[=>])")


def without_escapes(text: bytes) -> bytes:
    """Removes a terminal's colour and cursor codes."""
    return _ESCAPES.sub(b"", text) if b"\x1b" in text else text


def fill(template: str, message: bytes, seq: int) -> str:
    return template.format(
        hex=message.hex().upper(), base64=b64encode(message).decode(), length=len(message), seq=seq
    )


def _from_hex(digits: bytes) -> bytes:
    return bytes.fromhex(digits.decode("ascii"))


def _from_base64(text: bytes) -> bytes:
    return b64decode(text.strip(), validate=True)


# For each encoding: its decoder, and how a GBCS message begins in it.
_ENCODINGS = {
    "hex": (_from_hex, re.compile(rb"(?=DF ?09|DD ?0[09])", re.IGNORECASE)),
    "base64": (_from_base64, re.compile(rb"3wk|3Qk|3QAAAAAAA")),
}


@dataclass(kw_only=True)
class LineOptions:
    newline: Literal["crlf", "lf", "cr"] = "crlf"


class Lines(Framing):
    """Lines end in CR, LF or both."""

    def __init__(self) -> None:
        self._splitter = Splitter(MAX_LINE)
        self._seq = -1
        self._commands: deque[bytes] = deque(maxlen=8)

    def feed(self, data: bytes) -> list[Piece]:
        pieces: list[Piece] = []
        for line in self._splitter.feed(data.replace(b"\r", b"\n")):
            if isinstance(line, Overflow):
                pieces.append(Noise(b"", str(line)))
            elif line and (line := without_escapes(line)).strip():
                found = self._read(line)
                pieces += [Noise(line)] if self._quotes_command(found) else found
        return pieces

    def _quotes_command(self, found: list[Piece]) -> bool:
        """Whether a line is a remark such as "Sending DF09...", rather than a message behind noise."""
        if len(found) != 2 or not isinstance(before := found[0], Noise) or found[1] not in self._commands:
            return False
        return bool(re.search(rb"(?:\w |[:=] ?)\Z", before.data))

    def flush(self) -> list[Piece]:
        return self.feed(b"\n")

    def _read(self, line: bytes) -> list[Piece]:
        return [Noise(line)]


class Scpi(Lines):
    """GFI's own GBCS:DATA lines."""

    name = "scpi"

    def encode(self, message: bytes) -> bytes:
        self._seq += 1
        self._commands.append(message)
        return scpi.encode(self._seq, message)

    def _read(self, line: bytes) -> list[Piece]:
        try:
            return [scpi.decode(line)[1]]
        except ProtocolError as error:
            why = str(error)
        start = line.upper().rfind(scpi.HEADER)
        if start <= 0:
            return [Noise(line, why if start == 0 else "")]
        before = line[:start]
        return [Noise(before, CUT_OFF if scpi.HEADER in before.upper() else ""), *self._read(line[start:])]


class Hex(Lines):
    """A line of hex digits."""

    name = "hex"
    Options = LineOptions

    def encode(self, message: bytes) -> bytes:
        refuse_empty(message)
        self._commands.append(message)
        return fill(f"{{{self.name}}}", message, 0).encode() + NEWLINES[self.options.newline]

    def _read(self, line: bytes) -> list[Piece]:
        return open_frame(line, *_ENCODINGS[self.name])


class Base64(Hex):
    """A line of Base64."""

    name = "base64"


class Text(Lines):
    """A debug shell's own command, and a pattern for its output."""

    name = "text"

    @dataclass
    class Options(LineOptions):
        receive: str
        send: str = "{hex}"

        def __post_init__(self) -> None:
            try:
                carries = fill(self.send, b"\0", 0) != fill(self.send, b"\1", 0)
            except (KeyError, IndexError, ValueError, AttributeError, TypeError) as error:
                why = f"cannot use {error}: the fields are {{hex}}, {{base64}}, {{length}} and {{seq}}"
                why += ", and any other brace is written twice"
                raise OptionError("send", why) from None
            if not carries:
                raise OptionError("send", "expected {hex} or {base64} in it, to carry the message")
            try:
                groups = re.compile(self.receive.encode()).groupindex
            except re.error as error:
                raise OptionError("receive", f"expected a regular expression: {error}") from None
            if not groups.keys() & _ENCODINGS:
                raise OptionError("receive", "expected a group (?P<hex>...) or (?P<base64>...) in it")

    def __init__(self) -> None:
        super().__init__()
        self._pattern = re.compile(self.options.receive.encode())
        self._sent: deque[bytes] = deque(maxlen=64)

    def encode(self, message: bytes) -> bytes:
        self._seq += 1
        text = fill(self.options.send, message, self._seq).encode()
        self._sent.extend(line.strip() for line in text.splitlines() if line.strip())
        return text if text.endswith((b"\r", b"\n")) else text + NEWLINES[self.options.newline]

    def _read(self, line: bytes) -> list[Piece]:
        found = self._pattern.search(line)
        if self._is_echo(line.rstrip(), found):
            return []
        group = found and next((name for name in _ENCODINGS if found.groupdict().get(name)), None)
        if not found or not group:
            return [Noise(line)]
        marker = line[found.start() : found.start(group)].strip()
        again = line.rfind(marker, found.start(group)) if len(marker) > 2 else -1
        if again > 0 and self._pattern.search(line[again:]):
            return [Noise(line[:again], CUT_OFF), *self._read(line[again:])]
        return [
            Noise(line, piece.why or f"what matched is not {group}") if isinstance(piece, Noise) else piece
            for piece in open_frame(found[group], *_ENCODINGS[group])
        ]

    def _is_echo(self, line: bytes, found: re.Match[bytes] | None) -> bool:
        for sent in self._sent:
            # A match that straddles the start of what was sent has the hub's own marker in it.
            at = len(line) - len(sent)
            if line.endswith(sent) and not (found and found.start() < at < found.end()):
                self._sent.remove(sent)
                return True
        return False
