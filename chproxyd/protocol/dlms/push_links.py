"""Takes the APDUs of a push out of its frames: HDLC or M-Bus."""

import re

from chproxyd.protocol import MAX_MESSAGE, ProtocolError, gbt
from chproxyd.protocol.dlms import cipher, notification
from chproxyd.protocol.dlms.bare_link import apdu_end
from chproxyd.protocol.dlms.push_fault import Apdu, Fault, Found, incomplete, leftover
from chproxyd.protocol.frame_reader import Damaged
from chproxyd.protocol.hdlc import frame as hdlc
from chproxyd.protocol.mbus import frame as mbus


def _damage(damaged: Damaged) -> Fault:
    return Fault("checksum", damaged.why) if "checksum" in damaged.why else incomplete(damaged.why)


_APDU_TAGS = (notification.TAG, *cipher.TAGS, gbt.TAG)


def _as_sent(frame: hdlc.Frame | mbus.Frame) -> bytes:
    if isinstance(frame, hdlc.Frame) or frame.body is None:
        return frame.encode()
    covered = bytes([frame.control, frame.address]) + frame.body
    length = len(covered) % 256  # some meters let it wrap, which `encode` rightly refuses to do
    return bytes([0x68, length, length, 0x68]) + covered + bytes([sum(covered) % 256, 0x16])


def _proves_link(frame: hdlc.Frame | mbus.Frame | Damaged) -> bool:
    """Other data can pass for a short M-Bus frame, or for a damaged header."""
    if isinstance(frame, Damaged):
        return bool(frame.destination)
    return isinstance(frame, hdlc.Frame) or frame.body is not None


class Segmented:
    """A framed link. After a fault, the rest of that push is passed over in silence."""

    name: str
    reader: hdlc.Reader | mbus.Reader
    header: re.Pattern[bytes]  # a frame's first bytes, up to its destination

    def __init__(self) -> None:
        self.recognised = False
        self._parts = b""
        self._skipping = False
        self._unread = b""  # the latest bytes since the last frame
        self._after_apdu = False

    def feed(self, data: bytes) -> Found:
        self._unread = self._unread[-MAX_MESSAGE:] + data
        return self._take_all(self.reader.feed(data))

    def flush(self) -> Found:
        found = self._take_all(self.reader.flush())
        found += self._leftover(self._unread) + self._give_up("its last segment is missing")
        self._skipping, self._unread = False, b""
        return found

    def first_frame(self, data: bytes, held: bytes) -> int | None:
        """Where in `held` the first frame that proves this link begins. `data` is its new end, or a silence."""
        for frame in self.reader.feed(data) if data else self.reader.flush():
            if not _proves_link(frame):
                continue
            if not isinstance(frame, Damaged):
                return max(held.find(_as_sent(frame)), 0)
            headers = self.header.finditer(held)
            return next(
                (each.start() for each in headers if held.startswith(frame.destination, each.end())), 0
            )
        return None

    def _take_all(self, frames: list[hdlc.Frame | Damaged] | list[mbus.Frame | Damaged]) -> Found:
        found: Found = []
        for frame in frames:
            self.recognised |= _proves_link(frame)
            if isinstance(frame, Damaged):
                self._parts, self._skipping, self._after_apdu = b"", True, False
                found.append(_damage(frame))
                continue
            before, seen, rest = self._unread.partition(_as_sent(frame))
            if seen:
                found += self._leftover(before)
                self._unread = hdlc.FLAG + rest  # two HDLC frames may share a flag
            taken = self._take(frame)
            self._after_apdu = bool(seen and taken) and isinstance(taken[-1], Apdu)
            found += taken
        return found

    def _leftover(self, data: bytes) -> Found:
        after_apdu, self._after_apdu = self._after_apdu, False
        data = data.strip(hdlc.FLAG)
        return [leftover(len(data), data)] if after_apdu and data else []

    def _take(self, frame: hdlc.Frame | mbus.Frame) -> Found:
        raise NotImplementedError

    def _give_up(self, why: str) -> Found:
        parts, self._parts = self._parts, b""
        return [incomplete(why)] if parts else []

    def _skip(self, why: str) -> Found:
        already, self._skipping, self._parts = self._skipping, True, b""
        return [] if already else [incomplete(why)]

    def _add(self, data: bytes, last: bool) -> Found:
        self._parts, self._skipping = self._parts + data, False
        if len(self._parts) > MAX_MESSAGE:
            self._parts, self._skipping = b"", True
            return [Fault("malformed", f"push too long: the limit is {MAX_MESSAGE} bytes")]
        if not last:
            return []
        whole, self._parts = self._parts, b""
        return [Apdu(whole, self.name)] if whole else []


class HdlcLink(Segmented):
    name = "hdlc"
    header = re.compile(rb"\x7e[\xa0-\xaf].", re.DOTALL)

    def __init__(self) -> None:
        super().__init__()
        self.reader = hdlc.Reader()

    def _take(self, frame: hdlc.Frame | mbus.Frame) -> Found:
        assert isinstance(frame, hdlc.Frame)
        info, last = frame.info, not frame.segmented
        if not info or frame.kind not in (0, hdlc.UI):
            return []
        if info.startswith(hdlc.LLC) and (not self._parts or info[3:4] in _APDU_TAGS):
            return self._give_up("its last HDLC segment is missing") + self._add(info[3:], last)
        if self._parts or (info.startswith(gbt.TAG) and not last) or _is_apdu(info):
            return self._add(info, last)
        return self._skip("its first HDLC segment is missing")


class MbusLink(Segmented):
    name = "mbus"
    header = re.compile(rb"\x68(.)\1\x68.", re.DOTALL)

    def __init__(self) -> None:
        super().__init__()
        self.reader = mbus.Reader(wrapping=True)
        self._due = 0

    def _take(self, frame: hdlc.Frame | mbus.Frame) -> Found:
        assert isinstance(frame, mbus.Frame)
        if (segment := frame.segment) is None:
            return []
        due, self._due = self._due if self._parts else 0, (segment.number + 1) % 16
        if segment.number == due and (
            self._parts or segment.data.startswith(_APDU_TAGS) or not self._skipping
        ):
            return self._add(segment.data, segment.last)
        why = f"M-Bus segment {due} is missing"
        return (
            self._skip(why) if segment.number else self._give_up(why) + self._add(segment.data, segment.last)
        )


def _is_apdu(data: bytes) -> bool:
    """Or a block with bytes left over after it, which are reported later."""
    try:
        return apdu_end(data, 0) == len(data) or (data.startswith(gbt.TAG) and data[2] == 0)
    except ProtocolError:
        return False
