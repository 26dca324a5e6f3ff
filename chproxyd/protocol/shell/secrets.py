"""Hides secrets in bytes that are about to be logged, however an echo splits, wraps or colours them."""

import re
from collections.abc import Iterable

from chproxyd.protocol.framing.terminal import ESCAPES, UNFINISHED_ESCAPE, squeeze

STRETCH = 8  # any stretch of a secret this long is hidden, so an echo that is cut short is hidden too
SHORTEST = 3  # of a word in a secret, or of its start where the output stops
CONTEXT = 256  # bytes already released, in which a secret may have begun
MAX_HELD = 256  # chunks
# A value as the shell takes it, with any punctuation of its own; a run of letters and digits; the 1234 of -p1234.
_VALUES = (
    re.compile(rb"[^\s=:,;'\"()]+"),
    re.compile(rb"[0-9A-Za-z\x80-\xff]+"),
    re.compile(rb"(?<=\s-\w)\S+"),
)


class Secrets:
    def __init__(self, lines: Iterable[bytes]) -> None:
        secrets = {
            each.lower() for line in lines if line.strip() for each in (squeeze(line), *_quotable(line))
        }
        stretches = {s[at : at + STRETCH] for s in secrets for at in range(max(1, len(s) - STRETCH + 1))}
        longest_first = sorted(stretches, key=len, reverse=True)
        self._stretch = (
            re.compile(b"(?=(%b))" % b"|".join(map(re.escape, longest_first))) if secrets else None
        )
        self._beginnings = {stretch[:size] for stretch in stretches for size in range(1, len(stretch))}

    def __bool__(self) -> bool:
        return self._stretch is not None

    def hide(self, data: bytes, at_end: bool = True) -> bytes:
        """The same bytes with a * for each one of a secret's. `at_end` hides the start of a secret there, too."""
        if self._stretch is None:
            return data
        bare = _blank_escapes(data)
        text = squeeze(bare).lower()
        hidden = {at for found in self._stretch.finditer(text) for at in range(*found.span(1))}
        if at_end and (begun := self.begun(data)) >= SHORTEST:
            hidden.update(range(len(text) - begun, len(text)))
        if not hidden:
            return data
        places = [at for at in range(len(bare)) if squeeze(bare[at : at + 1])]
        shown = bytearray(data)
        for at in hidden:
            shown[places[at]] = ord("*")
        return bytes(shown)

    def begun(self, data: bytes) -> int:
        """How many characters at the end of `data` may be the start of a secret."""
        text = printed(data[-CONTEXT:]).lower()
        sizes = range(min(len(text), STRETCH - 1), 0, -1)
        return next((size for size in sizes if text[-size:] in self._beginnings), 0)


def _quotable(line: bytes) -> list[bytes]:
    """What a hub may quote alone, such as the 1234 of "unlock 1234" or of "AT+PIN=1234": all but a command's name."""
    arguments = re.sub(rb"\A\s*[A-Za-z]+(?=\s+\S)", b"", line)
    words = [*arguments.split(), *(value for pattern in _VALUES for value in pattern.findall(arguments))]
    return [word for word in map(squeeze, words) if len(word) >= SHORTEST]


def _blank_escapes(data: bytes) -> bytes:
    for pattern in (ESCAPES, UNFINISHED_ESCAPE):
        data = pattern.sub(lambda found: b" " * len(found[0]), data)
    return data


def printed(data: bytes) -> bytes:
    return squeeze(_blank_escapes(data))


class Mask:
    """Takes a stream in chunks, and gives the same chunks back once it is known what to hide in them."""

    def __init__(self, secrets: Secrets) -> None:
        self.held: list[bytes] = []
        self._secrets = secrets
        self._context = b""

    def feed(self, chunk: bytes) -> list[bytes]:
        self.held.append(chunk)
        if len(self.held) >= MAX_HELD:
            return self.flush()
        stream = self._context + b"".join(self.held)
        begun, bare = self._secrets.begun(stream), _blank_escapes(stream)
        count, end = len(self.held), len(stream)
        while count and len(squeeze(bare[end:])) < begun:
            count -= 1
            end -= len(self.held[count])
        return self._release(count, at_end=False)

    def flush(self) -> list[bytes]:
        return self._release(len(self.held), at_end=True)

    def preview(self, chunk: bytes) -> bytes:
        """How the chunk would be shown if it came next."""
        before = self._context + b"".join(self.held)
        return self._secrets.hide(before + chunk)[len(before) :]

    def _release(self, count: int, at_end: bool) -> list[bytes]:
        stream = self._context + b"".join(self.held)
        shown, at, chunks = self._secrets.hide(stream, at_end), len(self._context), []
        for chunk in self.held[:count]:
            chunks.append(shown[at : at + len(chunk)])
            at += len(chunk)
        self._context, self.held = stream[:at][-CONTEXT:], self.held[count:]
        return chunks
