"""The fields of ASN.1 content, named from a layout where one fits and by their types where none does."""

from collections import deque
from collections.abc import Iterable

from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.fields import certificates, meanings
from chproxyd.protocol.fields.layout import Layout
from chproxyd.protocol.fields.tree import Tree, Value
from chproxyd.protocol.gbcs import der

_TEXTS = {0x0C: "UTF8String", 0x13: "PrintableString", 0x16: "IA5String"}
_TIMES = {0x17: "UTCTime", der.TIME: "GeneralizedTime"}
_TYPES = (
    _TEXTS
    | _TIMES
    | {
        der.BOOLEAN: "Boolean",
        der.INTEGER: "Integer",
        der.BIT_STRING: "BitString",
        der.OCTETS: "OctetString",
        der.NULL: "Null",
        der.OID: "ObjectIdentifier",
        der.ENUMERATED: "Enumerated",
        der.SEQUENCE: "Sequence",
        0x31: "Set",
    }
)


def add_element(tree: Tree, end: int, layouts: Iterable[Layout]) -> None:
    """The element that comes next in the tree's bytes, which should be one of `layouts`."""
    _add(tree, end, deque(layouts), "")


def _add(tree: Tree, end: int, expected: deque[Layout], suffix: str) -> None:
    cursor = Cursor(tree.data, tree.reached, end)
    tag, size = der.read_head(cursor)
    layout = _match(expected, tag)
    name, has_members = layout.name + suffix, layout.forms or layout.each or not layout.octets
    if not (tag & der.CONSTRUCTED and has_members):
        octets = cursor.take(size, "ASN.1 value")
        tree.add(cursor.at, name, *_value(tag, octets, layout))
        return
    inner_end = min(end, cursor.at + size)  # what is there of a sequence that is cut short is still shown
    meaning = layout.octets(tree.data[cursor.at : inner_end]) if layout.octets else None
    group, count = tree.open(name, cursor.at, meaning=meaning), 0
    members = deque(layout.forms[0] if layout.forms else ())
    while tree.reached < inner_end:
        count += 1
        if layout.each:
            _add(tree, inner_end, deque([layout.each]), f" {count}")
        else:
            _add(tree, inner_end, members, "")
    if layout.each:
        group.value = count
    tree.close()
    cursor.take(size, "ASN.1 value")


def _match(expected: deque[Layout], tag: int) -> Layout:
    """Takes the first layout that fits, and drops those before it: they were optional."""
    if not any(layout.tag in (tag, None) for layout in expected):
        return Layout(_TYPES.get(tag, f"Tag {tag:02X}"))
    while (layout := expected.popleft()).tag not in (tag, None):
        pass
    return layout


def _value(tag: int, octets: bytes, layout: Layout) -> tuple[Value, str | None]:
    if tag == der.NULL and not octets:
        return None, None
    if tag == der.BOOLEAN:
        return any(octets), None
    if tag == der.BIT_STRING and layout.number and octets:
        bits = max(0, 8 * len(octets) - 8 - octets[0])
        return meanings.bit_text(octets[1:], bits), layout.number(meanings.first_bit_lowest(octets[1:], bits))
    if (tag in (der.INTEGER, der.ENUMERATED) or layout.number) and 0 < len(octets) <= der.MAX_NUMBER:
        number = int.from_bytes(octets, signed=True)
        return number, layout.number(number) if layout.number else None
    if tag in _TEXTS or tag in _TIMES:
        return octets.decode(errors="backslashreplace"), certificates.time_text(
            octets
        ) if tag in _TIMES else None
    words = certificates.oid_name if tag == der.OID else layout.octets
    return octets.hex().upper(), words(octets) if words else None
