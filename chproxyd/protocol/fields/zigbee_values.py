"""ZigBee Smart Energy's enumerations and bitmaps, its clusters, and their attributes."""

from chproxyd.protocol.fields.meanings import choices, flags, subfields, utc_time, worded
from chproxyd.protocol.fields.tree import OfNumber

BASIC, PRICE, METERING, MESSAGING = 0x0000, 0x0700, 0x0702, 0x0703
PREPAYMENT, CALENDAR, DEVICE_MANAGEMENT, EVENTS = 0x0705, 0x0707, 0x0708, 0x0709
CLUSTERS = {
    BASIC: "Basic",
    PRICE: "Price",
    0x0701: "Demand Response and Load Control",
    METERING: "Metering",
    MESSAGING: "Messaging",
    0x0704: "Tunneling",
    PREPAYMENT: "Prepayment",
    CALENDAR: "Calendar",
    DEVICE_MANAGEMENT: "Device Management",
    EVENTS: "Events",
}
_STARTS = {0: "now", 0xFFFFFFFE: "never: a cancellation", 0xFFFFFFFF: "never: a cancellation"}


def start_time(seconds: int) -> str | None:
    return _STARTS.get(seconds) or utc_time(seconds)


def debt_start_time(seconds: int) -> str | None:
    return "unchanged" if seconds == 0xFFFFFFFF else start_time(seconds)


def limit_time(seconds: int) -> str | None:
    return "no limit" if seconds == 0xFFFFFFFF else utc_time(seconds)


LOW, HIGH = 0x0F, 0xF0
UNIT = choices(
    "kWh or kW",
    "m³ or m³/h",
    "ft³ or ft³/h",
    "ccf or ccf/h",
    "US gallons",
    "imperial gallons",
    "BTU",
    "litres",
)
CURRENCY = {826: "GBP", 978: "EUR"}.get
DECIMALS = subfields((HIGH, worded("{} decimal places")))
CALORIFIC_UNIT = choices(None, "MJ/m³", "MJ/kg")
TARIFF = choices("delivered", "received", "delivered and received")
TARIFF_TYPE = subfields((LOW, TARIFF))
SCHEME = choices(
    "time of use",
    "block",
    "block and time of use, common thresholds",
    "block and time of use, thresholds by tier",
)
DURATION_TYPE = subfields(
    (LOW, choices("minutes", "days", "weeks", "months")),
    (HIGH, choices("from the start of one", "from the end of one", "from the time given")),
)
SUPPLY = choices("off", "off and armed", "on", "unchanged")
SAMPLE_TYPE = choices(
    "consumption delivered",
    "consumption received",
    "reactive delivered",
    "reactive received",
    "instantaneous demand",
)
SNAPSHOT_CAUSE = flags(
    {
        0: "general",
        1: "end of billing period",
        2: "end of block period",
        3: "change of tariff information",
        4: "change of price matrix",
        5: "change of block thresholds",
        6: "change of calorific value",
        7: "change of conversion factor",
        8: "change of calendar",
        9: "critical peak pricing",
        10: "manually triggered",
        11: "end of resolve period",
        12: "change of tenancy",
        13: "change of supplier",
        14: "change of meter mode",
        15: "debt payment",
        16: "scheduled",
        17: "firmware download",
        18: "top-up addition",
        19: "debt or credit addition",
    }
)
SNAPSHOT_TYPE = {
    0: "time of use, delivered",
    1: "time of use, received",
    2: "block and tier, delivered",
    3: "block and tier, received",
    4: "time of use, delivered, no billing",
    5: "time of use, received, no billing",
    6: "block and tier, delivered, no billing",
    7: "block and tier, received, no billing",
    128: "data unavailable",
}.get
PAYMENT_CONTROL = flags(
    {
        0: "disconnection enabled",
        1: "prepayment enabled",
        2: "credit management enabled",
        4: "credit display enabled",
        6: "account in units",
        7: "contactor fitted",
        8: "standing charge configuration",
        9: "emergency standing charge configuration",
        10: "debt configuration",
        11: "emergency debt configuration",
    }
)
ORIGIN = choices("energy service interface", "meter", "in-home display")
TOP_UP_RESULT = {
    0: "accepted",
    1: "rejected: invalid top-up",
    2: "rejected: duplicate top-up",
    3: "rejected: error",
    4: "rejected: maximum credit reached",
    5: "rejected: keypad locked",
    6: "rejected: top-up value too large",
    16: "accepted: supply enabled",
    17: "accepted: supply disabled",
    18: "accepted: supply armed",
}.get
DEBT_METHOD = choices("time-based", "percentage-based", "catch-up")
DEBT_AMOUNT_TYPE = choices(*(f"debt {n}, {how}" for n in (1, 2, 3) for how in ("absolute", "incremental")))
DEBT_FREQUENCY = choices("hourly", "daily", "weekly", "monthly", "quarterly")
DEBT_TYPE = {0: "debt 1", 1: "debt 2", 2: "debt 3", 0xFF: "all debts"}.get
CALENDAR_TYPE = choices(
    "delivered", "received", "delivered and received", "friendly credit", "auxiliary load switch"
)
LOG = choices(
    "all logs", "tamper log", "fault log", "general event log", "security event log", "network event log"
)
EVENT_CONFIGURATION = subfields(
    (
        0x07,
        choices(
            "not logged",
            "logged as tamper",
            "logged as fault",
            "logged as general",
            "logged as security",
            "logged as network",
        ),
    ),
    (0x78, flags({0: "pushed to the WAN", 1: "pushed to the HAN", 2: "ZigBee alarm", 3: "physical alarm"})),
)
CHANGE_CONTROL = subfields(
    (
        0x67FF,
        flags(
            {
                0: "snapshot before",
                1: "snapshot after",
                2: "reset credit register",
                3: "reset debt register",
                4: "reset billing period",
                5: "clear tariff plan",
                6: "clear standing charge",
                7: "block historical load profile",
                8: "clear historical load profile",
                9: "clear consumer's IHD data",
                10: "clear supplier's IHD data",
                13: "clear transaction log",
                14: "clear prepayment data",
            }
        ),
    ),
    (0x1800, choices("supply off", "supply off and armed", "supply on", "supply unchanged")),
)
MESSAGE_CONTROL = subfields(
    (0x03, choices("normal transmission", "normal and inter-PAN transmission", "inter-PAN transmission")),
    (0x0C, choices("low importance", "medium importance", "high importance", "critical")),
    (0xF0, flags({1: "enhanced confirmation required", 3: "confirmation required"})),
)
SECONDS, TENTHS = worded("{} seconds"), worded("{} tenths of a second")
MINUTES = worded("{} minutes", {0xFFFF: "until changed"})

_DEBT = {
    0: "Debt Label",
    1: "Debt Amount",
    2: "Debt Recovery Method",
    3: "Debt Recovery Start Time",
    4: "Debt Recovery Collection Time",
    6: "Debt Recovery Frequency",
    7: "Debt Recovery Amount",
    9: "Debt Recovery Top Up Percentage",
}
ATTRIBUTES: dict[int, dict[int, str]] = {
    BASIC: {
        0x0000: "ZCL Version",
        0x0001: "Application Version",
        0x0002: "Stack Version",
        0x0003: "HW Version",
        0x0004: "Manufacturer Name",
        0x0005: "Model Identifier",
        0x0006: "Date Code",
        0x0007: "Power Source",
    },
    PRICE: {
        **{0x0100 + n: f"Block {n + 1} Threshold" for n in range(15)},
        0x0200: "Start of Block Period",
        0x0201: "Block Period Duration",
        0x0202: "Threshold Multiplier",
        0x0203: "Threshold Divisor",
        0x0300: "Commodity Type",
        0x0301: "Standing Charge",
        0x0302: "Conversion Factor",
        0x0303: "Conversion Factor Trailing Digit",
        0x0304: "Calorific Value",
        0x0305: "Calorific Value Unit",
        0x0306: "Calorific Value Trailing Digit",
        **{0x0400 + n: f"No Tier Block {n + 1} Price" for n in range(16)},
        **{
            0x0400 + 16 * tier + n: f"Tier {tier} Block {n + 1} Price"
            for tier in range(1, 16)
            for n in range(16)
        },
        0x0610: "Tariff Label",
        0x0611: "Number of Price Tiers in Use",
        0x0612: "Number of Block Thresholds in Use",
        0x0613: "Tier Block Mode",
        0x0615: "Unit of Measure",
        0x0616: "Currency",
        0x0617: "Price Trailing Digits",
    },
    METERING: {
        0x0000: "Current Summation Delivered",
        0x0001: "Current Summation Received",
        0x0014: "Supply Status",
        **{0x0100 + 2 * n: f"Current Tier {n + 1} Summation Delivered" for n in range(48)},
        0x0200: "Status",
        0x0201: "Remaining Battery Life",
        0x0205: "Remaining Battery Life in Days",
        0x0206: "Current Meter Id",
        0x0300: "Unit of Measure",
        0x0301: "Multiplier",
        0x0302: "Divisor",
        0x0303: "Summation Formatting",
        0x0306: "Metering Device Type",
        0x0307: "Site Id",
        0x0308: "Meter Serial Number",
        0x0311: "Customer Id Number",
        0x0400: "Instantaneous Demand",
        0x0607: "Supply Tamper State",
        0x0608: "Supply Depletion State",
        0x0609: "Supply Uncontrolled Flow State",
        **{0x0700 + n: f"Current No Tier Block {n + 1} Summation Delivered" for n in range(16)},
        0x0A00: "Bill to Date Delivered",
        0x0B10: "Uncontrolled Flow Threshold",
        0x0B11: "Uncontrolled Flow Threshold Unit of Measure",
        0x0B12: "Uncontrolled Flow Multiplier",
        0x0B13: "Uncontrolled Flow Divisor",
        0x0B14: "Flow Stabilisation Period",
        0x0B15: "Flow Measurement Period",
    },
    PREPAYMENT: {
        0x0000: "Payment Control Configuration",
        0x0001: "Credit Remaining",
        0x0002: "Emergency Credit Remaining",
        0x0003: "Credit Status",
        0x0004: "Credit Remaining Time Stamp",
        0x0005: "Accumulated Debt",
        0x0006: "Overall Debt Cap",
        0x0010: "Emergency Credit Limit",
        0x0011: "Emergency Credit Threshold",
        0x0020: "Total Credit Added",
        0x0021: "Max Credit Limit",
        0x0022: "Max Credit Per Top Up",
        0x0030: "Friendly Credit Warning",
        0x0031: "Low Credit Warning Level",
        0x0040: "Cut Off Value",
        **{0x0200 + 16 * debt + n: f"{name} {debt}" for debt in (1, 2, 3) for n, name in _DEBT.items()},
    },
}
ATTRIBUTE_MEANINGS: dict[tuple[int, int], OfNumber] = {
    (PRICE, 0x0303): DECIMALS,
    (PRICE, 0x0305): CALORIFIC_UNIT,
    (PRICE, 0x0306): DECIMALS,
    (PRICE, 0x0615): UNIT,
    (PRICE, 0x0616): CURRENCY,
    (PRICE, 0x0617): DECIMALS,
    **{(METERING, attribute): SUPPLY for attribute in (0x0014, 0x0607, 0x0608, 0x0609)},
    (METERING, 0x0300): UNIT,
    (METERING, 0x0B11): UNIT,
    (METERING, 0x0B14): TENTHS,
    (METERING, 0x0B15): SECONDS,
    (PREPAYMENT, 0x0000): PAYMENT_CONTROL,
    **{(PREPAYMENT, 0x0202 + 16 * debt): DEBT_METHOD for debt in (1, 2, 3)},
    **{(PREPAYMENT, 0x0206 + 16 * debt): DEBT_FREQUENCY for debt in (1, 2, 3)},
}
