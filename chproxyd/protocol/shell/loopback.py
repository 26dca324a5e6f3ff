"""Tells whether a line has returned only what was sent, byte for byte, as a loopback plug does."""

from collections import deque
from typing import NamedTuple

from chproxyd.protocol.framing.echo import MAX_AWAITED, MAX_AWAITED_SIZE, SURE

# The `stream` of the output that records each verdict. The diagnosis looks for them.
OWN_BYTES, OTHER_BYTES = "echo", "not_echo"


class _Write(NamedTuple):
    data: bytes
    is_command: bool


class Loopback:
    def __init__(self) -> None:
        #: Whether anything else has come. Nothing more need be fed after that.
        self.ruled_out = False
        self._awaited: deque[_Write] = deque()
        self._size = 0
        self._heard = b""  # the start of the oldest write

    def sent(self, data: bytes, is_command: bool) -> None:
        self._awaited.append(_Write(data, is_command))
        self._size += len(data)
        while len(self._awaited) > MAX_AWAITED or self._size > MAX_AWAITED_SIZE:
            self._forget()

    def feed(self, data: bytes) -> bool:
        """Whether this is a command coming back, with nothing but our own bytes before it or in it."""
        self._heard += data
        returned = False
        while self._heard and self._awaited:
            write = self._awaited[0]
            if self._heard.startswith(write.data):
                returned |= write.is_command
                self._heard = self._heard[len(write.data) :]
            elif write.data.startswith(self._heard):
                return returned or (write.is_command and len(self._heard) >= SURE)
            self._forget()  # it has come back, or else it was sent before the plug was fitted
        self.ruled_out = bool(self._heard)
        return returned and not self.ruled_out

    def _forget(self) -> None:
        self._size -= len(self._awaited.popleft().data)
