"""A key file that is given where a message file belongs."""

import socket

import pytest

from tests.support import PATIENCE
from tests.support.daemon import cli
from tests.support.messages import command, line
from tests.support.pushes import AUTH_KEY, KEY


@pytest.mark.parametrize(
    ("data", "bits"),
    [
        (KEY.hex().encode(), 128),
        (f"# meter 1\r\n{AUTH_KEY.hex(' ')}".encode("utf-16"), 128),
        (KEY + AUTH_KEY, 256),
    ],
)
def test_a_key_is_pointed_out(tmp_path, data, bits):
    (tmp_path / "key").write_bytes(data)
    said = cli("decode", tmp_path / "key", status=1).stderr
    assert f"warning: this looks like a {bits}-bit key" in said


@pytest.mark.parametrize("text", [line(KEY).decode(), command()[:16].hex(), KEY.hex() + "00"])
def test_other_malformed_messages_are_not(text):
    assert "key" not in cli("decode", "-", input=text, status=1).stderr


def test_it_can_still_be_sent_as_a_malformed_message():
    with socket.socket(type=socket.SOCK_DGRAM) as hub:
        hub.bind(("127.0.0.1", 0))
        hub.settimeout(PATIENCE)
        result = cli("send", f"udp://127.0.0.1:{hub.getsockname()[1]}", "-", "-t", 0, input=KEY.hex())
        assert "looks like a 128-bit key" in result.stderr and hub.recv(100) == KEY
