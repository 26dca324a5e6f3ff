"""The one reader of message files: text, raw binary, captures and packet files, told apart by content."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, groupby
from typing import TYPE_CHECKING

from chproxyd.evidence.sources import Source, sources
from chproxyd.protocol import MAX_MESSAGE, capture
from chproxyd.protocol.capture import Complain, Happening, Passage
from chproxyd.protocol.framing.resync import is_whole
from chproxyd.protocol.gbcs.message import unpad
from chproxyd.protocol.message_bytes import Found, separate
from chproxyd.protocol.message_text import TextReader

if TYPE_CHECKING:
    from chproxyd.protocol.packets.gfi_traffic import GfiTraffic

Record = Found | Passage | Happening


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
        opened = sources(names, self._complain, self._progress)
        for are_captures, group in groupby(opened, lambda source: source.is_capture):
            if are_captures:  # read as one, since a message's fate may be in the next file
                try:
                    yield from capture.read(chain.from_iterable(map(Source.lines, group)), self._complain)
                except capture.CaptureError as error:
                    self._complain("", str(error), True)
                continue
            for source in group:
                if source.is_packets:
                    yield from self._traffic.read(source.name, source.read)
                elif source.is_binary:
                    yield from self._binary(source)
                else:
                    yield from TextReader(self._complain, self._expected).read(source.lines())

    @cached_property
    def _traffic(self) -> "GfiTraffic":
        from chproxyd.protocol.packets.gfi_traffic import GfiTraffic

        return GfiTraffic(self._complain)

    def _binary(self, source: Source) -> Iterator[Found]:
        rest, offset = b"", 0
        while rest := rest + (source.read(2 * MAX_MESSAGE) if len(rest) < 2 * MAX_MESSAGE else b""):
            data, rest = separate(rest)
            where = f"{source.name}, byte {offset}" if offset else source.name
            offset += len(data)
            if len(data) > MAX_MESSAGE:
                self._complain(where, f"not a message file: no message ends within {MAX_MESSAGE} bytes", True)
                return
            whole = unpad(data)  # an editor may have added a line ending
            yield Found(
                whole if is_whole(whole) and data.removeprefix(whole) in (b"\n", b"\r\n") else data, where
            )
