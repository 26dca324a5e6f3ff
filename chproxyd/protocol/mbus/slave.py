"""An M-Bus slave, for the simulated hub."""

import re
from collections import deque

from chproxyd.protocol import MAX_MESSAGE
from chproxyd.protocol.mbus import frame as mbus
from chproxyd.protocol.mbus.frame import ACK, FCB, REQ_UD2, SELECT, SELECTED, SND_NKE, SND_UD, Frame
from chproxyd.protocol.polling import HubEnd

SECONDARY_ADDRESS = "12345678"


class Slave(HubEnd):
    def __init__(self, address: int) -> None:
        super().__init__()
        self._address = address
        self._selected = False
        self._reader = mbus.Reader()
        self._segments: deque[bytes] = deque()
        self.reset()

    def reset(self) -> None:
        """A message leaves `outgoing` with its last segment, so only an unfinished one is sent again."""
        self._segments.clear()
        self._incoming = b""
        self._expected = {SND_UD: FCB, REQ_UD2: FCB}
        self._latest_reply = ACK

    def feed(self, data: bytes) -> bytes:
        frames = self._reader.feed(data) if data else self._reader.flush()
        return b"".join(self._hear(frame) for frame in frames if isinstance(frame, Frame))

    def _hear(self, frame: Frame) -> bytes:
        if frame.address == SELECTED and frame.body and frame.body.startswith(SELECT):
            wanted = frame.body[4:0:-1].hex()
            self._selected = bool(re.fullmatch(wanted.replace("f", "."), SECONDARY_ADDRESS))
            if not self._selected:
                return b""
            self.reset()
            return ACK
        if frame.address == SELECTED and self._selected:
            self._selected = frame.control != SND_NKE
            return self._answer(frame)
        return self._answer(frame) if frame.address in (self._address, mbus.ANY_SLAVE) else b""

    def _answer(self, frame: Frame) -> bytes:
        function = frame.control & ~FCB
        if function == SND_NKE:
            self.reset()
            return ACK
        if function not in self._expected:
            return b""
        if frame.control & FCB == self._expected[function]:  # else it is a retry
            self._expected[function] ^= FCB
            if function == REQ_UD2:
                self._latest_reply = self._next_reply()
            elif segment := frame.segment:
                self._incoming = (self._incoming + segment.data)[:MAX_MESSAGE]
                if segment.last:
                    self.received.append(self._incoming)
                    self._incoming = b""
        return self._latest_reply if function == REQ_UD2 else ACK

    def _next_reply(self) -> bytes:
        if not self.outgoing:
            return ACK
        self._segments = self._segments or deque(mbus.segment_bodies(self.outgoing[0], 1, 16))
        body = self._segments.popleft()
        if not self._segments:
            self.outgoing.popleft()
        return Frame(mbus.RSP_UD, self._address, body).encode()
