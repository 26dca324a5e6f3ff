"""Tells systemd how the daemon is, when systemd has asked to be told."""

import os
import select
import socket
import time
from importlib.util import find_spec

from chproxyd.protocol.text import printable

INSTALL = "install systemd-python: apt install gcc pkg-config libsystemd-dev, then pip install systemd-python"


def available() -> bool:
    return find_spec("systemd") is not None and find_spec("systemd.daemon") is not None


def expected() -> bool:
    return "NOTIFY_SOCKET" in os.environ


def _has_room() -> bool:
    """systemd-python's `notify` would wait for room in systemd's socket, holding the GIL."""
    path = os.environ["NOTIFY_SOCKET"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        if probe.connect_ex("\0" + path[1:] if path.startswith("@") else path):
            return True  # `notify` will fail at once, or knows a kind of address that we do not
        poll = select.poll()
        poll.register(probe, select.POLLOUT)
        return bool(poll.poll(0))


class Notifier:
    def __init__(self) -> None:
        self._status = ""
        self._fed = 0.0
        self._untold: dict[str, str] = {}  # the latest of each kind
        watched = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._interval = int(microseconds) / 4e6 if watched and microseconds.isdigit() else None

    def tell(self, state: str) -> None:
        if expected():
            self._untold[state.partition("=")[0]] = state
            self._catch_up()

    def _catch_up(self) -> None:
        from systemd import daemon

        for kind in list(self._untold):
            try:
                if not _has_room():
                    return
                daemon.notify(self._untold.pop(kind))
            except OSError:
                self._status = ""

    def tick(self, status: str) -> None:
        """Called from the event loop, so that a frozen loop starves the watchdog."""
        if self._untold:
            self._catch_up()
        if status != self._status:
            self._status = status
            self.tell(f"STATUS={printable(status)}")
        if self._interval and time.monotonic() - self._fed >= self._interval:
            self._fed = time.monotonic()
            self.tell("WATCHDOG=1")
