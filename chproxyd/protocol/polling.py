"""What the HDLC primary and the M-Bus master share: a hub that speaks only when it is spoken to."""

from collections import deque
from dataclasses import dataclass

from chproxyd.protocol import MAX_MESSAGE, ProtocolError

ONLY_ECHO = "only our own echo came back: the probe or converter is probably not on the hub's port"


class LinkLost(ProtocolError):
    pass


@dataclass(frozen=True)
class Note:
    """Something for the log: a message that was lost if `lost`, else a retry or a frame that is no message."""

    text: str
    lost: bool = False


class Master:
    """The driver sends `request()`, feeds what it hears until the line has been silent for `patience()`
    seconds, and calls `conclude()`. Messages and notes collect in `events`.
    """

    def __init__(self, timeout: float, retries: int) -> None:
        self.events: deque[bytes | Note] = deque()
        self.connected = False
        #: Whether the latest exchange has had its answer; until then, silence counts from the request's end.
        self.answered = False
        #: Whether there is nothing to do but poll again later.
        self.idle = False
        #: What is left of the message being sent, and whether any of it has been on the line.
        self.segments: deque[bytes] = deque()
        self.begun = False
        self._timeout = timeout
        self._retries = retries
        self._failures = 0
        self._sent = self._heard = b""
        self._incoming = bytearray()

    def submit(self, message: bytes) -> None:
        self.segments, self.begun, self.idle = deque(self._segment(message)), False, False

    def request(self) -> bytes:
        self._sent, self._heard, self.answered = self._next_frame(), b"", False
        return self._sent

    def feed(self, data: bytes) -> None:
        self._heard = (self._heard + data)[-4096:]

    def patience(self) -> float:
        raise NotImplementedError

    def conclude(self) -> None:
        """Raises LinkLost."""
        raise NotImplementedError

    def abandon(self) -> None:
        """Accounts for a message that was part received."""
        if self._incoming:
            self.events.append(
                Note(f"A message from the CH was cut off after {len(self._incoming)} bytes", True)
            )
            self._incoming.clear()

    def _segment(self, message: bytes) -> list[bytes]:
        raise NotImplementedError

    def _next_frame(self) -> bytes:
        raise NotImplementedError

    def _collect(self, data: bytes) -> None:
        self._incoming += data
        if len(self._incoming) > MAX_MESSAGE + 3:
            self._incoming.clear()
            raise LinkLost(f"the hub sent a message longer than the limit of {MAX_MESSAGE} bytes")

    def _retry(self, what: str, why: str = "") -> None:
        self._failures += 1
        self.idle = False
        if not why and not self._heard:
            why = "no answer"
        elif not why:
            why = ONLY_ECHO if self._heard == self._sent else "no valid answer"
        if self._failures > self._retries:
            raise LinkLost(f"{what}, tried {self._failures} times: {why}")
        self.events.append(Note(f"Retrying {what}: {why}"))


class HubEnd:
    """A simulated hub's end of a link. Messages to send go in `outgoing`; those received collect in `received`."""

    def __init__(self) -> None:
        self.outgoing: deque[bytes] = deque()
        self.received: list[bytes] = []

    def feed(self, data: bytes) -> bytes:
        """Returns what to send at once. No data means that the line has been silent."""
        raise NotImplementedError


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)] or [b""]
