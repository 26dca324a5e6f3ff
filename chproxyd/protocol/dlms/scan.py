"""Finds where each A-XDR value lies, without building it: quick enough for every message that is forwarded."""

import struct
from dataclasses import dataclass

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms.axdr import ARRAY, BITS, COMPACT, DONT_CARE, MAX_DEPTH, NULL, STRUCTURE, TYPES

# The work allowed in one scan. Most values cost 1, and the rare kinds that are slow to read cost more.
MAX_WORK, _SLOW = 32_768, 16
MAX_PACKED = 65_536  # values in a compact array

# The tag; where the value starts, where its contents start and where they end; its elements or bits.
# The elements of an array or a structure are not its contents: their own tokens follow.
Token = tuple[int, int, int, int, int]

_SIZES = {tag: struct.calcsize(layout) for tag, (_, layout) in TYPES.items() if layout}
_SIZES |= {NULL: 0, DONT_CARE: 0}
_COUNTED = TYPES.keys() - _SIZES.keys() - {BITS, COMPACT}


@dataclass(slots=True)
class Shape:
    """A compact array's description of its elements."""

    tag: int
    repeat: int
    members: list["Shape"]
    size: int | None  # of one element, if that is fixed


def scan(cursor: Cursor, count: int = 1, tokens: list[Token] | None = None, work: int = MAX_WORK) -> None:
    """Passes over `count` values. Those before any damage are left in `tokens`."""
    data, at, limit = cursor.data, cursor.at, cursor.end
    while count:
        work -= 1
        if work < 0:
            raise ProtocolError("A-XDR has more values than GBCS ever sends", at)
        tag, items = data[at] if at < limit else -1, 0
        if tag in _SIZES:
            start = at + 1
            end = start + _SIZES[tag]
        elif tag in _COUNTED and at + 1 < limit and (size := data[at + 1]) < 0x80:
            start = at + 2
            end, items = (start, size) if tag <= STRUCTURE else (start + size, 0)
        else:
            end = limit + 1
        if end > limit:  # a long length, a rare type or damage
            cursor.at = at
            try:
                tag, _, start, end, items = _token(cursor, _tag(cursor), at)
            except ProtocolError:
                if tokens is not None and tag == COMPACT:  # its first elements may be sound
                    tokens.append((tag, at, at, limit, 0))
                raise
            work -= _SLOW * (items if tag == COMPACT else 1)
        if tokens is not None:
            tokens.append((tag, at, start, end, items))
        count += items - 1 if tag <= STRUCTURE else -1
        at = end
    cursor.at = at


def _tag(cursor: Cursor) -> int:
    tag = cursor.byte("A-XDR type")
    if tag not in TYPES:
        raise ProtocolError(f"{tag:02X} is not an A-XDR type", cursor.at - 1)
    return tag


def _token(cursor: Cursor, tag: int, at: int) -> Token:
    """Reads what follows the tag. For a compact array, the count is the bytes of its description."""
    name, items = TYPES[tag][0], 0
    if tag == COMPACT:
        shape = read_shape(cursor)
        items = cursor.at - at
        size = cursor.length("compact array")
        if size and shape.size is not None and (shape.size == 0 or size % shape.size):
            raise ProtocolError(f"{size} bytes are not whole elements of {shape.size} bytes", cursor.at)
    elif tag in (ARRAY, STRUCTURE):
        items, size = cursor.length("element count"), 0
    elif tag == BITS:
        items = cursor.length(name)
        size = (items + 7) // 8
    else:
        size = _SIZES[tag] if tag in _SIZES else cursor.length(name)
    cursor.take(size, name)
    return tag, at, cursor.at - size, cursor.at, items


def read_shape(cursor: Cursor) -> Shape:
    return _shape(cursor, 0, cursor.at + 1024)


def _shape(cursor: Cursor, depth: int, limit: int) -> Shape:
    at = cursor.at
    if depth > MAX_DEPTH or at > limit:
        raise ProtocolError("a compact array's description is too long or too deep", at)
    tag = _tag(cursor)
    if tag == COMPACT:
        raise ProtocolError("a compact array cannot hold a compact array", at)
    if tag not in (ARRAY, STRUCTURE):
        return Shape(tag, 1, [], _SIZES.get(tag))
    repeat = cursor.number(2, "element count") if tag == ARRAY else 1
    count = 1 if tag == ARRAY else cursor.length("element count")
    members = [_shape(cursor, depth + 1, limit) for _ in range(count)]
    sizes = [member.size for member in members if member.size is not None]
    return Shape(tag, repeat, members, repeat * sum(sizes) if len(sizes) == count else None)


def unpack(cursor: Cursor, shape: Shape, tokens: list[Token]) -> None:
    """Reads one element of a compact array, whose values have no tags."""
    at = cursor.at
    if len(tokens) >= MAX_PACKED:
        raise ProtocolError(f"a compact array has more than {MAX_PACKED} values", at)
    if shape.size == 0 or shape.repeat == 0:  # else a few bytes could stand for any number of values
        raise ProtocolError("a member of a compact array has no size", at)
    if shape.tag not in (ARRAY, STRUCTURE):
        tokens.append(_token(cursor, shape.tag, at))
        return
    tokens.append((shape.tag, at, at, at, shape.repeat * len(shape.members)))
    for member in shape.members * shape.repeat:
        unpack(cursor, member, tokens)
