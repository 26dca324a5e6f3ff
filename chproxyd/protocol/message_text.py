"""Finds the messages in a text file: hex, Base64 or SCPI, one to a line or wrapped over several."""

import re
from base64 import b64decode
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile

from chproxyd.protocol import MAX_MESSAGE, ProtocolError, scpi
from chproxyd.protocol.capture import Complain
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.framing.lines import without_escapes
from chproxyd.protocol.framing.resync import could_start, foreign_starts, is_whole
from chproxyd.protocol.gbcs.message import FIRST_TAGS, read, try_parse
from chproxyd.protocol.text import hex_digits, parse_hex

HEX, BASE64, SCPI = "hex", "b64", "scpi"
_IS_HEX = re.compile("[0-9A-Fa-f]+")
_IS_BASE64 = re.compile("[A-Za-z0-9+/]*=?=?")
_COMMENT = re.compile(r"(?:^|\s)(?:#|// ).*")
_DUMP_LINE = re.compile(r"([0-9A-Fa-f]{4,8})(:)?(?:\s+(.*))?")
_HEX_START = re.compile("DF09|DD0[09]", re.IGNORECASE)
_BASE64_START = re.compile("3wk|3Qk|3QAA")


@dataclass(frozen=True)
class Found:
    data: bytes
    where: str
    seq: int | None = None


def separate(data: bytes) -> tuple[bytes, bytes]:
    """The first message in bytes that may hold several, damaged or not; and the rest."""
    cut = next(foreign_starts(data), len(data))
    with suppress(ProtocolError):
        end = read(Cursor(data, 0, cut)).end
        if data.startswith(FIRST_TAGS, end):  # the next has a damaged header
            cut = end
    return data[:cut], data[cut:]


def decode(encoding: str, text: str) -> bytes:
    """Raises ValueError."""
    if encoding == HEX:
        return parse_hex(text)
    text = "".join(text.split()).rstrip("=")
    return b64decode(text + "=" * (-len(text) % 4), validate=True)


@dataclass
class _Run:
    """Lines of one encoding that may be one message."""

    encoding: str = HEX
    lines: list[tuple[str, str]] = field(default_factory=list)
    size: int = 0

    def text(self, start: int = 0, stop: int | None = None) -> str:
        return "".join([text for _, text in self.lines[start:stop]])

    def so_far(self, start: int = 0, stop: int | None = None) -> bytes:
        text = self.text(start, stop)
        unit = 2 if self.encoding == HEX else 4
        try:
            return decode(self.encoding, text[:-1] if len(text) % unit == 1 else text)
        except ValueError:
            return b""


class TextReader:
    def __init__(self, complain: Complain, expected: str | None = None) -> None:
        self._complain = complain
        self._expected = expected
        self._run = _Run()
        self._dumped = 0

    def read(self, lines: Iterable[tuple[str, str]]) -> Iterator[Found]:
        for where, line in lines:
            if "\x1b" in line:  # copied from a terminal
                line = without_escapes(line.encode()).decode(errors="replace")
            line = line.replace("\ufeff", "").replace("\x1a", "").strip().strip("\0\"'“”‘’").strip()
            if line := self._without_offset(_COMMENT.sub("", line).strip("{}; ") if line else line):
                yield from self._line(where, line)
        yield from self._finish()

    def _without_offset(self, line: str) -> str:
        """xxd, od, hexdump and Wireshark begin each line with the count of the bytes before it."""
        found = _DUMP_LINE.fullmatch(line) if line[:1] == "0" or self._dumped else None
        if found:
            body = re.split(r"  " if found[2] else r"\||   |  >", found[3] or "")[0]
            offset, digits = int(found[1], 16), hex_digits(body)
            if (offset == 0 and _HEX_START.match(digits)) or 0 < offset == self._dumped:
                self._dumped = offset + len(digits) // 2
                return body
        return line

    def _line(self, where: str, line: str) -> Iterator[Found]:
        encoding, text = self._classify(line)
        run = self._run
        if run.lines and (
            encoding != run.encoding or text[:9].upper() == "GBCS:DATA" or self._starts(encoding, text)
        ):
            yield from self._finish()
        if encoding is None:
            self._complain(where, text, True)
            return
        run = self._run
        run.encoding = encoding
        run.lines.append((where, text))
        run.size += len(text)
        if self._is_complete() or run.size > scpi.MAX_LINE:
            yield from self._finish()

    def _classify(self, line: str) -> tuple[str | None, str]:
        """The encoding and the cleaned line; or None and why it has none."""
        within = self._run.encoding if self._run.lines else self._expected
        if line[:9].upper() == "GBCS:DATA":
            return SCPI, "".join(line.removesuffix("\\r\\n").split())
        digits = hex_digits(line.removesuffix("\\r\\n"))
        is_hex, is_base64 = _IS_HEX.fullmatch(digits), _IS_BASE64.fullmatch(line)
        if is_base64 and not _HEX_START.match(digits) and (within == BASE64 or _BASE64_START.match(line)):
            return BASE64, line
        if is_hex:
            return SCPI if within == SCPI and self._run.lines else HEX, digits
        odd = re.findall("[^0-9A-Fa-f]", digits)
        if odd and (_HEX_START.match(digits) or len(odd) * 8 <= len(digits)):
            return None, f"bad hex: {odd[0]!r} is not a hex digit"
        if is_base64 and len(line) % 4 == 0 and (line.endswith("=") or len(line) >= 24):
            return BASE64, line
        return None, "not a message: expected hex, Base64 or a GBCS:DATA line"

    def _starts(self, encoding: str | None, text: str) -> bool:
        """Whether this line begins another message, rather than one that the run's own message carries."""
        if encoding == SCPI or not (_HEX_START if encoding == HEX else _BASE64_START).match(text):
            return False
        before, line = self._run.so_far(), _Run(self._run.encoding, [("", text)]).so_far()
        return len(before) in foreign_starts(before + line) or (could_start(line) and bool(try_parse(before)))

    def _is_complete(self) -> bool:
        run = self._run
        if run.encoding == SCPI:
            said = re.match(r"[^#]*#[^:]*:(\d{1,9}):", run.lines[0][1])
            return not said or run.size - said.end() >= 2 * int(said[1])
        if len(run.lines) == 1 and not could_start(run.so_far()[:2]):
            return True  # not GBCS, so nothing says that it goes on
        if run.encoding == HEX and run.size % 2:
            return False
        # A Base64 message may be whole before its padding, which can be on the next line.
        return (run.encoding == HEX or run.size % 4 == 0) and is_whole(run.so_far())

    def _finish(self) -> Iterator[Found]:
        run, self._run = self._run, _Run()
        if run.lines and run.encoding == SCPI:
            try:
                seq, data = scpi.decode(run.text().encode())
                yield Found(data, run.lines[0][0], seq)
            except ProtocolError as error:
                self._complain(run.lines[0][0], str(error), True)
        elif parts := _all_readable(run):
            yield from (Found(part, run.lines[0][0]) for part in parts)
        else:
            yield from self._damaged(run)

    def _damaged(self, run: _Run) -> Iterator[Found]:
        """Lines that make no good message are one message if they look wrapped, and otherwise one each."""
        at = 0
        while at < len(run.lines):
            where, first = run.lines[at]
            stop = at + 1
            if could_start(run.so_far(at, at + 1)[:2]):
                full = len(list(takewhile(lambda line: len(line[1]) == len(first), run.lines[at:])))  # noqa: B023
                stop = at + full + any(len(text) < len(first) for _, text in run.lines[at + full :][:1])
            try:
                data = decode(run.encoding, run.text(at, stop))
                if len(data) > MAX_MESSAGE:
                    raise ValueError(f"a message is at most {MAX_MESSAGE} bytes")
                yield Found(data, where)
            except ValueError as error:
                self._complain(where, f"bad {'hex' if run.encoding == HEX else 'Base64'}: {error}", True)
            at = stop


def _all_readable(run: _Run) -> list[bytes]:
    try:
        rest = decode(run.encoding, run.text())
    except ValueError:
        return []
    parts = []
    while rest:
        part, rest = separate(rest)
        if len(part) > MAX_MESSAGE or not try_parse(part):
            return []
        parts.append(part)
    return parts
