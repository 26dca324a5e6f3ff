"""Recognises a telnet server (RFC 854) where a raw TCP port was expected, and keeps its escapes out of the data."""

import re

IAC = b"\xff"
MAX_COMMAND = 256

# WILL, WONT, DO or DONT, about an option that servers open with: binary, echo, go-ahead, status, the terminal's
# type, size and the like, or RFC 2217. Any option would do for telnet, but noise must not pass for it.
# FF FC 00 and FF FE 00 are what a glitch on a line reads as, and they only refuse what is already off.
_OPENING = re.compile(rb"\xff(?![\xfc\xfe]\x00)[\xfb-\xfe][\x00\x01\x03\x05\x18\x1f-\x27\x2c]")
_PART_OF_OPENING = re.compile(rb"\xff[\xfb-\xfe]?")
_SUBOPTION = rb"\xfa(?:[^\xff]|\xff\xff){0,%d}" % MAX_COMMAND
_COMMAND = re.compile(
    rb"\xff(?:(?P<data>\xff)|[\xfb-\xfe].|%b\xff\xf0|[\xf0-\xf9]|(?P<unfinished>(?:[\xfb-\xfe]|%b\xff?)?\Z))"
    % (_SUBOPTION, _SUBOPTION),
    re.DOTALL,
)


class Telnet:
    """Serves one connection. Unless the connection opens with a negotiation, every byte passes unchanged."""

    def __init__(self) -> None:
        #: None until the first bytes have shown it.
        self.recognised: bool | None = None
        self._unfinished = b""

    def feed(self, data: bytes) -> bytes:
        if self.recognised is False:
            return data
        data, self._unfinished = self._unfinished + data, b""
        if self.recognised is None:
            if _PART_OF_OPENING.fullmatch(data):
                self._unfinished = data
                return b""
            self.recognised = bool(_OPENING.match(data))
        return _COMMAND.sub(self._unescape, data) if self.recognised else data

    def encode(self, data: bytes) -> bytes:
        return data.replace(IAC, IAC + IAC) if self.recognised else data

    def _unescape(self, command: re.Match[bytes]) -> bytes:
        if command["unfinished"] is not None:
            self._unfinished = command[0]
        return command["data"] or b""
