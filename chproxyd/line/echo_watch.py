"""Records that a line has returned only our own bytes, where they are dropped and would leave no trace."""

import math
import time

from chproxyd.log import Log
from chproxyd.protocol.shell.loopback import OTHER_BYTES, OWN_BYTES, Loopback

SAY_EVERY = 0.25  # often enough to cover each command, and too seldom to be summarised as a flood


class EchoWatch:
    """Serves one opening of a link. It does nothing once the far end has printed anything else."""

    def __init__(self, log: Log, wanted: bool) -> None:
        self._log = log
        self._loopback = Loopback() if wanted else None
        self._said_at = -math.inf

    def sent(self, data: bytes, is_command: bool) -> None:
        if self._loopback:
            self._loopback.sent(data, is_command)

    def feed(self, data: bytes) -> None:
        if not self._loopback:
            return
        if self._loopback.feed(data) and (now := time.monotonic()) - self._said_at >= SAY_EVERY:
            self._said_at = now
            self._log.debug("CH echo", topic="output", stream=OWN_BYTES, text="(our own bytes, as sent)")
        if self._loopback.ruled_out:
            self.end()

    def end(self) -> None:
        if self._loopback and self._said_at > -math.inf:
            self._log.debug(
                "CH echo ended", topic="output", stream=OTHER_BYTES, text="(more than our own bytes)"
            )
        self._loopback = None
