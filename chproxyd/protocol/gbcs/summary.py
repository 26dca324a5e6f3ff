"""What a message is, as the log, `decode` and the report show it."""

from dataclasses import dataclass

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.gbcs import flow
from chproxyd.protocol.gbcs.alerts import alert_code
from chproxyd.protocol.gbcs.message import ALERT, RESPONSE, Message, parse
from chproxyd.protocol.gbcs.names import ALERTS, MESSAGES, use_case
from chproxyd.protocol.gbcs.outcome import Outcome, judge

Json = dict[str, object]
_ALWAYS = "kind", "use_case", "counter", "originator", "recipient", "message_code", "alert_code", "name"


@dataclass(slots=True)
class Summary:
    length: int
    message: Message | None = None  # None if even the header is unreadable
    alert_code: int | None = None
    outcome: Outcome | None = None
    flow_rate: str = ""
    error: str = ""
    blocks: int = 0  # how many GBT blocks it came in

    @property
    def name(self) -> str | None:
        """GBCS's name for the use case."""
        code = self.message.code if self.message else None
        return MESSAGES[code][1] if code in MESSAGES else None

    @property
    def title(self) -> str:
        """A few words, such as "CS02b command block 2"."""
        if not (message := self.message):
            return "unreadable message"
        words = [use_case(message.code), message.kind]
        if self.alert_code is not None:
            words.append(f"{self.alert_code:04X}")
        if (block := message.block) and block.data:
            words.append(f"block {block.number} (last)" if block.last else f"block {block.number}")
        elif block:
            words.append(f"acknowledging block {block.acknowledged}")
        return " ".join(filter(None, words))

    def one_line(self) -> str:
        parts = [self.title]
        if self.length:
            parts.append(
                f"{self.length} bytes in {self.blocks} blocks" if self.blocks else f"{self.length} bytes"
            )
        if message := self.message:
            parts.append(f"counter {message.counter}, {message.originator} -> {message.recipient}")
        if name := ALERTS.get(self.alert_code or 0) or self.name:
            parts.append(name)
        if self.flow_rate:
            parts.append(f"flow rate {self.flow_rate} m³/h")
        if outcome := self.outcome:
            parts.append(f"{outcome.result} ({outcome.why})" if outcome.why else outcome.result)
        if self.error:
            parts.append(f"DAMAGED: {self.error}")
        return ", ".join(parts)

    def content_fields(self) -> Json:
        fields: Json = {}
        if self.alert_code is not None:
            fields["alert_code"] = f"{self.alert_code:04X}"
        if self.outcome:
            fields["outcome"] = self.outcome.result
            if self.outcome.why:
                fields["detail"] = self.outcome.why
        if self.flow_rate:
            fields["flow_rate_m3h"] = self.flow_rate
        if self.error:
            fields["error"] = self.error
        return fields

    def as_json(self) -> Json:
        """The fields of `decode --json`. Those that every message has are None for an unreadable one."""
        fields: Json = dict.fromkeys(_ALWAYS) | {"length": self.length}
        if message := self.message:
            fields |= header_fields(message) | {"name": self.name}
            if message.code is not None:
                fields["message_code"] = f"{message.code:04X}"
        fields |= self.content_fields()
        if self.alert_code is not None:
            fields["alert_name"] = ALERTS.get(self.alert_code)
        if self.blocks:
            fields["blocks"] = self.blocks
        return fields


def describe(data: bytes) -> Summary:
    try:
        return summarise(parse(data), len(data))
    except ProtocolError as error:
        return Summary(len(data), error=str(error))


def summarise(message: Message, length: int) -> Summary:
    """Adds an alert's code, a response's outcome or a flow command's rate; or why the content is unreadable."""
    summary = Summary(length, message)
    if message.block:
        return summary
    try:
        if message.kind == ALERT:
            summary.alert_code = alert_code(message.content)
        elif message.kind == RESPONSE:
            summary.outcome = judge(message)
        elif message.code in flow.DIVISORS:
            summary.flow_rate = ",".join(map(str, flow.rates(message.content)))
    except ProtocolError as error:
        summary.error = str(ProtocolError(error.why, message.content_at + (error.offset or 0)))
    return summary


def header_fields(message: Message) -> Json:
    fields: Json = {}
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
