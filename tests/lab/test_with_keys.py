"""`send`, `simulate`, `console` and the simulator transport, as processes that have keys."""

import pytest

from chproxyd.protocol import scpi
from tests.support.daemon import cli
from tests.support.keys import mac, unsigned, write_keys
from tests.support.messages import METER, SUPPLIER

JOIN = mac(unsigned(1, 5, b"", 0x000E) + b"\0")
JOINED = mac(unsigned(2, 5, b"\x02\x01\x00", 0x000E, METER, SUPPLIER) + b"\0", SUPPLIER)


@pytest.fixture
def keys(tmp_path):
    return write_keys(tmp_path / "keys")


def test_simulate_answers_only_a_command_that_it_trusts(keys):
    lines = scpi.encode(0, JOIN[:-1] + bytes([JOIN[-1] ^ 1])) + scpi.encode(1, JOIN)
    result = cli("simulate", "vendor-cli", "--keys", keys, input=lines)
    assert result.stdout == scpi.encode(0, JOINED)
    assert result.stderr == b"Ignored CS03B command 5: its MAC is invalid\n"
