"""GBZ content: ZigBee commands, each in a component."""

from collections.abc import Iterator
from dataclasses import dataclass

from chproxyd.protocol.cursor import Cursor

TAG = b"\x01\x09"
DEFAULT_RESPONSE = 0x0B
MAX_COMPONENTS = 255
BILLING_ALERT = 0x008B  # the message code of the one alert that has components
ENCRYPTED, HAS_TIME = 0x02, 0x10  # in a component's control
SPECIFIC, HAS_MANUFACTURER, TO_CLIENT = 0x01, 0x04, 0x08  # in a ZCL frame's control


@dataclass(slots=True)
class Component:
    cluster: int
    command: int
    payload: bytes  # if it is encrypted: the encrypted field, after two bytes of length
    specific: bool = True  # to its cluster, rather than one of ZigBee's general commands
    encrypted: bool = False
    at: int = 0  # of the payload, in the content
    to_client: bool = False
    manufacturer: int | None = None

    def cursor(self, content: bytes) -> Cursor:
        """Over the payload, with offsets in the content."""
        return Cursor(content, self.at, self.at + len(self.payload))

    @property
    def field_at(self) -> int:
        """Where an encrypted component's field starts in the content."""
        return self.at + 2


def read_head(cursor: Cursor) -> int:
    """Returns the number of components."""
    cursor.expect(TAG, "GBZ profile")
    return cursor.byte("GBZ component count")


def read_alert(cursor: Cursor) -> tuple[int, int]:
    """The code and the time that follow the head of an alert."""
    return cursor.number(2, "alert code"), cursor.number(4, "alert's time")


def read_extent(cursor: Cursor) -> tuple[int, int, int]:
    """A component's control, its cluster, and the length of the rest of it."""
    return cursor.byte("GBZ control"), cursor.number(2, "GBZ cluster"), cursor.number(2, "GBZ length")


def read_frame(cursor: Cursor, control: int, cluster: int) -> Component:
    """Reads as far as the payload, which runs to the cursor's end."""
    if control & HAS_TIME:
        cursor.take(4, "GBZ time")
    encrypted = bool(control & ENCRYPTED)
    if encrypted:
        cursor.byte("GBZ encryption control")
        cursor.byte("GBZ frame counter")
    flags = cursor.byte("ZCL control")
    maker = cursor.little(2, "ZCL manufacturer") if flags & HAS_MANUFACTURER else None
    cursor.byte("ZCL sequence")
    command = cursor.byte("ZCL command")
    payload, specific = cursor.data[cursor.at : cursor.end], bool(flags & SPECIFIC)
    return Component(
        cluster, command, payload, specific, encrypted, cursor.at, bool(flags & TO_CLIENT), maker
    )


def components(content: bytes, in_alert: bool = False) -> Iterator[Component]:
    cursor = Cursor(content)
    count = read_head(cursor)
    if in_alert:
        read_alert(cursor)
        count = MAX_COMPONENTS  # they run to its end, since in an alert the count is not always of components
    for _ in range(count):
        if in_alert and not cursor.left:
            break
        control, cluster, size = read_extent(cursor)
        cursor.take(size, "GBZ component")
        yield read_frame(Cursor(content, cursor.at - size, cursor.at), control, cluster)
    cursor.finish("last GBZ component")


def parse(content: bytes) -> list[Component]:
    """The components of a command or a response."""
    return list(components(content))


def encode(parts: list[Component]) -> bytes:
    content = TAG + bytes([len(parts)])
    for sequence, component in enumerate(parts):
        control = 0x01 if component.specific else 0
        if component.to_client:
            control |= 0x08
        frame = bytes([control, sequence, component.command]) + component.payload
        last = sequence == len(parts) - 1
        content += bytes([last]) + component.cluster.to_bytes(2) + len(frame).to_bytes(2) + frame
    return content
