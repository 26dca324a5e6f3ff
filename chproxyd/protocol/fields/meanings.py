"""What a number or a string of bytes means, in words: times, enumerations and bitmaps."""

import datetime
from collections.abc import Mapping

from chproxyd.protocol.fields.tree import OfNumber
from chproxyd.protocol.gbcs.names import ALERTS, MESSAGES

WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_EPOCH = datetime.datetime(2000, 1, 1)
_MONTHS = {0xFD: "(end of summer time)", 0xFE: "(start of summer time)"}
_DAYS = {0xFD: "(second last)", 0xFE: "(last)"}
_SPECIAL_CLOCKS = {bytes(9): "now", b"\xff" * 9: "never, or not specified"}


def choices(*names: str | None) -> OfNumber:
    """An enumeration that counts from 0."""
    return dict(enumerate(names)).get


def flags(names: Mapping[int, str]) -> OfNumber:
    """A bitmap, from the name of each bit."""

    def meaning(value: int) -> str:
        bits = [bit for bit, digit in enumerate(reversed(f"{abs(value):b}")) if digit == "1"]
        return ", ".join(names.get(bit, f"bit {bit}") for bit in bits) or "none"

    return meaning


def subfields(*parts: tuple[int, OfNumber]) -> OfNumber:
    """Several numbers in one, from the mask and the meaning of each."""

    def meaning(value: int) -> str:
        numbers = [((value & mask) // (mask & -mask), words) for mask, words in parts]
        texts = [words(number) or str(number) for number, words in numbers]
        return ", ".join(text for text in texts if text != "none") or "none"

    return meaning


def worded(template: str, special: Mapping[int, str] | None = None) -> OfNumber:
    """Such as "{} seconds"."""
    return lambda value: (special or {}).get(value) or template.format(value)


def first_bit_lowest(octets: bytes, bits: int) -> int:
    """DLMS and ASN.1 number the bits of a bit string from the left."""
    return int(bit_text(octets, bits)[::-1] or "0", 2)


def bit_text(octets: bytes, bits: int) -> str:
    return f"{int.from_bytes(octets):0{8 * len(octets)}b}"[:bits]


def nothing(octets: bytes) -> None:
    """For bytes that mean no more than their hex."""


def text(octets: bytes) -> str | None:
    return octets.decode() if octets and octets.isascii() and octets.decode().isprintable() else None


def alert(code: int) -> str:
    return f"{code:04X} {ALERTS.get(code, '')}".rstrip()


def message_code(code: int) -> str:
    return " ".join([f"{code:04X}", *filter(None, MESSAGES.get(code, ()))])


def utc_time(seconds: int) -> str | None:
    """ZigBee's time, which GBCS's DLMS logs use too."""
    if not 0 <= seconds <= 0xFFFFFFFF:
        return None
    return f"{_EPOCH + datetime.timedelta(seconds=seconds)} UTC"


def minute_of_day(minutes: int) -> str:
    return "{:02}:{:02}".format(*divmod(minutes, 60))


def _date(year: int | None, month: int, day: int, weekday: int) -> str:
    """A star stands for any."""
    parts = "*" if year is None else f"{year:04}", _MONTHS.get(month, _two(month)), _DAYS.get(day, _two(day))
    return "-".join(parts) + (f" {WEEKDAYS[weekday - 1]}" if 1 <= weekday <= 7 else "")


def _two(number: int) -> str:
    return "*" if number == 0xFF else f"{number:02}"


def zigbee_date(octets: bytes) -> str | None:
    if len(octets) != 4:
        return None
    return _date(None if octets[0] == 0xFF else 1900 + octets[0], *octets[1:])


def cosem_date(octets: bytes) -> str | None:
    if len(octets) != 5:
        return None
    year = int.from_bytes(octets[:2])
    return _date(None if year == 0xFFFF else year, *octets[2:])


def cosem_time(octets: bytes) -> str | None:
    if len(octets) != 4:
        return None
    return ":".join(map(_two, octets[:3])) + (f".{octets[3]:02}" if 0 < octets[3] < 100 else "")


clock_status = flags(
    {0: "invalid", 1: "doubtful", 2: "different clock base", 3: "invalid status", 7: "summer time"}
)


def cosem_clock(octets: bytes) -> str | None:
    if len(octets) != 12:
        return None
    words = [_SPECIAL_CLOCKS.get(octets[:9]) or f"{cosem_date(octets[:5])} {cosem_time(octets[5:9])}"]
    if (deviation := int.from_bytes(octets[9:11], signed=True)) != -0x8000:
        words.append(f"deviation {deviation} minutes")
    if octets[11] not in (0, 0xFF):
        words.append(f"clock status: {clock_status(octets[11])}")
    return ", ".join(words)


integrity_warning = choices(
    "other",
    "non-volatile memory error",
    "program execution error",
    "program storage error",
    "RAM error",
    "unexpected hardware reset",
    "watchdog error",
    "metrology firmware verification failure",
    "measurement fault",
    "unspecified operational integrity error",
)
