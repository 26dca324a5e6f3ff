"""Finds the readings in a push's body, however it names them."""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from chproxyd.protocol.dlms import axdr, obis
from chproxyd.protocol.dlms.axdr import CONTAINERS, Data
from chproxyd.protocol.dlms.notification import clock_text

DEMAND_REGISTER, PUSH_SETUP = 5, 40


@dataclass(frozen=True)
class Reading:
    code: bytes | None
    data: Data
    scaler: int | None = None
    unit: str | None = None
    attribute: int = 2

    @property
    def value(self) -> Any:
        """A number is exact decimal text: scaled if there is a scaler, and never by a guess."""
        value = self.data.value
        if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
            return f"{Decimal(_number_text(self.data)).scaleb(self.scaler or 0):f}"
        if isinstance(value, bytes):
            text = value.rstrip(b"\0").decode("latin-1")
            is_text = self.data.tag == axdr.OCTETS and text and text.isascii() and text.isprintable()
            return text if is_text else clock_text(value) or plain(self.data)
        return value.rstrip("\0") if isinstance(value, str) else plain(self.data)


@dataclass(frozen=True)
class PushObject:
    """One entry of a push object list: a meter's own, or a user's."""

    code: bytes
    attribute: int = 2
    scaler: int | None = None
    unit: str | None = None
    class_id: int = 0

    @classmethod
    def parse(cls, line: str) -> "PushObject":
        """From OBIS[/attribute] [scaler [unit]]."""
        first, *rest = line.replace(",", " ").replace(";", " ").replace("−", "-").split() or [""]
        code, _, attribute = first.partition("/")
        try:
            numbers = int(attribute or 2), int(rest[0]) if rest else None
        except ValueError:
            numbers = None
        if numbers is None or len(rest) > 2 or abs(numbers[1] or 0) > 127:
            raise ValueError(
                f"expected OBIS[/attribute] [scaler [unit]], such as 1-0:1.8.0.255 -1 Wh, got {line!r}"
            )
        return cls(obis.parse(code), *numbers, rest[1] if len(rest) > 1 else None)


def plain(data: Data) -> Any:
    """The value as JSON can hold it."""
    if data.tag in CONTAINERS:
        return [plain(item) for item in data.items]
    if isinstance(data.value, float):
        return float(_number_text(data)) if math.isfinite(data.value) else str(data.value)
    return data.value.hex().upper() if isinstance(data.value, bytes) else data.value


def _number_text(data: Data) -> str:
    if isinstance(data.value, float) and len(data.packed()) == 4:
        for digits in range(1, 9):  # the shortest decimal that is this float32
            text = f"{data.value:.{digits}g}"
            if abs(float(text)) < 3.4028235e38 and struct.pack(">f", float(text)) == data.packed():
                return text
    return repr(data.value)


def readings(body: Data, objects: Sequence[PushObject] = ()) -> tuple[list[Reading], str | None]:
    """The readings, and a warning if `objects` does not fit them."""
    items = body.items if body.tag in CONTAINERS else (body,)
    own = _capture_objects(items[0]) if items else []
    if own and len(own) in (len(items), len(items) - 1):  # the list usually names itself first
        found = _listed(own[len(own) - len(items) + 1 :], items[1:])
    else:
        found = list(_walk(items))
        named = {reading.code for reading in found} - {None}
        # A bare value can be an OBIS code too: a list often starts with the push setup's own logical name.
        flat = all(item.tag not in CONTAINERS or _scaler_unit(item) for item in items)
        if len(objects) == len(items) and (not named or (flat and not named >= {o.code for o in objects})):
            found = _listed(objects, items)
        elif objects and not named:
            if len(objects) != len(found):
                return found, f"the object list has {len(objects)} entries and the push {len(found)} values"
            found = [
                replace(r, code=o.code, attribute=o.attribute) for r, o in zip(found, objects, strict=True)
            ]
    if objects and not {o.code for o in objects} & {reading.code for reading in found}:
        return found, "the push names its own values, and the object list has none of them"
    given = {(o.code, o.attribute): o for o in objects if o.scaler is not None}
    for at, reading in enumerate(found):
        if (
            reading.code
            and reading.scaler is None
            and (own_scaler := given.get((reading.code, reading.attribute)))
        ):
            found[at] = replace(reading, scaler=own_scaler.scaler, unit=own_scaler.unit)
    return found, None


def _is_code(data: Data) -> bool:
    """The first group is a medium, 0 to 15, which tells a code from six characters of text."""
    return (
        data.tag == axdr.OCTETS
        and isinstance(data.value, bytes)
        and len(data.value) == 6
        and data.value[0] < 16
    )


def _scaler_unit(data: Data) -> dict[str, Any] | None:
    if data.tag != axdr.STRUCTURE or [item.tag for item in data.items] != [axdr.INTEGER, axdr.ENUM]:
        return None
    scaler, unit = map(plain, data.items)
    return {"scaler": scaler, "unit": obis.UNITS.get(unit, f"unit {unit}") or None}


def _capture_objects(data: Data) -> list[PushObject]:
    shape = [axdr.LONG_UNSIGNED, axdr.OCTETS, axdr.INTEGER, axdr.LONG_UNSIGNED]
    if not all(
        [i.tag for i in entry.items[:4]] == shape and _is_code(entry.items[1]) for entry in data.items
    ):
        return []
    entries = [plain(entry) for entry in data.items]
    return [PushObject(bytes.fromhex(entry[1]), entry[2], class_id=entry[0]) for entry in entries]


def _listed(objects: Sequence[PushObject], items: Sequence[Data]) -> list[Reading]:
    pairs = list(zip(objects, items, strict=True))
    scalers = {named.code: scaler for named, data in pairs if (scaler := _scaler_unit(data))}
    found = []
    for named, data in pairs:
        is_value = named.attribute == 2 or (named.class_id, named.attribute) == (DEMAND_REGISTER, 3)
        scaler = scalers.get(named.code) if is_value else None
        if len(data.items) == 2 and _scaler_unit(data.items[1]):
            data, scaler = data.items[0], _scaler_unit(data.items[1])
        if named.class_id != PUSH_SETUP and not _scaler_unit(data):
            found.append(Reading(named.code, data, attribute=named.attribute, **scaler or {}))
    return found


def _walk(items: Sequence[Data]) -> Iterator[Reading]:
    """A code names the value after it, and a scaler and unit belong to the value before them."""
    at = 0
    while at < len(items):
        code = None
        if _is_code(items[at]) and at + 1 < len(items):
            code, at = bytes.fromhex(plain(items[at])), at + 1
        data, at = items[at], at + 1
        if code and len(data.items) == 2 and (scaler := _scaler_unit(data.items[1])):
            yield Reading(code, data.items[0], **scaler)
        elif data.tag in CONTAINERS and not code:
            yield from _walk(data.items)
        elif at < len(items) and (scaler := _scaler_unit(items[at])):
            at += 1
            yield Reading(code, data, **scaler)
        elif code or data.tag != axdr.NULL:
            yield Reading(code, data)
