"""What a message is, as the fields that the log, `decode` and the report show."""

from typing import Any

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.gbcs import flow
from chproxyd.protocol.gbcs.alerts import alert_code
from chproxyd.protocol.gbcs.message import ALERT, RESPONSE, Message, parse
from chproxyd.protocol.gbcs.names import ALERTS, MESSAGES, use_case
from chproxyd.protocol.gbcs.outcome import judge

Fields = dict[str, Any]


def header_fields(message: Message) -> Fields:
    fields: Fields = {}
    if name := use_case(message.code):
        fields["use_case"] = name
    elif message.code is not None:
        fields["message_code"] = f"{message.code:04X}"
    if block := message.block:
        if block.data:
            fields["block"] = block.number
            if block.last:
                fields["last"] = True
        else:
            fields["acknowledges"] = block.acknowledged
    fields["kind"] = message.kind
    fields["counter"] = message.counter
    fields["originator"] = message.originator
    fields["recipient"] = message.recipient
    return fields


def content_fields(message: Message) -> Fields:
    """An alert's code, a response's outcome, a flow command's rate; or why the content is unreadable."""
    if message.block:
        return {}
    try:
        if message.kind == ALERT:
            return {"alert_code": f"{alert_code(message.content):04X}"}
        if message.kind == RESPONSE:
            outcome = judge(message)
            return {"outcome": outcome.result} | ({"detail": outcome.why} if outcome.why else {})
        if message.code in flow.DIVISORS:
            return {"flow_rate_m3h": ",".join(map(str, flow.rates(message.content)))}
    except ProtocolError as error:
        return {"error": str(ProtocolError(error.why, message.content_at + (error.offset or 0)))}
    return {}


def describe(data: bytes) -> Fields:
    """The fields of `decode --json`. Those that every message has are None for an unreadable one."""
    fields: Fields = dict.fromkeys(
        ("kind", "use_case", "counter", "originator", "recipient", "message_code", "alert_code", "name")
    )
    fields["length"] = len(data)
    try:
        message = parse(data)
    except ProtocolError as error:
        return fields | {"error": str(error)}
    return fields | full_header(message) | _named(content_fields(message))


def full_header(message: Message) -> Fields:
    fields = header_fields(message)
    if message.code is not None:
        fields["message_code"] = f"{message.code:04X}"
        fields["name"] = MESSAGES.get(message.code, (None, None))[1]
    return fields


def _named(fields: Fields) -> Fields:
    if "alert_code" in fields:
        fields["alert_name"] = ALERTS.get(int(fields["alert_code"], 16))
    return fields


def title(fields: Fields) -> str:
    """A few words, such as "CS02b command block 2"."""
    if not fields.get("kind"):
        return "unreadable message"
    words = [fields.get("use_case"), fields["kind"], fields.get("alert_code")]
    if "block" in fields:
        words.append(f"block {fields['block']}" + " (last)" * ("last" in fields))
    if "acknowledges" in fields:
        words.append(f"acknowledging block {fields['acknowledges']}")
    return " ".join(word for word in words if word)


def one_line(fields: Fields) -> str:
    """The fields of `describe`, for people."""
    parts = [title(fields)]
    if fields.get("length"):
        parts.append(
            f"{fields['length']} bytes" + f" in {fields.get('blocks')} blocks" * ("blocks" in fields)
        )
    if fields.get("kind"):
        parts.append(f"counter {fields['counter']}, {fields['originator']} -> {fields['recipient']}")
    if name := fields.get("alert_name") or fields.get("name"):
        parts.append(name)
    if "flow_rate_m3h" in fields:
        parts.append(f"flow rate {fields['flow_rate_m3h']} m³/h")
    if "outcome" in fields:
        parts.append(fields["outcome"] + f" ({fields.get('detail')})" * ("detail" in fields))
    if "error" in fields:
        parts.append(f"DAMAGED: {fields['error']}")
    return ", ".join(parts)
