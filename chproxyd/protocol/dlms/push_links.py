"""Takes the APDUs of a push out of its link: HDLC, M-Bus, or none."""

import re
from dataclasses import dataclass

from chproxyd.protocol import MAX_MESSAGE, ProtocolError, Truncated, gbt
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import cipher, notification
from chproxyd.protocol.frame_reader import Damaged
from chproxyd.protocol.hdlc import frame as hdlc
from chproxyd.protocol.mbus import frame as mbus


@dataclass(frozen=True)
class Fault:
    """Why there is no push. `kind` is one word for counting, and `text` begins with the cause."""

    kind: str
    text: str


def incomplete(why: str) -> Fault:
    return Fault("incomplete", f"incomplete push: {why}")


def _damage(damaged: Damaged) -> Fault:
    return Fault("checksum", damaged.why) if "checksum" in damaged.why else incomplete(damaged.why)


Found = list[bytes | Fault]
_APDU_TAGS = (notification.TAG, cipher.TAG, gbt.TAG)


class Segmented:
    """A framed link. After a fault, the rest of that push is passed over in silence."""

    name: str
    reader: hdlc.Reader | mbus.Reader

    def __init__(self) -> None:
        self.recognised = False
        self._parts = b""
        self._skipping = False

    def feed(self, data: bytes) -> Found:
        return self._take_all(self.reader.feed(data))

    def flush(self) -> Found:
        found = self._take_all(self.reader.flush())
        found += self._give_up("its last segment is missing")
        self._skipping = False
        return found

    def _take_all(self, frames: list[hdlc.Frame | Damaged] | list[mbus.Frame | Damaged]) -> Found:
        found: Found = []
        for frame in frames:
            if isinstance(frame, Damaged):
                self.recognised |= bool(frame.destination)
                self._parts, self._skipping = b"", True
                found.append(_damage(frame))
            else:
                found += self._take(frame)
        return found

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
        return [whole] if whole else []


class HdlcLink(Segmented):
    name = "hdlc"

    def __init__(self) -> None:
        super().__init__()
        self.reader = hdlc.Reader()

    def _take(self, frame: hdlc.Frame | mbus.Frame) -> Found:
        assert isinstance(frame, hdlc.Frame)
        self.recognised = True
        info, last = frame.info, not frame.segmented
        if not info or frame.kind not in (0, hdlc.UI):
            return []
        if info.startswith(hdlc.LLC) and (not self._parts or info[3:4] in _APDU_TAGS):
            return self._give_up("its last HDLC segment is missing") + self._add(info[3:], last)
        if self._parts or (info.startswith(gbt.TAG) and not last) or _apdu_end(info, 0) == len(info):
            return self._add(info, last)
        return self._skip("its first HDLC segment is missing")


class MbusLink(Segmented):
    name = "mbus"

    def __init__(self) -> None:
        super().__init__()
        self.reader = mbus.Reader(wrapping=True)
        self._due = 0

    def _take(self, frame: hdlc.Frame | mbus.Frame) -> Found:
        assert isinstance(frame, mbus.Frame)
        self.recognised |= frame.body is not None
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


def _apdu_end(data: bytes, at: int, raising: bool = False) -> int | None:
    cursor = Cursor(data, at)
    try:
        {cipher.TAG: cipher.read, gbt.TAG: gbt.read_block}.get(data[at : at + 1], notification.read)(cursor)
    except ProtocolError:
        if raising:
            raise
        return None
    return cursor.at


# With no frame and no checksum, only the look of an APDU's first bytes tells it from noise.
_RAW_START = re.compile(
    rb"\x0f....(?:\x09?\x0c(?:[\x07\x08].|\xff\xff)[\x01-\x0c\xfd-\xff]|\x00[\x01\x02\x13][^\x00])"
    rb"|\xdb\x08.{8}(?:[\x05-\x7f]|\x81.|\x82..)[\x10-\x12\x20-\x22\x30-\x32\x50-\x52\x60-\x62\x70-\x72]"
    rb"|\xe0[\x00\x01\x3f\x40\x41\x7f\x80\x81\xbf\xc0\xc1\xff]\x00[^\x00]\x00[\x00\x01]",
    re.DOTALL,
)
_RAW_START_SIZE = 14
_FRAME_HEADER = re.compile(
    rb"(?:\xe6[\xe6\xe7]\x00|[\x53\x73]\xff[\x00-\x1f]..|\x7e[\xa0-\xaf].{6,12})\Z", re.DOTALL
)


class BareLink:
    """If `wary`, an APDU that follows what may be a frame's header is not trusted without that frame."""

    name = "raw"

    def __init__(self, wary: bool = False) -> None:
        self._wary = wary
        self._skipped = b""  # the latest bytes that were no APDU
        self._buffer = b""
        self._aligned = True  # at the start of the input, or straight after an APDU or a silence

    def feed(self, data: bytes) -> Found:
        self._buffer += data
        return self._scan(ended=False)

    def flush(self) -> Found:
        found = self._scan(ended=True)
        self._buffer, self._skipped, self._aligned = b"", b"", True
        return found

    def _scan(self, ended: bool) -> Found:
        found: Found = []
        buffer, at = self._buffer, 0
        while at < len(buffer):
            looks_right = _RAW_START.match(buffer, at)
            if not (looks_right or (self._aligned and buffer.startswith(notification.TAG, at))):
                if not ended and len(buffer) - at < _RAW_START_SIZE:
                    break
                self._aligned = False
                start = _RAW_START.search(buffer, at + 1)
                stop = start.start() if start else max(at + 1, len(buffer) - _RAW_START_SIZE + 1)
                self._skipped, at = (self._skipped + buffer[at:stop])[-16:], stop
                continue
            try:
                end = _apdu_end(buffer, at, raising=True) or at
                if (
                    buffer[at : at + 1] == cipher.TAG
                    and buffer.find(buffer[at : at + 10], at + 1, end + 9) > 0
                ):
                    raise ProtocolError("another push starts inside it")
            except ProtocolError as error:
                if isinstance(error, Truncated) and not ended and len(buffer) - at <= MAX_MESSAGE:
                    break
                if looks_right:
                    found.append(incomplete(error.why) if isinstance(error, Truncated) else malformed(error))
                self._aligned, at = False, at + 1
            else:
                framed = self._wary and _FRAME_HEADER.search(self._skipped)
                found.append(
                    incomplete("the frame round it is damaged, or began earlier")
                    if framed
                    else buffer[at:end]
                )
                self._aligned, self._skipped, at = True, b"", end
        self._buffer = buffer[at:]
        return found


def malformed(error: ProtocolError) -> Fault:
    return Fault("malformed", f"malformed or incomplete push: {error.why}")


class DetectedLink:
    """Reads bare APDUs until a frame is seen, and that frame's link from then on."""

    def __init__(self) -> None:
        self._bare = BareLink(wary=True)
        self._framed: list[Segmented] = [HdlcLink(), MbusLink()]
        self._chosen: Segmented | None = None

    @property
    def name(self) -> str:
        return (self._chosen or self._bare).name

    def feed(self, data: bytes) -> Found:
        found: Found = []
        # In small steps, so that the result does not depend on how the input was split.
        for at in range(0, len(data), 256):
            if self._chosen:
                return found + self._chosen.feed(data[at:])
            found += self._detect(data[at : at + 256])
        return found

    def flush(self) -> Found:
        return self._chosen.flush() if self._chosen else self._detect(b"")

    def _detect(self, data: bytes) -> Found:
        for link in self._framed:
            found = link.feed(data) if data else link.flush()
            if link.recognised:
                self._chosen = link
                return found
        in_frame = any(link.reader.in_frame for link in self._framed)  # whose checksum will soon decide
        found = self._bare.feed(data) if data else self._bare.flush()
        return [item for item in found if not (in_frame and isinstance(item, Fault))]
