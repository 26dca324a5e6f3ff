"""GBZ content: ZigBee commands, each in a component."""

from dataclasses import dataclass

from chproxyd.protocol.cursor import Cursor

TAG = b"\x01\x09"
DEFAULT_RESPONSE = 0x0B


@dataclass(frozen=True)
class Component:
    cluster: int
    command: int
    payload: bytes
    specific: bool = True  # to its cluster, rather than one of ZigBee's general commands
    encrypted: bool = False
    at: int = 0  # of the payload, in the content


def parse(content: bytes) -> list[Component]:
    """The components of a command or a response."""
    cursor = Cursor(content)
    cursor.expect(TAG, "GBZ profile")
    components = []
    for _ in range(cursor.byte("GBZ component count")):
        control = cursor.byte("GBZ control")
        cluster = cursor.number(2, "GBZ cluster")
        body = cursor.take(cursor.number(2, "GBZ length"), "GBZ component")
        frame = Cursor(content, cursor.at - len(body), cursor.at)
        if control & 0x10:
            frame.take(4, "GBZ time")
        encrypted = bool(control & 0x02)
        if encrypted:
            frame.take(2, "GBZ encryption header")
        frame_control = frame.byte("ZCL control")
        frame.take(3 if frame_control & 0x04 else 1, "ZCL sequence")
        command = frame.byte("ZCL command")
        payload = content[frame.at : frame.end]
        components.append(Component(cluster, command, payload, bool(frame_control & 1), encrypted, frame.at))
    cursor.finish("last GBZ component")
    return components


def encode(components: list[Component]) -> bytes:
    content = TAG + bytes([len(components)])
    for sequence, component in enumerate(components):
        frame = bytes([0x01 if component.specific else 0x08, sequence, component.command]) + component.payload
        last = sequence == len(components) - 1
        content += bytes([last]) + component.cluster.to_bytes(2) + len(frame).to_bytes(2) + frame
    return content
