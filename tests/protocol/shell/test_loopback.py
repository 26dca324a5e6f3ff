import pytest

from chproxyd.protocol.framing.echo import MAX_AWAITED
from chproxyd.protocol.shell.loopback import Loopback

ONE, TWO = b"gbcs tx DD0000000000000001\r\n", b"gbcs tx DD0000000000000002\r\n"


def after_sending():
    loopback = Loopback()
    loopback.sent(b"dmesg -n 1\r\n", is_command=False)
    loopback.sent(ONE, is_command=True)
    loopback.sent(TWO, is_command=True)
    return loopback


def fed(loopback, wire, size):
    return [loopback.feed(wire[at : at + size]) for at in range(0, len(wire), size)]


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize("wire", [b"dmesg -n 1\r\n" + ONE + TWO, ONE, TWO, ONE[:-2]])
def test_our_own_bytes_in_any_reads_and_from_any_write_onwards(wire, size):
    loopback = after_sending()
    assert any(fed(loopback, wire, size)) and not loopback.ruled_out


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize("wire", [ONE + b"# ", b"# " + ONE, ONE + b"\r\n", ONE + ONE, ONE.lower(), TWO + ONE])
def test_any_other_byte_rules_it_out(wire, size):
    loopback = after_sending()
    assert not fed(loopback, wire, size)[-1] and loopback.ruled_out


def test_a_start_up_line_or_a_few_bytes_are_not_a_command():
    loopback = after_sending()
    assert not loopback.feed(b"dmesg -n 1\r\ngbcs") and not loopback.ruled_out


def test_only_so_many_writes_are_kept():
    loopback = after_sending()
    for _ in range(MAX_AWAITED):
        loopback.sent(TWO, is_command=True)
    assert not loopback.feed(ONE) and loopback.ruled_out
