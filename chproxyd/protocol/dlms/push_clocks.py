"""A push may say its time twice: in its header, and as a reading. Two pushes joined as one disagree."""

from dataclasses import dataclass
from datetime import datetime

from chproxyd.protocol.dlms.notification import Notification, clock_text
from chproxyd.protocol.dlms.readings import readings

CLOCK = bytes([0, 0, 1, 0, 0, 255])
LENIENT = 60  # seconds by which the two times of one push may differ


@dataclass(frozen=True)
class Clocks:
    header: str
    reading: str
    encoded: bytes  # the reading, as it was sent

    def __str__(self) -> str:
        return f"one at {self.header}, one at {self.reading}"

    @property
    def apart(self) -> float:
        return abs(
            (datetime.fromisoformat(self.header) - datetime.fromisoformat(self.reading)).total_seconds()
        )

    @property
    def disagree(self) -> bool:
        return LENIENT < self.apart % 3600 < 3600 - LENIENT  # whole hours may be a time zone


def clocks_of(notification: Notification) -> Clocks | None:
    found, _ = readings(notification.body)
    times = [r.data.value for r in found if r.code == CLOCK and isinstance(r.data.value, bytes)]
    header, reading = clock_text(notification.time), clock_text(times[0]) if len(times) == 1 else None
    return Clocks(header, reading, times[0]) if header and reading else None
