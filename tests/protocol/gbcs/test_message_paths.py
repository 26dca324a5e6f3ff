"""The quick way to read a message must agree with the way that names what is wrong."""

from dataclasses import astuple

from hypothesis import given, settings
from hypothesis import strategies as st

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.gbcs.message import parse, read, read_by_field
from tests.support.messages import own_messages, response, rtds, sized, with_mac

DATE, PARTY = bytes(range(12)), bytes(range(16))
DATED = with_mac(response()[:29] + sized(DATE) + sized(b"\x00\x21" + PARTY) + response()[33:])


def result(reader, data, start=0, end=None):
    cursor = Cursor(data, start, end)
    try:
        return astuple(reader(cursor)), cursor.at
    except ProtocolError as error:
        return type(error), str(error)


def test_the_parts_that_protection_needs():
    message = parse(DATED)
    assert (message.date, message.supplementary) == (DATE, PARTY)
    assert (message.signature, message.mac) == (bytes(range(64)), b"\xaa" * 12)
    assert (message.signed_at, message.content_end) == (DATED.index(b"\xdf"), len(DATED) - 77)


@settings(max_examples=500)
@given(
    st.sampled_from([DATED, *own_messages()]),
    st.lists(st.tuples(st.integers(-80, 80), st.binary(max_size=2)), max_size=2),
    st.binary(max_size=2),
    st.integers(0, 3),
)
def test_both_ways_agree(message, changes, padding, cut):
    for at, new in changes:
        message = message[:at] + new + message[at:][1:]
    where = padding + message + padding, len(padding), len(message) + 2 * len(padding) - cut
    assert result(read, *where) == result(read_by_field, *where)


def test_both_ways_agree_on_the_reference_messages():
    for row in rtds():
        assert result(read, row["data"]) == result(read_by_field, row["data"]), row["name"]
