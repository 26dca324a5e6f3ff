"""The values of the attributes and methods of COSEM's classes."""

from dataclasses import replace

from chproxyd.protocol.dlms import obis
from chproxyd.protocol.dlms.axdr import ARRAY, OCTETS
from chproxyd.protocol.fields import meanings as m
from chproxyd.protocol.fields.cosem_objects import CLASSES, obis_meaning
from chproxyd.protocol.fields.layout import Layout, array, structure
from chproxyd.protocol.fields.meanings import choices, flags, worded


def clock(name: str) -> Layout:
    return Layout(name, m.utc_time, m.cosem_clock)


def _object(name: str) -> Layout:
    return Layout(name, octets=obis_meaning)


def opaque(name: str) -> Layout:
    return Layout(name, octets=m.nothing)


def _seconds(name: str) -> Layout:
    return Layout(name, worded("{} seconds"))


def named(*names: str) -> tuple[Layout, ...]:
    return tuple(map(Layout, names))


def _numbered(first: int, *members: Layout | str) -> dict[int, Layout]:
    return {
        n: Layout(member) if isinstance(member, str) else member for n, member in enumerate(members, first)
    }


_POWER = worded("× 10^{}")
SCALER_UNIT = structure(
    "Scaler Unit",
    Layout("Scaler", _POWER),
    Layout("Unit", (obis.UNITS | {254: "other unit", 255: "count"}).get),
)
_ATTRIBUTE = Layout("Class Id", CLASSES.get), _object("Logical Name"), Layout("Attribute Index")
_CAPTURED = (*_ATTRIBUTE, Layout("Data Index"))
_SCRIPT = _object("Script Logical Name"), Layout("Script Selector")
_TIME, _DATE = Layout("Time", octets=m.cosem_time), Layout("Date", octets=m.cosem_date)
_SEASON = structure(
    "Season", Layout("Season Profile Name", octets=m.text), clock("Season Start"), opaque("Week Name")
)
_WEEK = structure(
    "Week Profile", opaque("Week Profile Name"), *named(*(f"{day} Day Id" for day in m.WEEKDAYS))
)
_DAY = structure(
    "Day Profile",
    Layout("Day Id"),
    array("Day Schedule", structure("Action", replace(_TIME, name="Start Time"), *_SCRIPT)),
)
_SCHEDULE_ENTRY = structure(
    "Entry",
    Layout("Index"),
    Layout("Enable"),
    *_SCRIPT,
    replace(_TIME, name="Switch Time"),
    Layout("Validity Window", worded("{} minutes", {0xFFFF: "always"})),
    Layout("Execution Weekdays", flags(dict(enumerate(m.WEEKDAYS)))),
    Layout("Execution Special Days"),
    replace(_DATE, name="Begin Date"),
    replace(_DATE, name="End Date"),
)
_UNIT_CHARGE = structure(
    "Unit Charge",
    structure("Charge per Unit Scaling", Layout("Commodity Scale", _POWER), Layout("Price Scale", _POWER)),
    structure("Commodity Reference", *_ATTRIBUTE),
    array("Charge Table", structure("Charge Table Element", opaque("Index"), Layout("Charge per Unit"))),
)
_CREDIT_CHARGE = structure(
    "Credit Charge",
    _object("Credit Reference"),
    _object("Charge Reference"),
    Layout(
        "Collection Configuration",
        flags(
            {
                0: "when the supply is disconnected",
                1: "in load limiting periods",
                2: "in friendly credit periods",
            }
        ),
    ),
)
_TOKEN_STATUS = structure(
    "Token Status",
    Layout(
        "Status Code",
        choices(
            "format OK",
            "authentication OK",
            "validation OK",
            "execution OK",
            "format failure",
            "authentication failure",
            "validation failure",
            "execution failure",
            "received and not yet processed",
        ),
    ),
    Layout("Data Value"),
)

DEVICE_ID = opaque("Device Id")
_DEVICES = array("Devices", structure("Device", DEVICE_ID, Layout("Hashed Link Key", hidden=True)), ARRAY)
BACKUP = structure("Backup PAN", clock("Date Time"), opaque("Extended PAN Id"), _DEVICES)
_ACTIVE_DEVICE = structure(
    "Device",
    DEVICE_ID,
    *named("Status", "Max RSSI", "Average RSSI", "Min RSSI", "Max LQI", "Average LQI", "Min LQI"),
    clock("Last Communication Date Time"),
    *named(
        "Number of Hops",
        "Transmission Failures",
        "Transmission Successes",
        "Application Version",
        "Stack Version",
    ),
)

_KEY_INFO = structure(
    "Key Info",
    Layout("Key Info Type", choices("identified key", "wrapped key", "agreed key")),
    structure(
        "Key Info Options",
        Layout("Key Parameters", octets={b"\x02": "C(0e, 2s ECC CDH)"}.get),
        opaque("Key Ciphered Data"),
    ),
)
_PROTECTION = array(
    "Protection Parameters",
    structure(
        "Protection",
        Layout(
            "Protection Type",
            choices("authentication", "encryption", "authentication and encryption", "digital signature"),
        ),
        structure(
            "Protection Options",
            opaque("Transaction Id"),
            opaque("Originator System Title"),
            opaque("Recipient System Title"),
            opaque("Other Information"),
            _KEY_INFO,
        ),
    ),
    ARRAY,
)
PROTECTED = structure("Get Protected Attributes", _PROTECTION, Layout("Protected Attributes", tag=OCTETS))
_RESTRICTION = structure(
    "Restriction",
    Layout("Restriction Type", choices("none", "by date", "by entry")),
    structure("Restriction Value", Layout("From", octets=m.cosem_clock), Layout("To", octets=m.cosem_clock)),
)

_VALUE_STATUS = Layout("Value"), SCALER_UNIT, Layout("Status")
ATTRIBUTES: dict[int, dict[int, Layout]] = {
    1: _numbered(2, "Value"),
    3: _numbered(2, "Value", SCALER_UNIT),
    4: _numbered(2, *_VALUE_STATUS, clock("Capture Time")),
    7: _numbered(
        2,
        "Buffer",
        array("Capture Objects", structure("Capture Object", *_CAPTURED)),
        _seconds("Capture Period"),
        "Sort Method",
        "Sort Object",
        "Entries in Use",
        "Profile Entries",
    ),
    8: _numbered(
        2,
        clock("Time"),
        "Time Zone",
        Layout("Status", m.clock_status),
        clock("Daylight Savings Begin"),
        clock("Daylight Savings End"),
        "Daylight Savings Deviation",
        "Daylight Savings Enabled",
        Layout(
            "Clock Base",
            choices(
                "not defined", "internal crystal", "mains 50 Hz", "mains 60 Hz", "GPS", "radio controlled"
            ),
        ),
    ),
    9: _numbered(2, "Scripts"),
    10: _numbered(2, array("Entries", _SCHEDULE_ENTRY)),
    11: _numbered(2, array("Entries", structure("Special Day", Layout("Index"), _DATE, Layout("Day Id")))),
    20: _numbered(
        2,
        "Calendar Name Active",
        array("Season Profile Active", _SEASON),
        array("Week Profile Table Active", _WEEK),
        array("Day Profile Table Active", _DAY),
        "Calendar Name Passive",
        array("Season Profile Passive", _SEASON),
        array("Week Profile Table Passive", _WEEK),
        array("Day Profile Table Passive", _DAY),
        clock("Activate Passive Calendar Time"),
    ),
    21: _numbered(
        2,
        array("Thresholds", Layout("Threshold", {0xFFFFFFFF: "no limit"}.get)),
        "Monitored Value",
        "Actions",
    ),
    22: _numbered(
        2,
        structure("Executed Script", *_SCRIPT),
        "Type",
        array("Execution Time", structure("Execution Time", _TIME, _DATE)),
    ),
    70: _numbered(
        2,
        "Output State",
        Layout("Control State", choices("disconnected", "connected", "ready for reconnection")),
        "Control Mode",
    ),
    71: _numbered(
        2,
        structure("Monitored Value", *_ATTRIBUTE),
        "Threshold Active",
        "Threshold Normal",
        "Threshold Emergency",
        _seconds("Min Over Threshold Duration"),
        _seconds("Min Under Threshold Duration"),
    ),
    104: _numbered(
        2, "Enable Disable Joining", _seconds("Join Timeout"), array("Active Devices", _ACTIVE_DEVICE)
    ),
    111: _numbered(
        2,
        structure(
            "Account Mode and Status",
            Layout("Payment Mode", choices(None, "credit", "prepayment")),
            Layout("Account Status", choices(None, "new (inactive)", "active", "closed")),
        ),
        "Current Credit in Use",
        "Current Credit Status",
        "Available Credit",
        "Amount to Clear",
        "Clearance Threshold",
        "Aggregated Debt",
        array("Credit Reference List", _object("Credit")),
        array("Charge Reference List", _object("Charge")),
        array("Credit Charge Configuration", _CREDIT_CHARGE),
        "Token Gateway Configuration",
        clock("Account Activation Time"),
        clock("Account Closure Time"),
        "Currency",
        "Low Credit Threshold",
        "Next Credit Available Threshold",
        "Max Provision",
        _seconds("Max Provision Period"),
    ),
    112: _numbered(
        2,
        "Current Credit Amount",
        "Credit Type",
        "Priority",
        "Warning Threshold",
        "Limit",
        "Credit Configuration",
        "Credit Status",
        "Preset Credit Amount",
        "Credit Available Threshold",
        clock("Period"),
    ),
    113: _numbered(
        2,
        "Total Amount Paid",
        "Charge Type",
        "Priority",
        replace(_UNIT_CHARGE, name="Unit Charge Active"),
        replace(_UNIT_CHARGE, name="Unit Charge Passive"),
        clock("Unit Charge Activation Time"),
        _seconds("Period"),
        "Charge Configuration",
        clock("Last Collection Time"),
        "Last Collection Amount",
        "Total Amount Remaining",
        Layout("Proportion", worded("{} hundredths of a percent")),
    ),
    115: _numbered(
        2, "Token", clock("Token Time"), "Token Description", "Token Delivery Method", _TOKEN_STATUS
    ),
    9000: _numbered(
        2,
        "Value Active",
        replace(SCALER_UNIT, name="Scaler Unit Active"),
        "Value Passive",
        replace(SCALER_UNIT, name="Scaler Unit Passive"),
        clock("Activate Passive Value Time"),
    ),
}
# The parameter of each method.
METHODS: dict[int, dict[int, Layout]] = {
    3: _numbered(1, "Reset"),
    4: _numbered(1, "Reset"),
    7: _numbered(1, "Reset", "Capture"),
    8: _numbered(
        1,
        "Adjust to Quarter",
        "Adjust to Measuring Period",
        "Adjust to Minute",
        "Adjust to Preset Time",
        structure(
            "Preset Adjusting Time",
            clock("Preset Time"),
            clock("Validity Interval Start"),
            clock("Validity Interval End"),
        ),
        _seconds("Shift Time"),
    ),
    9: _numbered(1, Layout("Execute", worded("script {0:04X}"))),
    20: _numbered(1, "Activate Passive Calendar"),
    30: _numbered(
        1,
        structure(
            "Get Protected Attributes",
            array("Object List", structure("Object", *_CAPTURED, _RESTRICTION)),
            _PROTECTION,
        ),
    ),
    70: _numbered(1, "Remote Disconnect", "Remote Reconnect"),
    104: _numbered(
        1,
        structure(
            "Register Device",
            DEVICE_ID,
            Layout("Key Type", choices("pre-configured link key", "install code")),
            Layout("Key"),
            Layout("Device Type"),
        ),
        opaque("Unregister Device"),
        "Unregister All Devices",
        "Backup PAN",
        structure("Restore PAN", opaque("Extended PAN Id"), _DEVICES),
    ),
    111: _numbered(1, "Activate Account", "Close Account", "Reset Account"),
    112: _numbered(1, "Update Amount", "Set Amount to Value", "Invoke Credit"),
    113: _numbered(
        1,
        "Update Unit Charge",
        "Activate Passive Unit Charge",
        "Collect",
        "Update Total Amount Remaining",
        "Set Total Amount Remaining",
    ),
    115: _numbered(1, "Enter"),
}
# What a method returns, by class and method.
RETURNS = {(30, 1): PROTECTED, (104, 4): BACKUP, (115, 1): _TOKEN_STATUS}
SELECTORS = {
    1: structure(
        "Range",
        structure("Restricting Object", *_CAPTURED),
        clock("From Value"),
        clock("To Value"),
        array("Selected Values", structure("Column", *_CAPTURED)),
    ),
    2: structure("Entries", *named("From Entry", "To Entry", "From Selected Value", "To Selected Value")),
}
