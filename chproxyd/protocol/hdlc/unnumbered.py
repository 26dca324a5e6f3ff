"""Puts together messages that come in UI frames, which have no numbers and are never sent again."""

from collections import deque

from chproxyd.protocol import MAX_MESSAGE
from chproxyd.protocol.hdlc.frame import LLC, Frame
from chproxyd.protocol.polling import Note


class Unnumbered:
    """Adds messages, and notes of those that were lost, to `events`."""

    def __init__(self, events: deque[bytes | Note]) -> None:
        #: Whether the hub has ever sent a message this way.
        self.used = False
        self._events = events
        self._so_far = bytearray()

    @property
    def unfinished(self) -> bool:
        return bool(self._so_far)

    def add(self, frame: Frame) -> bool:
        """Whether the frame was part of a message."""
        if not self._so_far and not frame.info.startswith(LLC):
            if frame.info:
                self._lost("A UI frame from the CH continues a message whose start was lost")
            return False
        self.used = True
        self._so_far += frame.info
        if len(self._so_far) > MAX_MESSAGE + 3:
            self.interrupt()
        elif not frame.segmented:
            if message := bytes(self._so_far[3:]):
                self._events.append(message)
            self._so_far.clear()
        return True

    def interrupt(self) -> None:
        """After any loss, the rest of the message cannot be trusted."""
        if self._so_far:
            self._lost("A message from the CH in UI frames was incomplete, or too long")

    def miss(self) -> None:
        """An answer that was, or may have been, a UI frame was damaged or never came."""
        if self._so_far:
            self.interrupt()
        else:
            self._lost("A UI frame from the CH may have been lost")

    def _lost(self, text: str) -> None:
        self._events.append(Note(text, True))
        self._so_far.clear()
