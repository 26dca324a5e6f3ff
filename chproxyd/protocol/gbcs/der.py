"""As much ASN.1 DER as GBCS content needs, read one level at a time."""

from dataclasses import dataclass

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor, counted

INTEGER, BIT_STRING, OCTETS, NULL, ENUMERATED, TIME, SEQUENCE = 2, 3, 4, 5, 10, 0x18, 0x30


@dataclass(frozen=True)
class Element:
    tag: int
    value: bytes
    at: int  # of the value, in the content

    def items(self) -> list["Element"]:
        if not self.tag & 0x20:
            raise ProtocolError(f"ASN.1 tag {self.tag:02X} is not a sequence", self.at)
        cursor = Cursor(self.value)
        items = []
        try:
            while cursor.left:
                items.append(_read(cursor, self.at))
        except ProtocolError as error:
            raise ProtocolError(error.why, self.at + (error.offset or 0)) from None
        return items

    def __getitem__(self, index: int) -> "Element":
        try:
            return self.items()[index]
        except IndexError:
            raise ProtocolError("an ASN.1 sequence has too few members", self.at) from None

    def __int__(self) -> int:
        if self.tag not in (INTEGER, ENUMERATED) or not 0 < len(self.value) <= 9:
            raise ProtocolError(f"ASN.1 tag {self.tag:02X} is not a number that GBCS uses", self.at)
        return int.from_bytes(self.value, signed=True)


def _read(cursor: Cursor, base: int) -> Element:
    tag = cursor.byte("ASN.1 tag")
    value = cursor.counted("ASN.1 value")
    return Element(tag, value, base + cursor.at - len(value))


def parse(content: bytes) -> Element:
    return _read(Cursor(content), 0)


def encode(tag: int, *parts: bytes) -> bytes:
    return bytes([tag]) + counted(b"".join(parts))


def integer(value: int, tag: int = INTEGER) -> bytes:
    return encode(tag, value.to_bytes(value.bit_length() // 8 + 1, signed=True))


def sequence(*items: bytes) -> bytes:
    return encode(SEQUENCE, *items)
