"""Reads the few fields of the commands and alerts in a hub exchange that its check depends on."""

import re

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import access, axdr, notification
from chproxyd.protocol.gbcs import der, gbz

SIGNING, AGREEMENT = 0x80, 0x08  # X.509's digitalSignature and keyAgreement bits
RECOVERY_ROLE = 1
GSME, ESME, GPF = 0, 1, 3  # device types; higher numbers are not meters or hub functions

# For each ZigBee command that can be future-dated: where its start time is in its payload.
_START_TIMES = {
    (0x0707, 0x00): 12,  # PublishCalendar
    (0x0700, 0x02): 4,  # PublishConversionFactor
    (0x0700, 0x04): 12,  # PublishTariffInformation
    (0x0700, 0x05): 8,  # PublishPriceMatrix
    (0x0705, 0x03): 4,  # EmergencyCreditSetup
}
NOW, CANCEL = 0, 0xFFFFFFFE  # and FFFFFFFF

# Device id: its key hash (CHF) or its type (GPF), which are compared and never shown.
DeviceLog = dict[str, object]


def chf_log(content: bytes) -> DeviceLog:
    """From CS14's alert or CCS03's command."""
    if content.startswith(notification.TAG):
        values = [notification.read(Cursor(content)).body]
    else:
        values = access.parse_request(content).data
    while values and values[-1].tag == axdr.STRUCTURE:
        values = list(values[-1].items)
    if not values or values[-1].tag != axdr.ARRAY:
        raise ProtocolError("it has no device log")
    log: DeviceLog = {}
    for entry in values[-1].items:
        if not entry.items or not isinstance(device := entry.items[0].value, bytes):
            raise ProtocolError("a device log entry has no device id")
        log[device.hex().upper()] = entry.items[1:]
    return log


def gpf_log(content: bytes) -> DeviceLog:
    """From GCS62's alert or GCS59's command."""
    return {entry[0].value.hex().upper(): int(entry[1]) for entry in der.parse(content)[-1].items()}


def joined(content: bytes) -> tuple[str, int]:
    """The other device in a join, and its type."""
    root = der.parse(content)
    return root[1].value.hex().upper(), int(root[2])


def unjoined(content: bytes) -> str:
    return der.parse(content).value.hex().upper()


def key_usage(content: bytes) -> int:
    """Of the key that CS02c issues, or of the certificate that CS02d carries."""
    root = der.parse(content)
    if root[0].tag == der.BIT_STRING:
        return int.from_bytes(root[0].value[1:2])
    extension = re.search(rb"\x06\x03\x55\x1d\x0f(?:\x01\x01.)?\x04.\x03..(.)", content, re.DOTALL)
    if extension is None:
        raise ProtocolError("the certificate has no key usage")
    return extension[1][0]


def roles_asked(content: bytes) -> list[int]:
    """Whose credentials CS02a asks for."""
    return [int(role) for role in der.parse(content)[-1].items()]


def start_time(content: bytes) -> int:
    """NOW, a future date in ZigBee's seconds, or CANCEL and above."""
    for component in gbz.parse(content):
        if (at := _START_TIMES.get((component.cluster, component.command))) is not None:
            return Cursor(component.payload, at).little(4, "start time")
    return NOW
