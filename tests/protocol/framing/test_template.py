import base64

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chproxyd.protocol.framing import Undeliverable
from chproxyd.protocol.framing.lines import Base64, Hex, Scpi
from chproxyd.protocol.options import OptionError
from tests.support.shells import text


@pytest.mark.parametrize(
    ("send", "typed"),
    [
        ("{hex_lower}", b"ab0c"),
        ("{hex_spaced}", b"AB 0C"),
        ("{hex_spaced_lower}", b"ab 0c"),
        ("{offset} {length:02X} {total} {seq} {{{base64}}}", b"0 02 2 0 {qww=}"),
    ],
)
def test_fields(send, typed):
    assert text(send=send).encode(b"\xab\x0c") == typed + b"\r\n"


@pytest.mark.parametrize(
    ("framing", "most"),
    [
        (text(max_line=28), 10),
        (Hex.create(Hex.Options(max_line=28)), 14),
        (Base64.create(Base64.Options(max_line=28)), 21),
        (Scpi.create(Scpi.Options(max_line=28)), 7),
    ],
)
def test_a_longer_command_is_refused_with_the_reason(framing, most):
    with pytest.raises(Undeliverable, match=r"its line would be \d+ characters, and max_line is 28"):
        framing.encode(bytes(most + 1))
    assert len(framing.encode(bytes(most))) == 28 + 2


def test_parts_fill_their_lines_and_the_last_goes_through_send():
    framing = text(send="end {offset} {hex}", send_part="add {offset} {length}/{total} {hex}", max_line=18)
    assert framing.encode(bytes(range(6))) == b"end 0 000102030405\r\n"
    assert framing.encode(bytes(range(7))) == b"add 0 4/7 00010203\r\nend 4 040506\r\n"


def test_send_may_be_only_a_word():
    framing = text(send="commit {total}", send_part="add {hex}", max_line=10, newline="cr")
    assert framing.encode(bytes(range(4))) == b"add 000102\radd 03\rcommit 4\r"


def test_base64_parts_can_be_joined_before_they_are_decoded():
    lines = text(send="{base64}", send_part="{base64}", max_line=30).encode(bytes(range(100))).split()
    assert base64.b64decode(b"".join(lines), validate=True) == bytes(range(100))


@given(st.binary(min_size=1, max_size=1500), st.integers(20, 260))
def test_parts_add_up_and_fit(message, limit):
    framing, hub = text(send="tx-last {offset} {hex}", send_part="p {offset} {hex}", max_line=limit), b""
    lines = framing.encode(message).decode().splitlines()
    for line in lines:
        word, offset, digits = line.split()
        assert len(line) <= limit and int(offset) == len(hub) and (word == "p") == (line is not lines[-1])
        hub += bytes.fromhex(digits)
    assert hub == message


def test_a_limit_that_the_offset_outgrows_drops_the_command():
    with pytest.raises(Undeliverable, match="leaves no room"):
        text(send="{offset} {hex}", send_part="{offset} {hex}", max_line=4).encode(bytes(20))


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"send_part": "add {hex}"}, "send_part"),
        ({"send_part": "add", "max_line": 80}, "send_part"),
        ({"send_part": "add {hx}", "max_line": 80}, "send_part"),
        ({"max_line": 9}, "max_line"),
    ],
)
def test_options_are_checked(options, key):
    with pytest.raises(OptionError) as caught:
        text(**options)
    assert caught.value.key == key
