"""Runs a framing over a stream: its timer, and the log lines for what is not a message."""

import asyncio
from collections.abc import Callable, Iterable

from chproxyd.log import Log
from chproxyd.protocol.framing import Framing, Noise, Piece


class Deframer:
    def __init__(self, framing: Framing, log: Log, on_message: Callable[[bytes], object]) -> None:
        self.framing = framing
        self._log = log
        self._on_message = on_message
        self._timer: asyncio.TimerHandle | None = None

    def feed(self, data: bytes) -> None:
        self._pass_on(self.framing.feed(data))

    def close(self, finished: bool = False) -> None:
        """Unless the sender `finished` properly, a last frame with no ending may be cut, and is not a message."""
        for _ in range(2):
            if self.framing.patience() is not None:
                self._pass_on(self.framing.flush())
        rest = self.framing.flush()
        self._pass_on(
            p if finished or isinstance(p, Noise) else Noise(p, "cut off by the link's end") for p in rest
        )
        if self._timer:
            self._timer.cancel()

    def _pass_on(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            if not isinstance(piece, Noise):
                self._on_message(piece)
            elif piece.why:
                self._log.bad_frame(piece.why, piece.data, piece.cure, piece.kind)
            else:
                self._log.output(piece.data)
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if (patience := self.framing.patience()) is not None:
            self._timer = asyncio.get_running_loop().call_later(patience, self._silent)

    def _silent(self) -> None:
        self._pass_on(self.framing.flush())
