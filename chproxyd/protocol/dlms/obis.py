"""OBIS codes, names for the common ones, and units."""

import re

UNITS = {
    1: "a",
    2: "mo",
    3: "wk",
    4: "d",
    5: "h",
    6: "min",
    7: "s",
    8: "°",
    9: "°C",
    10: "currency",
    11: "m",
    12: "m/s",
    13: "m³",
    14: "m³",
    15: "m³/h",
    16: "m³/h",
    17: "m³/d",
    18: "m³/d",
    19: "l",
    20: "kg",
    21: "N",
    22: "Nm",
    23: "Pa",
    24: "bar",
    25: "J",
    26: "J/h",
    27: "W",
    28: "VA",
    29: "var",
    30: "Wh",
    31: "VAh",
    32: "varh",
    33: "A",
    34: "C",
    35: "V",
    36: "V/m",
    37: "F",
    38: "Ω",
    44: "Hz",
    52: "K",
    56: "%",
    57: "Ah",
    70: "dBm",
    254: "",
    255: "",
}

# By groups C, D and E.
_ABSTRACT = {
    (1, 0, 0): "Clock",
    (25, 9, 0): "Push setup",
    (42, 0, 0): "Logical device name",
    (96, 1, 0): "Meter serial number",
    (96, 1, 1): "Device id 2",
    (96, 1, 7): "Meter type",
    (96, 3, 10): "Disconnect control",
    (96, 13, 0): "Consumer message",
    (96, 14, 0): "Current tariff",
    (0, 2, 129): "List version",
    (0, 0, 5): "Meter id",
}
_FLOWS = {
    1: ("Active", "import"),
    2: ("Active", "export"),
    3: ("Reactive", "import"),
    4: ("Reactive", "export"),
}
_FLOWS |= {4 + n: ("Reactive", f"Q{n}") for n in (1, 2, 3, 4)} | {
    9: ("Apparent", "import"),
    10: ("Apparent", "export"),
}
_QUANTITIES = {11: "Current", 12: "Voltage", 13: "Power factor", 14: "Frequency"}


def text(code: bytes) -> str:
    return "{}-{}:{}.{}.{}.{}".format(*code)


def parse(written: str) -> bytes:
    """From 1-0:1.8.0, 1-0:1.8.0.255, 1.0.1.8.0.255 or twelve hex digits."""
    if re.fullmatch("[0-9A-Fa-f]{12}", written):
        return bytes.fromhex(written)
    if re.fullmatch(r"[0-9]{1,3}([-:.*][0-9]{1,3}){4,5}", written):
        groups = [*map(int, re.split("[-:.*]", written)), 255][:6]
        if max(groups) <= 255:
            return bytes(groups)
    raise ValueError(f"expected an OBIS code such as 1-0:1.8.0.255, got {written!r}")


def name(code: bytes) -> str | None:
    medium, _, c, d, e, _ = code
    if (c, d, e) in _ABSTRACT and (medium == 0 or c in (0, 96)):
        return _ABSTRACT[c, d, e]
    if medium == 0 and (c, d) == (24, 2):
        return "M-Bus meter reading"
    phase, quantity = divmod(c, 20)
    if medium != 1 or phase > 3 or d not in (7, 8) or (d == 7 and e):
        return None
    where = f" L{phase}" if phase else ""
    if quantity in _FLOWS:
        kind, direction = _FLOWS[quantity]
        tariff = f", tariff {e}" if e else ""
        return f"{kind} {'power' if d == 7 else 'energy'} {direction}{where}{tariff}"
    return _QUANTITIES[quantity] + where if d == 7 and quantity in _QUANTITIES else None
