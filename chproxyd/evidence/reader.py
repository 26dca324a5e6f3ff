"""The one reader of message files: hex, Base64 or SCPI lines, raw binary, or captures, told apart by content."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import Any, BinaryIO

from chproxyd.errors import explain
from chproxyd.protocol import MAX_MESSAGE, capture
from chproxyd.protocol.capture import Complain, Happening, Passage
from chproxyd.protocol.framing.resync import is_whole
from chproxyd.protocol.gbcs.message import FIRST_TAGS, unpad
from chproxyd.protocol.message_text import Found, TextReader, separate
from chproxyd.protocol.text import decode_text, encoding_of, hex_digits, is_text, parse_hex

HEAD = 256
MAX_HEX_LINE = 16 << 20
Record = Found | Passage | Happening
_READ_ERRORS = OSError, EOFError, zlib.error


def expand(names: Iterable[str]) -> list[str]:
    """A folder stands for its captures, or failing those for all of its files, in order of name."""
    found = []
    for name in names:
        if name != "-" and os.path.isdir(name) and os.access(name, os.R_OK | os.X_OK):
            files = [path for path in sorted(Path(name).iterdir()) if path.is_file() and path.name[0] != "."]
            captures = [path for path in files if capture.FILE_NAME.match(path.name)]
            found += [str(path) for path in captures or files] or [name]
        else:
            found.append(name)
    return found


class _Counted(io.RawIOBase):
    """Reports what is read, and can be given back the bytes that were read to tell the format."""

    def __init__(self, read: Callable[[int], bytes], head: bytes, progress: Callable[[int], object]) -> None:
        self._read, self._head, self._progress = read, head, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._head = self._head[: len(buffer)] or self._read(len(buffer)), self._head[len(buffer) :]
        buffer[: len(data)] = data
        self._progress(len(data))
        return len(data)


def _peek(file: Any, progress: Callable[[int], object]) -> tuple[bytes, BinaryIO]:
    head = b""
    while len(head) < HEAD and not (len(head) > 8 and b"\n" in head) and (more := file.read1(HEAD)):
        head += more
    return head, io.BufferedReader(_Counted(file.read1, head, progress), 1 << 18)


@dataclass
class _Source:
    name: str
    head: bytes
    file: BinaryIO

    @property
    def is_binary(self) -> bool:
        return self.head.startswith(FIRST_TAGS) or not is_text(self.head)

    @property
    def is_capture(self) -> bool:
        return not self.is_binary and bool(re.match(r'(?:\s|#.*\n)*\{\s*(?:"|$)', decode_text(self.head)))


def wire_bytes(name: str) -> Iterator[bytes]:
    """What a file of wire bytes holds, in binary or in hex. Raises OSError, or ValueError for bad hex."""
    with open(0 if name == "-" else name, "rb", closefd=name != "-") as raw:
        head, file = _peek(raw, lambda size: None)
        if not is_text(head):
            yield from iter(lambda: file.read1(4096), b"")  # type: ignore[attr-defined]
            return
        text, carried = io.TextIOWrapper(file, encoding_of(head), "replace"), ""
        for number, line in enumerate(iter(lambda: text.readline(MAX_HEX_LINE), ""), 1):
            digits = carried + hex_digits(line.partition("#")[0].strip().strip("\x1a\0\ufeff\"'"))
            digits, carried = (digits[:-1], digits[-1]) if len(digits) % 2 else (digits, "")
            try:
                data = parse_hex(digits)
                parse_hex(carried * 2)
            except ValueError as error:
                raise ValueError(f"{name}:{number}: {error}") from None
            yield from (data[at : at + 4096] for at in range(0, len(data), 4096))
        if carried:
            raise ValueError(f"{name}: it has an odd number of hex digits")


class Reader:
    """Whatever cannot be read goes to `complain`, and reading goes on."""

    def __init__(
        self,
        complain: Complain,
        progress: Callable[[int], object] = lambda size: None,
        expected: str | None = None,
    ) -> None:
        self._complain = complain
        self._progress = progress
        self._expected = expected

    def read(self, names: Iterable[str]) -> Iterator[Record]:
        for are_captures, sources in groupby(self._open(names), lambda source: source.is_capture):
            if are_captures:  # read as one, since a message's fate may be in the next file
                try:
                    yield from capture.read(chain.from_iterable(map(self._lines, sources)), self._complain)
                except capture.CaptureError as error:
                    self._complain("", str(error), True)
                continue
            for source in sources:
                if source.is_binary:
                    yield from self._binary(source)
                else:
                    yield from TextReader(self._complain, self._expected).read(self._lines(source))

    def _open(self, names: Iterable[str]) -> Iterator[_Source]:
        for name in expand(names):
            try:
                with open(0 if name == "-" else name, "rb", closefd=name != "-") as raw:
                    head, file = _peek(raw, self._progress)
                    if head.startswith(b"\x1f\x8b\x08"):
                        head, file = _peek(gzip.GzipFile(fileobj=file), lambda size: None)
                    yield _Source("standard input" if name == "-" else name, head, file)
            except IsADirectoryError:
                self._complain(name, "this folder has no files", True)
            except (*_READ_ERRORS, ValueError) as error:
                self._cannot_read(name, error)

    def _cannot_read(self, name: str, error: Exception) -> None:
        self._complain(name, f"cannot read it: {getattr(error, 'strerror', None) or explain(error)}", True)

    def _lines(self, source: _Source) -> Iterator[tuple[str, str]]:
        text = io.TextIOWrapper(source.file, encoding_of(source.head), "replace")
        number = 0
        try:
            while line := text.readline(capture.MAX_LINE):
                number += 1
                if len(line) < capture.MAX_LINE or line.endswith("\n"):
                    yield f"{source.name}:{number}", line
                    continue
                self._complain(
                    f"{source.name}:{number}", f"the line is over {capture.MAX_LINE} characters", True
                )
                while line and not line.endswith("\n"):
                    line = text.readline(capture.MAX_LINE)
        except (*_READ_ERRORS, UnicodeError) as error:
            self._cannot_read(source.name, error)

    def _binary(self, source: _Source) -> Iterator[Found]:
        rest, offset = b"", 0
        try:
            while rest := rest + (source.file.read(2 * MAX_MESSAGE) if len(rest) < 2 * MAX_MESSAGE else b""):
                data, rest = separate(rest)
                where = f"{source.name}, byte {offset}" if offset else source.name
                offset += len(data)
                if len(data) > MAX_MESSAGE:
                    self._complain(
                        where, f"not a message file: no message ends within {MAX_MESSAGE} bytes", True
                    )
                    return
                whole = unpad(data)  # an editor may have added a line ending
                yield Found(
                    whole if is_whole(whole) and data.removeprefix(whole) in (b"\n", b"\r\n") else data, where
                )
        except _READ_ERRORS as error:
            self._cannot_read(source.name, error)
