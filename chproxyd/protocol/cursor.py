"""Reads fields from bytes, and says where and why when it cannot."""

from chproxyd.protocol import ProtocolError, Truncated


class Cursor:
    __slots__ = ("at", "data", "end")

    def __init__(self, data: bytes, at: int = 0, end: int | None = None) -> None:
        self.data = data
        self.at = at
        self.end = len(data) if end is None else end

    @property
    def left(self) -> int:
        return self.end - self.at

    def take(self, size: int, what: str) -> bytes:
        start = self.at
        if start + size > self.end:
            raise Truncated(f"cut short: the {what} needs {size} byte(s) and {self.left} remain", start)
        self.at = start + size
        return self.data[start : self.at]

    def byte(self, what: str) -> int:
        return self.take(1, what)[0]

    def number(self, size: int, what: str) -> int:
        return int.from_bytes(self.take(size, what))

    def little(self, size: int, what: str) -> int:
        return int.from_bytes(self.take(size, what), "little")

    def expect(self, wanted: bytes, what: str) -> None:
        found = self.take(len(wanted), what)
        if found != wanted:
            why = f"the {what} is {found.hex().upper()}, not {wanted.hex().upper()}"
            raise ProtocolError(why, self.at - len(wanted))

    def length(self, what: str) -> int:
        """A length as A-XDR and DER write it: one byte below 0x80, else 0x80 + n and n bytes."""
        first = self.byte(what)
        if first < 0x80:
            return first
        if not 0x81 <= first <= 0x84:
            raise ProtocolError(f"{first:02X} cannot start the length of the {what}", self.at - 1)
        return self.number(first & 0x7F, what)

    def counted(self, what: str) -> bytes:
        return self.take(self.length(what), what)

    def finish(self, what: str) -> None:
        if self.left:
            raise ProtocolError(f"{self.left} byte(s) follow the end of the {what}", self.at)


def encode_length(length: int) -> bytes:
    if length < 0x80:
        return bytes([length])
    size = (length.bit_length() + 7) // 8
    return bytes([0x80 | size]) + length.to_bytes(size)


def counted(data: bytes) -> bytes:
    return encode_length(len(data)) + data
