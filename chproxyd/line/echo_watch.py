"""Records that a line has returned only our own bytes, where they are dropped and would leave no trace."""

import math
import time
from collections.abc import Callable

from chproxyd.log import Log
from chproxyd.protocol.shell.loopback import OTHER_BYTES, OWN_BYTES, Loopback

SAY_EVERY = 0.25  # often enough to cover each command, and too seldom to be summarised as a flood


class EchoWatch:
    """Serves one opening of a link. It calls `on_end`, and is done, when the far end prints anything else."""

    def __init__(self, log: Log, on_end: Callable[[], None]) -> None:
        self._log = log
        self._on_end = on_end
        self._loopback = Loopback()
        self._said_at = -math.inf
        self.sent = self._loopback.sent

    def feed(self, data: bytes) -> None:
        if self._loopback.feed(data) and (now := time.monotonic()) - self._said_at >= SAY_EVERY:
            self._said_at = now
            self._log.debug("CH echo", topic="output", stream=OWN_BYTES, text="(our own bytes, as sent)")
        if self._loopback.ruled_out:
            self.end()

    def end(self) -> None:
        if self._said_at > -math.inf:
            self._log.debug(
                "CH echo ended", topic="output", stream=OTHER_BYTES, text="(more than our own bytes)"
            )
        self._on_end()
