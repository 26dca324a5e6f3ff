import contextlib

import pytest

from tests.drivers.guest import Guest, make_disk


@pytest.fixture(scope="session")
def booted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guest")
    with contextlib.ExitStack() as stack:
        make_disk(folder)
        stack.callback((folder / "disk").unlink)
        yield Guest(folder, stack)


@pytest.fixture
def guest(booted):
    yield booted
    print(booted.log())
    booted.route(transport="simulator")
    booted.run("systemctl stop other-program || true; rm -f /etc/udev/rules.d/*; udevadm control --reload")
    for usb_socket in list(booted.adapters):
        booted.unplug(usb_socket)
    assert booted.run("systemctl show chproxyd --value -p NRestarts") == "0\n"
