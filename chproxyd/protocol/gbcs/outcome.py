"""Whether a response reports success."""

from collections.abc import Callable
from dataclasses import dataclass

from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import access
from chproxyd.protocol.gbcs import der, gbz
from chproxyd.protocol.gbcs.message import Message
from chproxyd.protocol.gbcs.names import use_case

SUCCESS, FAILURE, ACCEPTED, UNKNOWN = "success", "failure", "accepted", "unknown"


@dataclass(frozen=True)
class Outcome:
    result: str
    why: str = ""


_DLMS_RESULTS = {
    1: "hardware-fault",
    2: "temporary-failure",
    3: "read-write-denied",
    4: "object-undefined",
    9: "object-class-inconsistent",
    11: "object-unavailable",
    12: "type-unmatched",
    13: "scope-of-access-violated",
    250: "other-reason",
}
_ZCL_STATUSES = {
    0x01: "FAILURE",
    0x7E: "NOT_AUTHORIZED",
    0x80: "MALFORMED_COMMAND",
    0x81: "UNSUP_CLUSTER_COMMAND",
    0x85: "INVALID_FIELD",
    0x86: "UNSUPPORTED_ATTRIBUTE",
    0x87: "INVALID_VALUE",
    0x89: "INSUFFICIENT_SPACE",
    0x8B: "NOT_FOUND",
    0xC0: "HARDWARE_FAILURE",
    0xC1: "SOFTWARE_FAILURE",
}
# Cluster commands that report failure in their payload: how each begins when it does.
_ZCL_REFUSALS = {
    (0x0702, 0x0D): ((b"\xff\xff",), "sampling did not start"),
    (0x0705, 0x03): (tuple(bytes([n]) for n in (1, 2, 3, 4, 5, 6)), "the top-up was rejected"),
    (0x0709, 0x02): ((b"\x00",), "no log was cleared"),
}
# The sizes of ZCL types; strings carry their own.
_ZCL_SIZES = {first + n: n + 1 for first in (0x08, 0x18, 0x20, 0x28) for n in range(8)} | {
    0x10: 1,
    0x30: 1,
    0x31: 2,
    0x38: 2,
    0x39: 4,
    0x3A: 8,
    0xE0: 4,
    0xE1: 4,
    0xE2: 4,
    0xE8: 2,
    0xE9: 2,
    0xF0: 8,
    0xF1: 16,
}


def judge(response: Message) -> Outcome:
    """Raises ProtocolError, with an offset in the content, if the content is damaged."""
    if response.content.startswith(access.RESPONSE):
        return _judge_dlms(response.content)
    if response.content.startswith(gbz.TAG):
        return _judge_gbz(response.content)
    if statuses := _DER_STATUSES.get(use_case(response.code) or ""):
        return _judge_statuses(statuses(der.parse(response.content)))
    return Outcome(UNKNOWN, "no rule for this content")


def judge_credential_alert(content: bytes) -> Outcome:
    """The outcome of a future-dated CS02b, from its alert."""
    return _judge_statuses(_replacements(der.parse(content)[2]))


def _judge_dlms(content: bytes) -> Outcome:
    results = access.parse_results(content)
    for number, result in enumerate(results, 1):
        if result:
            name = _DLMS_RESULTS.get(result, f"result {result}")
            return Outcome(FAILURE, f"request {number} of {len(results)}: {name}")
    return Outcome(SUCCESS) if results else Outcome(UNKNOWN, "it has no results")


def _judge_gbz(content: bytes) -> Outcome:
    components = gbz.parse(content)
    # A log is read in pages, each encrypted, and the pages past its end are NOT_FOUND.
    has_pages = any(component.encrypted and component.specific for component in components)
    for number, component in enumerate(components, 1):
        why = None if component.encrypted else _zcl_failure(content, component)
        if why and not (has_pages and why == "NOT_FOUND"):
            return Outcome(FAILURE, f"component {number} of {len(components)}: {why}")
    if any(component.encrypted and not component.specific for component in components):
        return Outcome(UNKNOWN, "the result is encrypted")
    return Outcome(SUCCESS) if components else Outcome(UNKNOWN, "it has no components")


def _zcl_failure(content: bytes, component: gbz.Component) -> str | None:
    if component.specific:
        beginnings, why = _ZCL_REFUSALS.get((component.cluster, component.command), ((), ""))
        return why if component.payload.startswith(beginnings) else None
    cursor = Cursor(content, component.at, component.at + len(component.payload))
    status = 0
    if component.command == gbz.DEFAULT_RESPONSE:
        status = cursor.take(2, "default response")[1]
    elif component.command == 0x01:  # Read Attributes Response
        while cursor.left and not (status := cursor.take(3, "attribute status")[2]):
            kind = cursor.byte("attribute type")
            if kind in (0x41, 0x42):
                cursor.take(cursor.byte("string length") % 0xFF, "string")
            elif kind in _ZCL_SIZES:
                cursor.take(_ZCL_SIZES[kind], "attribute")
            else:
                break
    return _ZCL_STATUSES.get(status, f"status {status:02X}") if status else None


def _judge_statuses(statuses: list[int] | None) -> Outcome:
    if statuses is None:
        return Outcome(ACCEPTED, "future-dated or a cancellation: an alert reports any execution")
    failed = next((status for status in statuses if status), 0)
    return Outcome(FAILURE, f"status {failed}") if failed else Outcome(SUCCESS)


def _status_or_data(root: der.Element) -> list[int]:
    return [] if root.tag == der.SEQUENCE else [int(root)]


def _replacements(execution: der.Element) -> list[int]:
    return [int(replacement[1]) for replacement in execution[-1].items()]


# The status codes in each ASN.1 response: None where the command was only accepted for later.
_DER_STATUSES: dict[str, Callable[[der.Element], list[int] | None]] = {
    **dict.fromkeys(("CS02d", "CS03A1", "CS03A2", "CS03B", "CS03C", "CS04AC", "CS04B"), lambda r: [int(r)]),
    **dict.fromkeys(("CS02c", "CS02e"), _status_or_data),
    **dict.fromkeys(("CS02a", "CS02f"), lambda root: [int(role[1]) for role in root.items()]),
    **dict.fromkeys(("CS02b", "CS02g"), lambda r: None if r[-1].tag == der.NULL else _replacements(r[-1])),
    "CS06": lambda root: None if root.tag == der.NULL else [int(root[0])],
    **dict.fromkeys(("CS08", "GCS28"), lambda root: [int(root[1])]),
    "GCS59": lambda root: [int(entry[1]) for entry in root[0].items()],
}
