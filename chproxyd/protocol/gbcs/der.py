"""As much ASN.1 DER as GBCS content needs, read one level at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor, counted

BOOLEAN, INTEGER, BIT_STRING, OCTETS, NULL, OID, ENUMERATED, TIME, SEQUENCE = 1, 2, 3, 4, 5, 6, 10, 0x18, 0x30
CONSTRUCTED = 0x20
MAX_MEMBERS = 256  # in a sequence that is read whole: GBCS's longest has a few dozen
MAX_NUMBER = 9  # bytes: a 64-bit counter and its sign


@dataclass(slots=True)
class Element:
    tag: int
    value: bytes
    at: int  # of the value, in the content

    def __iter__(self) -> Iterator["Element"]:
        if not self.tag & CONSTRUCTED:
            raise ProtocolError(f"ASN.1 tag {self.tag:02X} is not a sequence", self.at)
        cursor = Cursor(self.value)
        try:
            for _ in range(MAX_MEMBERS):
                if not cursor.left:
                    return
                yield _read(cursor, self.at)
        except ProtocolError as error:
            raise ProtocolError(error.why, self.at + (error.offset or 0)) from None
        if cursor.left:
            raise ProtocolError(f"an ASN.1 sequence has more than {MAX_MEMBERS} members", self.at + cursor.at)

    def items(self) -> list["Element"]:
        return list(self)

    def __getitem__(self, index: int) -> "Element":
        try:
            return list(self if index < 0 else islice(self, index + 1))[index]
        except IndexError:
            raise ProtocolError("an ASN.1 sequence has too few members", self.at) from None

    def __int__(self) -> int:
        if self.tag not in (INTEGER, ENUMERATED) or not 0 < len(self.value) <= MAX_NUMBER:
            raise ProtocolError(f"ASN.1 tag {self.tag:02X} is not a number that GBCS uses", self.at)
        return int.from_bytes(self.value, signed=True)


def read_head(cursor: Cursor) -> tuple[int, int]:
    """An element's tag, and the size of its value."""
    return cursor.byte("ASN.1 tag"), cursor.length("ASN.1 value")


def _read(cursor: Cursor, base: int) -> Element:
    tag, size = read_head(cursor)
    return Element(tag, cursor.take(size, "ASN.1 value"), base + cursor.at - size)


def parse(content: bytes) -> Element:
    return _read(Cursor(content), 0)


def encode(tag: int, *parts: bytes) -> bytes:
    return bytes([tag]) + counted(b"".join(parts))


def integer(value: int, tag: int = INTEGER) -> bytes:
    return encode(tag, value.to_bytes(value.bit_length() // 8 + 1, signed=True))


def sequence(*items: bytes) -> bytes:
    return encode(SEQUENCE, *items)
