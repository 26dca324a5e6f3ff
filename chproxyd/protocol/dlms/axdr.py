"""A-XDR, the encoding of DLMS data."""

import struct
from dataclasses import dataclass

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor, counted, encode_length

MAX_DEPTH = 32
MAX_VALUES = 65_536

NULL, ARRAY, STRUCTURE, BOOLEAN, BITS, OCTETS, VISIBLE, UTF8, BCD = 0, 1, 2, 3, 4, 9, 10, 12, 13
INTEGER, LONG_UNSIGNED, COMPACT, ENUM, FLOAT32, FLOAT64, DATE_TIME, DONT_CARE = (
    15,
    18,
    19,
    22,
    23,
    24,
    25,
    255,
)
DATE, TIME = 26, 27

# Tag: the standard's XML name, and the struct format of a type of fixed size.
TYPES = {
    NULL: ("NullData", ""),
    ARRAY: ("Array", ""),
    STRUCTURE: ("Structure", ""),
    BOOLEAN: ("Boolean", "?"),
    BITS: ("BitString", ""),
    5: ("DoubleLong", ">i"),
    6: ("DoubleLongUnsigned", ">I"),
    7: ("FloatingPoint", ">f"),
    OCTETS: ("OctetString", ""),
    VISIBLE: ("VisibleString", ""),
    UTF8: ("UTF8String", ""),
    BCD: ("BCD", "1s"),
    INTEGER: ("Integer", "b"),
    16: ("Long", ">h"),
    17: ("Unsigned", "B"),
    LONG_UNSIGNED: ("LongUnsigned", ">H"),
    COMPACT: ("CompactArray", ""),
    20: ("Long64", ">q"),
    21: ("Long64Unsigned", ">Q"),
    ENUM: ("Enum", "B"),
    FLOAT32: ("Float32", ">f"),
    FLOAT64: ("Float64", ">d"),
    DATE_TIME: ("DateTime", "12s"),
    DATE: ("Date", "5s"),
    TIME: ("Time", "4s"),
    28: ("DeltaInteger", "b"),
    29: ("DeltaLong", ">h"),
    30: ("DeltaDoubleLong", ">i"),
    31: ("DeltaUnsigned", "B"),
    32: ("DeltaLongUnsigned", ">H"),
    33: ("DeltaDoubleLongUnsigned", ">I"),
    DONT_CARE: ("DontCare", ""),
}
CONTAINERS = (ARRAY, STRUCTURE, COMPACT)

Scalar = None | bool | int | float | bytes | str


@dataclass(frozen=True, slots=True)
class Data:
    tag: int
    value: Scalar = None
    items: tuple["Data", ...] = ()

    @property
    def name(self) -> str:
        return TYPES[self.tag][0]

    def leaves(self) -> list["Data"]:
        if self.tag not in CONTAINERS:
            return [self]
        return [leaf for item in self.items for leaf in item.leaves()]

    def packed(self) -> bytes:
        """The bytes of a value of fixed size."""
        return struct.pack(TYPES[self.tag][1], self.value)


# A compact array's description of its elements: a tag, a repeat count and the members' descriptions.
_Shape = tuple[int, int, tuple["_Shape", ...]]


def read(cursor: Cursor) -> Data:
    return _Reader().tagged(cursor, 0)


class _Reader:
    def __init__(self) -> None:
        self._values = 0

    def tagged(self, cursor: Cursor, depth: int) -> Data:
        tag = self._tag(cursor, depth)
        if tag in (ARRAY, STRUCTURE):
            count = cursor.length("element count")
            return Data(tag, items=tuple([self.tagged(cursor, depth + 1) for _ in range(count)]))
        if tag != COMPACT:
            return Data(tag, _scalar(cursor, tag))
        shape = self._shape(cursor, depth + 1)
        size = len(cursor.counted("compact array"))
        contents = Cursor(cursor.data, cursor.at - size, cursor.at)
        items = []
        try:
            while contents.left:
                before = contents.at
                items.append(self._shaped(contents, shape))
                if contents.at == before:
                    raise ProtocolError("a compact array's elements have no size", before)
        except ProtocolError as error:  # never Truncated: the array's own length has been met
            raise ProtocolError(error.why, error.offset) from None
        return Data(tag, items=tuple(items))

    def _tag(self, cursor: Cursor, depth: int) -> int:
        if depth > MAX_DEPTH:
            raise ProtocolError(f"A-XDR is nested more than {MAX_DEPTH} deep", cursor.at)
        self._count(cursor)
        tag = cursor.byte("A-XDR type")
        if tag not in TYPES:
            raise ProtocolError(f"{tag:02X} is not an A-XDR type", cursor.at - 1)
        return tag

    def _count(self, cursor: Cursor) -> None:
        self._values += 1
        if self._values > MAX_VALUES:
            raise ProtocolError(f"A-XDR has more than {MAX_VALUES} values", cursor.at)

    def _shape(self, cursor: Cursor, depth: int) -> _Shape:
        tag = self._tag(cursor, depth)
        if tag == ARRAY:
            return tag, cursor.number(2, "element count"), (self._shape(cursor, depth + 1),)
        if tag == STRUCTURE:
            return (
                tag,
                1,
                tuple([self._shape(cursor, depth + 1) for _ in range(cursor.length("element count"))]),
            )
        if tag == COMPACT:
            raise ProtocolError("a compact array cannot hold a compact array", cursor.at - 1)
        return tag, 1, ()

    def _shaped(self, cursor: Cursor, shape: _Shape) -> Data:
        self._count(cursor)
        tag, repeat, members = shape
        if tag in (ARRAY, STRUCTURE):
            return Data(tag, items=tuple([self._shaped(cursor, member) for member in members * repeat]))
        return Data(tag, _scalar(cursor, tag))


def _scalar(cursor: Cursor, tag: int) -> Scalar:
    name, layout = TYPES[tag]
    if layout:
        value: Scalar = struct.unpack(layout, cursor.take(struct.calcsize(layout), name))[0]
        return value
    if tag == BITS:
        bits = cursor.length(name)
        return "".join(f"{byte:08b}" for byte in cursor.take((bits + 7) // 8, name))[:bits]
    if tag == OCTETS:
        return cursor.counted(name)
    if tag == VISIBLE:
        return cursor.counted(name).decode("latin-1")
    if tag == UTF8:
        return cursor.counted(name).decode(errors="backslashreplace")
    return None


def encode(data: Data) -> bytes:
    """Arrays, structures, octet strings, nulls and the types of fixed size."""
    tag = bytes([data.tag])
    if data.tag in (ARRAY, STRUCTURE):
        return tag + encode_length(len(data.items)) + b"".join(map(encode, data.items))
    if data.tag == OCTETS and isinstance(data.value, bytes):
        return tag + counted(data.value)
    return tag if data.tag == NULL else tag + data.packed()


def structure(*items: Data) -> Data:
    return Data(STRUCTURE, items=items)
