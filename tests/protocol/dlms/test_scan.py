import pytest
from hypothesis import given
from hypothesis import strategies as st

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import axdr
from chproxyd.protocol.dlms.scan import scan

SCALARS = st.one_of(
    st.just(axdr.Data(axdr.NULL)),
    st.integers(0, 65535).map(lambda n: axdr.Data(axdr.LONG_UNSIGNED, n)),
    st.sampled_from([0, 1, 127, 128, 300]).map(lambda n: axdr.Data(axdr.OCTETS, bytes(n))),
)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner).map(lambda items: axdr.structure(*items)))


def tags(value):
    return [value.tag, *(tag for item in value.items for tag in tags(item))]


@given(VALUES)
def test_every_value_is_found_and_nothing_after_it_is_read(value):
    data, tokens = axdr.encode(value), []
    cursor = Cursor(data + b"\x11\x01")
    scan(cursor, 1, tokens)
    assert (cursor.at, [token[0] for token in tokens]) == (len(data), tags(value))
    with pytest.raises(ProtocolError, match="cut short"):
        scan(Cursor(data, 0, len(data) - 1))


@pytest.mark.parametrize(
    ("data", "why"),
    [
        ("08", "08 is not an A-XDR type"),
        ("13 0202 0612 07 00000000000000", "7 bytes are not whole elements of 6 bytes"),
        ("13 00 01 00", "not whole elements of 0 bytes"),
        ("13 13", "cannot hold a compact array"),
        ("13" + "010001" * 40, "too long or too deep"),
        ("01 82FFFF" + "00" * 65535, "more values than GBCS ever sends"),
        ("01 825000" + "131100" * 0x5000, "more values than GBCS ever sends"),
    ],
    ids=lambda text: text[:20],
)
def test_damage_and_excess_are_named(data, why):
    with pytest.raises(ProtocolError, match=why):
        scan(Cursor(bytes.fromhex(data)))
