"""Whole messages from what the reader gives: GBT blocks are put together, and gaps are named."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from chproxyd.lab.reader import Record
from chproxyd.protocol.capture import DELIVERED, Happening, Passage, utc
from chproxyd.protocol.gbcs.message import try_parse
from chproxyd.protocol.gbcs.summary import Fields, describe, full_header
from chproxyd.protocol.gbcs.transfers import MAX_TRANSFERS, Gap, Transfers
from chproxyd.protocol.message_text import Found


@dataclass(slots=True)
class Whole:
    """`source` is the message as read; for a transfer, its last block, or one that was not delivered."""

    data: bytes
    source: Found | Passage
    blocks: int = 0
    gap: Gap | None = None

    def fields(self) -> Fields:
        fields = describe(self.data)
        if self.gap:
            header = {
                key: v for key, v in full_header(self.gap.first).items() if key not in ("block", "last")
            }
            fields |= header | {"error": f"GBT {self.gap.why}"}
        if self.blocks:
            fields["blocks"] = self.blocks
        source = self.source
        fields["source"] = source.where
        if isinstance(source, Passage):
            fields |= {"time": utc(source.time), "route": source.route, "execution": source.execution}
            fields |= {"direction": source.direction, "fate": source.fate, "reason": source.reason or None}
        return fields


class Assembler:
    def __init__(self) -> None:
        self._gaps: list[Gap] = []
        self._transfers: dict[object, Transfers] = defaultdict(lambda: Transfers(self._gaps.append))
        self._sources: dict[object, Found | Passage] = {}

    def add(self, record: Found | Passage) -> list[Whole]:
        message = try_parse(record.data) if record.data.startswith(b"\xdd\x09") else None
        if not (message and message.block and message.block.data):
            return [Whole(record.data, record)]
        lane = (record.route, record.direction) if isinstance(record, Passage) else None
        data = self._transfers[lane].add(message)
        wholes = self._take_gaps(lane, record)
        key = lane, message.identity, message.code
        earlier = self._sources.pop(key, record)
        source = earlier if isinstance(earlier, Passage) and earlier.fate != DELIVERED else record
        if data is not None:
            return [*wholes, Whole(data, source, self._transfers[lane].blocks_in_latest)]
        self._sources[key] = source
        if len(self._sources) > 2 * MAX_TRANSFERS * len(self._transfers):
            del self._sources[next(iter(self._sources))]
        self._latest = record
        return wholes

    def finish(self) -> list[Whole]:
        wholes = []
        for lane, transfers in self._transfers.items():
            transfers.finish()
            if self._gaps:
                wholes += self._take_gaps(lane, self._latest)
        return wholes

    def _take_gaps(self, lane: object, otherwise: Found | Passage) -> list[Whole]:
        gaps = [
            Whole(b"", self._sources.pop((lane, gap.first.identity, gap.first.code), otherwise), gap=gap)
            for gap in self._gaps
        ]
        self._gaps.clear()
        return gaps


def wholes(records: Iterable[Record]) -> Iterator[Whole]:
    assembler = Assembler()
    for record in records:
        if not isinstance(record, Happening):
            yield from assembler.add(record)
    yield from assembler.finish()
