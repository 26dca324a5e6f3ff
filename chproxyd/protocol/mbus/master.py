"""The M-Bus master."""

from chproxyd.protocol.mbus import frame as mbus
from chproxyd.protocol.mbus.frame import ACK, FCB, REQ_UD2, SND_NKE, SND_UD, Frame, Segment
from chproxyd.protocol.polling import Master, Note

USB_ALLOWANCE = 0.3
MAX_GLITCH = 4  # stray bytes before an E5, as a level converter makes when the bus turns round
_NAMES = {SND_NKE: "SND_NKE", SND_UD: "SND_UD", REQ_UD2: "REQ_UD2"}


def reply_timeout(baud: int) -> float:
    return 330 / baud + 0.05 + USB_ALLOWANCE


class BusMaster(Master):
    def __init__(
        self,
        address: int,
        baud: int = 2400,
        timeout: float | None = None,
        retries: int = 2,
        saps: tuple[int, int] = (16, 1),
        segment_size: int = mbus.MAX_DATA,
    ) -> None:
        super().__init__(timeout or reply_timeout(baud), retries)
        self._address = address
        self._saps = saps
        self._segment_size = segment_size
        self._two_characters = 22 / baud
        self._count_bits = {SND_UD: FCB, REQ_UD2: FCB}
        self._asking = SND_NKE
        self._reader = mbus.Reader()
        self._reply: Frame | None = None
        self._echoes = False
        self._owes_poll = False
        self._next_segment: int | None = 0  # None while skipping the rest of a message with a gap in it
        self._record = b""

    def _segment(self, message: bytes) -> list[bytes]:
        return mbus.segment_bodies(message, *self._saps, self._segment_size)

    def _next_frame(self) -> bytes:
        self._reader, self._reply = mbus.Reader(), None
        if not self.connected:
            return Frame(SND_NKE, self._address).encode()
        if not self._failures:  # a retry is the same frame, with the same count bit
            self._asking = SND_UD if self.segments and not self._owes_poll else REQ_UD2
        self.begun |= self._asking == SND_UD
        body = self.segments[0] if self._asking == SND_UD else None
        return Frame(self._asking | self._count_bits[self._asking], self._address, body).encode()

    def feed(self, data: bytes) -> None:
        super().feed(data)
        for frame in self._reader.feed(data) if self._asking == REQ_UD2 else ():
            if (
                isinstance(frame, Frame)
                and frame.is_response
                and self._address in (frame.address, mbus.ANY_SLAVE)
            ):
                self._reply = self._reply or frame
        self.answered = bool(self._reply) or self._acknowledged()

    def _acknowledged(self) -> bool:
        """E5 also occurs inside frames, so it counts only if no damaged echo or reply could be its source."""
        rest = self._heard.replace(self._sent, b"", 1)
        glitch = rest.rstrip(ACK)
        if glitch == rest or len(glitch) > MAX_GLITCH or b"\x68" in glitch:
            return False
        return not (glitch and rest == self._heard and rest in self._sent)

    def patience(self) -> float:
        if self._failures or not self.answered:
            # After a retry the answer may be the first attempt's, with the second's still to come: wait for
            # that, or it would be taken for the answer to the next frame.
            return self._timeout
        if self._reply or (self._asking != REQ_UD2 and self._heard == self._sent * self._echoes + ACK):
            return 0
        return self._two_characters  # an E5 might yet be the first byte of something damaged

    def conclude(self) -> None:
        if not self.answered:
            self._retry(f"{_NAMES[self._asking]} to M-Bus address {self._address}")
            return
        self._failures, self.idle = 0, False
        self._echoes |= self._sent in self._heard
        if self._asking == SND_NKE:
            self.connected = True
            return
        self._count_bits[self._asking] ^= FCB
        if self._asking == SND_UD:
            self.segments.popleft()
            self._owes_poll = not self.segments
        else:
            more = self._take(self._reply)
            self._owes_poll = more and bool(self._incoming)
            self.idle = not more and not self.segments

    def _take(self, reply: Frame | None) -> bool:
        """Whether the reply had part of a message in it."""
        segment = reply and reply.segment
        if segment and (
            segment.data or (segment.last and self._incoming and segment.number == self._next_segment)
        ):
            self._add(segment)
            return True
        if reply and reply.body and len(reply.body) > 1 and not segment and reply.body != self._record:
            self._record = reply.body
            self.events.append(
                Note(f"M-Bus record (CI {reply.body[0]:02X}), not a message: {reply.body.hex().upper()}")
            )
        return False

    def _add(self, segment: Segment) -> None:
        if segment.number != self._next_segment:
            if self._next_segment is not None:
                why = f"M-Bus segment {segment.number} came when {self._next_segment} was due"
                self.events.append(Note(f"A message from the CH was incomplete: {why}", True))
            self._incoming.clear()
            # A 0 may be a wrapped count in the message being skipped, which only its last segment ends.
            self._next_segment = 0 if segment.number == 0 and self._next_segment is not None else None
        if self._next_segment is not None:
            self._collect(segment.data)
            self._next_segment = (segment.number + 1) % 16
        if segment.last:
            if self._incoming:
                self.events.append(bytes(self._incoming))
            self._incoming.clear()
            self._next_segment = 0
