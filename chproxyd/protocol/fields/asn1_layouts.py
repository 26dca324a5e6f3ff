"""The content of each ASN.1 message. Members are matched by tag and in order, so any of them may be left out."""

from dataclasses import replace

from chproxyd.protocol.fields import meanings
from chproxyd.protocol.fields.certificates import CERTIFICATE, REQUEST, key_usage
from chproxyd.protocol.fields.layout import Layout, array, structure
from chproxyd.protocol.fields.meanings import choices
from chproxyd.protocol.fields.tree import OfNumber
from chproxyd.protocol.gbcs.der import BIT_STRING, ENUMERATED, INTEGER, NULL, OCTETS, SEQUENCE, TIME
from chproxyd.protocol.gbcs.message import ALERT, COMMAND, RESPONSE
from chproxyd.protocol.gbcs.names import use_case


def _number(name: str, meaning: OfNumber | None = None, tag: int = INTEGER) -> Layout:
    return Layout(name, meaning or choices(), tag=tag)


def _octets(name: str, tag: int = OCTETS) -> Layout:
    return Layout(name, octets=meanings.nothing, tag=tag)


def _sequence(name: str, *members: Layout, tag: int = SEQUENCE) -> Layout:
    return structure(name, *members, tag=tag)


def _list(name: str, each: Layout, tag: int = SEQUENCE) -> Layout:
    return array(name, each, tag)


def _code(*failures: str) -> Layout:
    return _number("Response Code", choices("success", *failures))


_ROLES = (
    "root",
    "recovery",
    "supplier",
    "network operator",
    "access control broker",
    "transitional change of supplier",
)
_ROLE = _number(
    "Remote Party Role",
    (dict(enumerate([*_ROLES, "WAN provider", "issuing authority", "load controller"])) | {127: "other"}).get,
)
_MODE = _number(
    "Credentials Replacement Mode",
    choices(
        "root by supplier",
        "root by WAN provider",
        "supplier by supplier",
        "network operator by network operator",
        "access control broker by access control broker",
        "WAN provider by WAN provider",
        "transitional change of supplier by itself",
        "supplier by transitional change of supplier",
        "any except abnormal root by recovery",
        "any by contingency",
        "load controller by load controller",
        "load controller by supplier",
    ),
)
_STATUS = _number(
    "Status Code",
    {
        0: "success",
        5: "bad certificate",
        10: "no trust anchor",
        17: "insufficient memory",
        25: "trust anchor not found",
        30: "resources busy",
        127: "other",
    }.get,
    ENUMERATED,
)
_USAGE = Layout("Key Usage", key_usage, tag=BIT_STRING)
_CELL_USAGE = _number("Cell Usage", choices("management", "prepayment top-up"))
_CELL = _sequence("Trust Anchor Cell", _ROLE, _USAGE, _CELL_USAGE)
_AUTHORISING_CELL = replace(_CELL, name="Authorising Remote Party Trust Anchor Cell")
_SPECIALIST = _sequence(
    "Specialist Seq Number", _number("Seq Number Usage", choices("prepayment top-up")), _number("Seq Number")
)
_CHANGE = _sequence(
    "Remote Party Seq Number Change",
    _ROLE,
    _number("Floor Seq Number"),
    _list("Specialist Floor Seq Numbers", _SPECIALIST),
)
_WHEN, _ACCEPTED = Layout("Execution Date Time", tag=TIME), Layout("Command Accepted", tag=NULL)
_ALERT = _number("Alert Code", meanings.alert), Layout("Time Stamp", tag=TIME)

_UPDATE = _sequence(
    "Update Security Credentials",
    _sequence(
        "Authorising Remote Party Control",
        _MODE,
        _octets("Plaintext Symmetric Key", 0x80),
        _number("Apply Time Based CPV Checks", choices("apply", "disapply"), 0x81),
        replace(_AUTHORISING_CELL, tag=0xA2),
        _number("Authorising Remote Party Seq Number", tag=0x83),
        _number("New Remote Party Floor Seq Number", tag=0x84),
        _list("New Remote Party Specialist Floor Seq Numbers", _SPECIALIST, 0xA5),
        _list("Other Remote Party Seq Number Changes", _CHANGE, 0xA6),
    ),
    _list(
        "Replacements",
        _sequence("Trust Anchor Replacement", CERTIFICATE, replace(_CELL, name="Target Trust Anchor Cell")),
    ),
    _list("Certification Path Certificates", CERTIFICATE),
    _WHEN,
)
_UPDATED = _sequence(
    "Execution Outcome",
    _number("Authorising Remote Party Seq Number"),
    _MODE,
    _list("Remote Party Seq Number Changes", _CHANGE),
    _list(
        "Replacement Outcomes",
        _sequence(
            "Replacement Outcome",
            replace(_CELL, name="Affected Trust Anchor Cell"),
            _STATUS,
            _octets("Existing Subject Unique Id"),
            _octets("Existing Subject Key Id"),
            _octets("Replacing Subject Unique Id"),
            _octets("Replacing Subject Key Id"),
        ),
    ),
)
_UPDATE_ALERT = _sequence("Update Security Credentials Alert", *_ALERT, _UPDATED)
_DETAILS = _list(
    "Security Credential Details",
    _sequence(
        "Remote Party Details",
        _ROLE,
        _STATUS,
        _number("Current Seq Number"),
        _list(
            "Trust Anchor Cell Details",
            _sequence(
                "Trust Anchor Cell Contents",
                _USAGE,
                _CELL_USAGE,
                _octets("Subject Unique Id"),
                _octets("Subject Key Identifier"),
            ),
        ),
    ),
)

_DEVICE_TYPE = _number(
    "Device Type", choices("GSME", "ESME", "CHF", "GPF", "HCALCS", "PPMID", "type 2 device")
)
_DEVICE = _sequence("Device Log Entry", _octets("Device Id"), _DEVICE_TYPE)
_DEVICES = _list("Device Log Entries", _DEVICE)
_METHOD = _number(
    "Join Method and Role", choices("method A, initiator", "method A, responder", "method B", "method C")
)
_JOINED = _code(
    "invalid message code for the join method and role",
    "invalid join method and role",
    "incompatible with an existing entry",
    "device log full",
    "write failure",
    "key agreement: no resources",
    "key agreement: unknown issuer",
    "key agreement: unsupported suite",
    "key agreement: bad message",
    "key agreement: bad key confirmation",
    "invalid or missing certificate",
    "no partner link key received",
    "no CBKE response",
)
_VERSION, _COUNTER = _octets("Firmware Version"), _number("Originator Counter")
_ACTIVATED = _sequence(
    "Execution Outcome", _code("no image held", "hash mismatch", "activation failure"), _VERSION
)

# Use cases: what a command may be, and what a response may be.
_EXCHANGES: dict[tuple[str, ...], tuple[tuple[Layout, ...], tuple[Layout, ...]]] = {
    ("CS02a", "CS02f"): (
        (
            _sequence(
                "Provide Security Credential Details",
                _AUTHORISING_CELL,
                _list("Remote Party Roles Required", _ROLE),
            ),
        ),
        (_DETAILS,),
    ),
    ("CS02b", "CS02g"): (
        (_UPDATE,),
        (_sequence("Update Security Credentials Response", _ACCEPTED, _UPDATED),),
    ),
    ("CS02c",): (
        (_sequence("Issue Security Credentials", _USAGE),),
        (
            REQUEST,
            _code(
                "invalid key usage", "key pair generation failed", "certification request production failed"
            ),
        ),
    ),
    ("CS02d",): (
        (CERTIFICATE,),
        (
            _code(
                "invalid certificate",
                "wrong device identity",
                "invalid key usage",
                "no corresponding key pair generated",
                "wrong public key",
                "certificate storage failed",
                "private key change failed",
            ),
        ),
    ),
    ("CS02e",): (
        (_sequence("Provide Device Certificate", _USAGE),),
        (CERTIFICATE, _code("invalid key usage", "no certificate held", "certificate retrieval failure")),
    ),
    ("CS03A1", "CS03A2", "CS03B", "CS03C"): (
        (_sequence("Join Device", _METHOD, _octets("Entity Id"), _DEVICE_TYPE, CERTIFICATE),),
        (_JOINED,),
    ),
    ("CS04AC", "CS04B"): ((_octets("Entity Id"),), (_code("not in the device log", "other failure"),)),
    ("CS06",): (
        (_sequence("Activate Firmware", _octets("Manufacturer Image Hash"), _COUNTER, _WHEN),),
        (_ACCEPTED, _ACTIVATED),
    ),
    ("CS07",): (
        (Layout("Read Device Join Details", tag=NULL),),
        (_sequence("Device Join Details", _code("read failure"), _DEVICES),),
    ),
    ("CS08",): (
        (Layout("Read Firmware Version", tag=NULL),),
        (_sequence("Firmware Version Response", _VERSION, _code("read failure")),),
    ),
    ("GCS28",): (
        (
            _sequence(
                "Set Time",
                Layout("Validity Interval Start", tag=TIME),
                Layout("Validity Interval End", tag=TIME),
            ),
        ),
        (
            _sequence(
                "Set Time Response",
                Layout("Device Time", tag=TIME),
                _number("Device Time Status", choices("reliable", "invalid", "unreliable")),
            ),
        ),
    ),
    ("GCS59",): (
        (_sequence("Restore GPF Device Log", _DEVICES),),
        (
            _sequence(
                "Restore GPF Device Log Response",
                _list("Restore Outcomes", _sequence("Restore Outcome", _DEVICE, _JOINED)),
            ),
        ),
    ),
}
_BY_USE_CASE = {
    (name, kind): layouts
    for names, exchange in _EXCHANGES.items()
    for name in names
    for kind, layouts in zip((COMMAND, RESPONSE), exchange, strict=True)
}
_ALERTS: dict[int | None, Layout] = {
    0x00B2: _sequence("GPF Device Log Backup", *_ALERT, _DEVICES),
    0x00CA: _sequence("Activate Firmware Alert", *_ALERT, _COUNTER, _ACTIVATED),
    0x00CB: _UPDATE_ALERT,
    0x0124: _UPDATE_ALERT,
    0x0128: _sequence(
        "Firmware Transfer Alert",
        *_ALERT,
        _octets("Entity Id"),
        _VERSION,
        _code("image discarded", "hardware version mismatch", "file transfer failure"),
    ),
    0x012B: _sequence("Firmware Version Alert", *_ALERT, _VERSION, _code("activation failure")),
}
_ANY_ALERT = _sequence("Alert", *_ALERT)


def layouts_for(kind: str, code: int | None) -> tuple[Layout, ...]:
    """What the content may be; nothing if this is not known to be an ASN.1 message."""
    if kind == ALERT:
        return (_ALERTS.get(code, _ANY_ALERT),)
    return _BY_USE_CASE.get((use_case(code) or "", kind), ())
