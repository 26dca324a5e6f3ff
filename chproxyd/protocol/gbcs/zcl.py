"""The ZigBee Cluster Library's general commands, which every cluster shares: their statuses and typed values."""

from chproxyd.protocol.cursor import Cursor

READ_ATTRIBUTES, READ_ATTRIBUTES_RESPONSE = 0x00, 0x01
STATUSES = {
    0x00: "SUCCESS",
    0x01: "FAILURE",
    0x7E: "NOT_AUTHORIZED",
    0x7F: "RESERVED_FIELD_NOT_ZERO",
    0x80: "MALFORMED_COMMAND",
    0x81: "UNSUP_CLUSTER_COMMAND",
    0x82: "UNSUP_GENERAL_COMMAND",
    0x83: "UNSUP_MANUF_CLUSTER_COMMAND",
    0x84: "UNSUP_MANUF_GENERAL_COMMAND",
    0x85: "INVALID_FIELD",
    0x86: "UNSUPPORTED_ATTRIBUTE",
    0x87: "INVALID_VALUE",
    0x88: "READ_ONLY",
    0x89: "INSUFFICIENT_SPACE",
    0x8A: "DUPLICATE_EXISTS",
    0x8B: "NOT_FOUND",
    0x8D: "INVALID_DATA_TYPE",
    0x8F: "WRITE_ONLY",
    0x92: "INCONSISTENT",
    0x93: "ACTION_DENIED",
    0x94: "TIMEOUT",
    0xC0: "HARDWARE_FAILURE",
    0xC1: "SOFTWARE_FAILURE",
    0xC2: "CALIBRATION_ERROR",
    0xC3: "UNSUPPORTED_CLUSTER",
}
SIGNED, OCTET_STRING, CHARACTER_STRING, DATE, UTC_TIME = range(0x28, 0x30), 0x41, 0x42, 0xE1, 0xE2
NUMBERS = {0x10, *range(0x18, 0x32), UTC_TIME, 0xE8, 0xE9}
_FAMILIES = {0x08: "data", 0x18: "bitmap", 0x20: "uint", 0x28: "int"}
# Type: its name and its size. A string carries its own size.
TYPES: dict[int, tuple[str, int | None]] = {
    **{first + n: (f"{name}{8 * n + 8}", n + 1) for first, name in _FAMILIES.items() for n in range(8)},
    0x10: ("boolean", 1),
    0x30: ("enum8", 1),
    0x31: ("enum16", 2),
    0x38: ("semi-precision float", 2),
    0x39: ("single-precision float", 4),
    0x3A: ("double-precision float", 8),
    OCTET_STRING: ("octet string", None),
    CHARACTER_STRING: ("character string", None),
    0xE0: ("time of day", 4),
    DATE: ("date", 4),
    UTC_TIME: ("UTC time", 4),
    0xE8: ("cluster id", 2),
    0xE9: ("attribute id", 2),
    0xF0: ("IEEE address", 8),
    0xF1: ("security key", 16),
}


def read_string(cursor: Cursor, what: str) -> bytes:
    """A length of FF means that there is no string."""
    return cursor.take(cursor.byte(what) % 0xFF, what)


def read_default_response(cursor: Cursor) -> tuple[int, int]:
    """The command that it answers, and the status."""
    return cursor.byte("command answered"), cursor.byte("status")


def read_attribute(cursor: Cursor) -> tuple[int, int, int | None]:
    """An attribute's id and status; and after success its type, which the value follows."""
    attribute, status = cursor.little(2, "attribute id"), cursor.byte("status")
    return attribute, status, None if status else cursor.byte("attribute type")


def read_value(cursor: Cursor, kind: int) -> bytes:
    """A value of an unknown type has no known end, so it takes all that is left."""
    size = TYPES[kind][1] if kind in TYPES else cursor.left
    return read_string(cursor, "string") if size is None else cursor.take(size, "attribute")
