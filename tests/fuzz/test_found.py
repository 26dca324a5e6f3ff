import socket
from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.__name__)
def test_the_seeds_and_all_that_fuzzing_has_found_pass(target, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [])
    found = [path.read_bytes() for path in Path(__file__).parent.glob(f"found/{target.__name__}-*")]
    assert TARGETS[target]
    for data in TARGETS[target] + found:
        target(data)
