import pytest
from hypothesis import given
from hypothesis import strategies as st

from chproxyd.protocol.telnet import MAX_COMMAND, Telnet

COMMANDS = [b"\xff\xfb\x01", b"\xff\xfd\x2c", b"\xff\xf1", b"\xff\xfa\x2c\x6b\xff\xff\xff\xf0"]
DATA = st.lists(st.sampled_from([0, 1, 10, 0xF0, 0xFA, 0xFB, 0xFF])).map(bytes)


def fed(telnet, stream, size):
    return b"".join(telnet.feed(stream[at : at + size]) for at in range(0, len(stream), size))


@given(st.lists(st.tuples(DATA, st.sampled_from(COMMANDS))), st.integers(1, 9))
def test_commands_are_taken_out_however_they_are_split(parts, size):
    stream = b"\xff\xfb\x03" + b"".join(data.replace(b"\xff", b"\xff\xff") + then for data, then in parts)
    telnet = Telnet()
    assert fed(telnet, stream, size) == b"".join(data for data, _ in parts)
    assert telnet.encode(b"a\xffb") == b"a\xff\xffb"


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(
    "start", [b"\xff\xff", b"\xff\xfb\x99", b"\xff\x00", b"\xff\xfe\x00", b"\xff\xfc\x00", b"\xdf\x09"]
)
def test_a_raw_port_is_left_alone_whatever_comes_later(start, size):
    telnet, stream = Telnet(), start + b"".join(COMMANDS)
    assert fed(telnet, stream, size) == stream
    assert not telnet.recognised and telnet.encode(b"\xff") == b"\xff"


def test_a_suboption_that_never_ends_is_not_held():
    endless = b"\xff\xfa" + bytes(2 * MAX_COMMAND)
    assert fed(Telnet(), b"\xff\xfb\x03" + endless, 10) == endless
