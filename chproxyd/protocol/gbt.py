"""General Block Transfer: the block, and putting blocks together. GBCS and meter pushes both use it."""

from dataclasses import dataclass

from chproxyd.protocol import MAX_MESSAGE, ProtocolError
from chproxyd.protocol.cursor import Cursor, counted

TAG = b"\xe0"
MAX_BLOCKS = 4096


@dataclass(frozen=True, slots=True)
class Block:
    number: int
    last: bool
    data: bytes
    acknowledged: int = 0
    streaming: bool = True
    window: int = 63

    def encode(self) -> bytes:
        control = self.last << 7 | self.streaming << 6 | self.window
        numbers = self.number.to_bytes(2) + self.acknowledged.to_bytes(2)
        return TAG + bytes([control]) + numbers + counted(self.data)


def read_block(cursor: Cursor) -> Block:
    cursor.expect(TAG, "GBT tag")
    control = cursor.byte("GBT control")
    number = cursor.number(2, "GBT block number")
    acknowledged = cursor.number(2, "GBT acknowledged number")
    data = cursor.counted("GBT block data")
    return Block(number, bool(control & 0x80), data, acknowledged, bool(control & 0x40), control & 0x3F)


def cut(data: bytes, size: int) -> list[Block]:
    starts = range(0, len(data), size)
    return [Block(n, n == len(starts), data[at : at + size]) for n, at in enumerate(starts, 1)]


class Assembly:
    """The blocks of one transfer, in whatever order and however often they come."""

    def __init__(self) -> None:
        self.blocks: dict[int, Block] = {}
        self._last = 0
        self._size = 0

    def conflicts(self, block: Block) -> bool:
        """Whether `block` must belong to another transfer."""
        held = self.blocks.get(block.number)
        return held is not None and (held.data, held.last) != (block.data, block.last)

    def add(self, block: Block) -> bytes | None:
        """The whole of the data, once no block is missing."""
        if not 1 <= block.number <= MAX_BLOCKS:
            raise ProtocolError(f"GBT block number {block.number} is outside 1 to {MAX_BLOCKS}")
        self.remove(block.number)
        if self._size + len(block.data) > MAX_MESSAGE:
            raise ProtocolError(f"GBT transfer is longer than the limit of {MAX_MESSAGE} bytes")
        self.blocks[block.number] = block
        self._size += len(block.data)
        if block.last:
            self._last = block.number
        wanted = range(1, self._last + 1)
        if not self._last or len(self.blocks) < self._last or any(n not in self.blocks for n in wanted):
            return None
        return b"".join(self.blocks[n].data for n in wanted)

    def remove(self, number: int) -> None:
        if held := self.blocks.pop(number, None):
            self._size -= len(held.data)
        if number == self._last:
            self._last = 0

    def gaps(self) -> str:
        """Names what is missing, such as "block 2 missing" or "blocks 2, 5 onward missing"."""
        highest = self._last or max(self.blocks, default=0)
        numbers = [str(n) for n in range(1, highest) if n not in self.blocks]
        if len(numbers) > 10:
            numbers[10:] = [f"{len(numbers) - 10} more"]
        if not self._last:
            numbers.append(f"{highest + 1} onward")
        noun = "blocks" if len(numbers) > 1 else "block"
        return f"{noun} {', '.join(numbers)} missing"
