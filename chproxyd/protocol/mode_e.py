"""The IEC 62056-21 mode E sign-on, which brings an optical port to HDLC."""

import re
from dataclasses import dataclass

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.hdlc.frame import address
from chproxyd.protocol.hdlc.secondary import Secondary

BAUDS = (300, 600, 1200, 2400, 4800, 9600, 19200)
_IDENTIFICATION = re.compile(rb"/([A-Za-z]{3})([ -~])([ -~]*)\r\n")
_SEVEN_BITS = bytes(n & 0x7F for n in range(256))


def seven_bits(data: bytes) -> bytes:
    """A port at 8N1 shows a 7E1 character's parity as its top bit."""
    return data.translate(_SEVEN_BITS)


def request(device_address: str = "") -> bytes:
    return f"/?{device_address}!\r\n".encode()


@dataclass(frozen=True)
class Identification:
    text: str
    baud: int
    reaction: float  # how long the device needs before it can hear the acknowledgement
    acknowledgement: bytes


def identify(heard: bytes) -> Identification | None:
    """None until the whole line has come. Our own request, echoed, never matches."""
    found = _IDENTIFICATION.search(seven_bits(heard))
    if found is None:
        return None
    text = found[0].strip().decode()
    if b"\\2" not in found[3] or found[2] not in b"0123456":
        raise ProtocolError(f"the device does not offer HDLC (mode E): it identified itself as {text}")
    reaction = 0.02 if found[1][2:].islower() else 0.2
    return Identification(text, BAUDS[int(found[2])], reaction, b"\x062" + found[2] + b"2\r\n")


class Device(Secondary):
    """The simulated hub's optical port: it answers a sign-on, and speaks HDLC with or without one."""

    def __init__(self) -> None:
        super().__init__(address(1))
        self._recent = b""

    def feed(self, data: bytes) -> bytes:
        self._recent = (self._recent + data)[-64:]
        if not self._reader.in_frame and re.search(rb"/\?[ -~]{0,32}!\r\n\Z", self._recent):
            self._recent = b""
            self.reset()
            return b"/SIm5\\2chproxyd\r\n"
        return super().feed(data)
