"""Finds what an alert says, in each of the three encodings."""

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import axdr, notification
from chproxyd.protocol.gbcs import der, gbz

DEVICE_JOINED = 0x8183
FUTURE_DATED_DONE, FUTURE_DATED_FAILED = 0x8F66, 0x8F67


def alert_code(content: bytes) -> int:
    cursor = Cursor(content)
    if content.startswith(gbz.TAG):
        cursor.take(3, "GBZ header")
    elif content.startswith(notification.TAG):
        cursor.take(5, "notification header")
        cursor.counted("time")
        cursor.expect(bytes([axdr.STRUCTURE]), "alert body's type")
        cursor.length("alert body")
        cursor.expect(bytes([axdr.LONG_UNSIGNED]), "alert code's type")
    elif content[:1] == bytes([der.SEQUENCE]):
        return int(der.parse(content)[0]) & 0xFFFF
    else:
        raise ProtocolError("the alert is not DLMS, GBZ or ASN.1", 0)
    return cursor.number(2, "alert code")


def future_dated_counter(content: bytes) -> int:
    """The counter of the command whose execution an 8F66 or 8F67 alert reports: GBZ, or CS02b's ASN.1."""
    if content.startswith(gbz.TAG):
        cursor = Cursor(content)
        cursor.take(12, "alert header and message code")
        return cursor.number(8, "command's counter")
    return int(der.parse(content)[2][0])
