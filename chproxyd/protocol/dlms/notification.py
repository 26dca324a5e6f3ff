"""The DataNotification service, which carries both meter pushes and GBCS's DLMS alerts."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor, counted
from chproxyd.protocol.dlms import axdr

TAG = b"\x0f"
HEADER = re.compile(rb"\x0f....(?:\x00|\x09?\x0c.{12})[\x01\x02]", re.DOTALL)  # up to the tag of a usual body


@dataclass(frozen=True)
class Notification:
    invoke_id: int
    time: bytes
    body: axdr.Data

    def encode(self) -> bytes:
        return TAG + self.invoke_id.to_bytes(4) + counted(self.time) + axdr.encode(self.body)


def read(cursor: Cursor, read_body: Callable[[Cursor], axdr.Data] = axdr.read) -> Notification:
    cursor.expect(TAG, "DataNotification tag")
    invoke_id = cursor.number(4, "invoke id")
    size = cursor.byte("time")
    if size == axdr.OCTETS:  # some meters tag the time as if it were data
        size = cursor.byte("time")
    if size not in (0, 12):
        raise ProtocolError(f"the time's length is {size}, not 0 or 12", cursor.at - 1)
    return Notification(invoke_id, cursor.take(size, "time"), read_body(cursor))


def clock_text(time: bytes) -> str | None:
    """A COSEM date-time as the meter's clock shows it, or None if it names no one moment.

    No offset is added: meters disagree about the sign of the deviation field.
    """
    if len(time) != 12:
        return None
    month, day, _weekday, hour, minute, second, hundredths = time[2:9]
    try:
        moment = datetime.datetime(int.from_bytes(time[:2]), month, day, hour, minute, second % 0xFF)
    except ValueError:
        return None
    return moment.isoformat(" ") + (f".{hundredths:02}" if 0 < hundredths < 100 else "")


def date_text(date: bytes) -> str | None:
    text = clock_text(date + bytes(7))
    return text and text.partition(" ")[0]


def time_text(time: bytes) -> str | None:
    text = clock_text(b"\x07\xd0\x01\x01\xff" + time + bytes(3))
    return text and text.partition(" ")[2]


def encode_clock(moment: datetime.datetime) -> bytes:
    fields = moment.month, moment.day, moment.isoweekday(), moment.hour, moment.minute, moment.second
    return moment.year.to_bytes(2) + bytes(fields) + b"\xff\x80\x00\x00"
