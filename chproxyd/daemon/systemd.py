"""Tells systemd how the daemon is, when systemd has asked to be told."""

import os
import time
from importlib.util import find_spec

from chproxyd.protocol.text import printable

INSTALL = "install systemd-python: apt install gcc pkg-config libsystemd-dev, then pip install systemd-python"


def available() -> bool:
    return find_spec("systemd") is not None and find_spec("systemd.daemon") is not None


def expected() -> bool:
    return "NOTIFY_SOCKET" in os.environ


class Notifier:
    def __init__(self) -> None:
        self._status = ""
        self._fed = 0.0
        watched = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._interval = int(microseconds) / 4e6 if watched and microseconds.isdigit() else None

    def tell(self, state: str) -> None:
        if expected():
            from systemd import daemon

            try:
                daemon.notify(state)
            except OSError:
                self._status = ""

    def tick(self, status: str) -> None:
        """Called from the event loop, so that a frozen loop starves the watchdog."""
        if status != self._status:
            self._status = status
            self.tell(f"STATUS={printable(status)}")
        if self._interval and time.monotonic() - self._fed >= self._interval:
            self._fed = time.monotonic()
            self.tell("WATCHDOG=1")
