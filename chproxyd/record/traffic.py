"""Turns the steps of a route's messages into log events, and keeps its response times."""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from typing import Any

from chproxyd.log import MESSAGE, WARNING
from chproxyd.protocol import ProtocolError
from chproxyd.protocol.capture import DROPPED, TO_HUB, Passage
from chproxyd.protocol.gbcs.message import COMMAND, RESPONSE, parse, unpad
from chproxyd.protocol.gbcs.pairing import Pairing
from chproxyd.protocol.gbcs.summary import Json, header_fields, summarise
from chproxyd.protocol.gbcs.transfers import Gap, Transfers
from chproxyd.record.event import Event

BUCKETS = (0.01, 0.1, 0.5, 1, 2, 5, 10, 30, 60, 300, float("inf"))
MAX_AWAITED = 1024
RECENT = 256


@dataclass(slots=True)
class Carried(Passage):
    """A passage, with what the daemon must remember while it is under way."""

    queued_at: float = 0.0  # on the monotonic clock
    refusals: int = 0  # attempts in which nothing was sent
    captured_as_queued: bool = False


class Traffic:
    def __init__(self, route: str) -> None:
        self._route = route
        self._pairing: Pairing[float] = Pairing(MAX_AWAITED)
        self._gaps: list[Gap] = []
        self._transfers = Transfers(self._gaps.append)
        self._recent: deque[float] = deque(maxlen=RECENT)
        self._buckets = [0] * len(BUCKETS)
        self._total = 0.0

    def received(self, passage: Passage, events: list[Event]) -> None:
        text = f"CHFClient: Received {len(passage.data)}-byte GBCS message from CH"
        self._describe(Event(passage.time, MESSAGE, text, {"route": self._route}), passage, events)

    def sending(self, passage: Passage, time: float, events: list[Event]) -> None:
        fields = {"route": self._route, "seq": passage.seq}
        if passage.direction == TO_HUB:
            text = f"CHFClient: Sending {len(passage.data)}-byte GBCS message to CH"
            self._describe(Event(time, MESSAGE, text, fields), passage, events)
        else:
            events.append(
                Event(time, MESSAGE, f"CHFClient: Publishing {len(passage.data)}-byte GBCS message", fields)
            )

    def undelivered(self, passage: Passage, time: float) -> Event:
        what = f"{len(passage.data)}-byte GBCS message to {'CH' if passage.direction == TO_HUB else 'GFI'}"
        text = (
            f"Dropped {what}"
            if passage.fate == DROPPED
            else f"Uncertain whether {what} arrived; not resending"
        )
        fields: Json = {"route": self._route, "fate": passage.fate, "reason": passage.reason}
        if passage.seq is not None:
            fields["seq"] = passage.seq
        try:
            message = parse(passage.data)
            fields |= header_fields(message) | summarise(message, 0).content_fields()
        except ProtocolError as error:
            fields["malformed"] = str(error)
        return Event(time, WARNING, text, fields)

    def _describe(self, event: Event, passage: Passage, events: list[Event]) -> None:
        events.append(event)
        fields, to_hub = event.fields, passage.direction == TO_HUB
        try:
            try:
                message = parse(passage.data)
            except ProtocolError as error:
                fields["malformed"] = str(error)
                message = parse(passage.data if to_hub else unpad(passage.data))
            fields |= header_fields(message)
            if message.block:
                whole = self._transfers.add(message)
                self._name_gaps(event.time, events)
                if whole is None:
                    return
                fields["total"] = len(whole)
                message = parse(whole)
        except ProtocolError as error:
            fields.setdefault("malformed", str(error))
            return
        fields |= summarise(message, 0).content_fields()
        if to_hub and message.kind == COMMAND:
            self._pairing.command(message, event.time)
        elif (
            not to_hub and message.kind == RESPONSE and (sent := self._pairing.response(message)) is not None
        ):
            elapsed = max(0.0, event.time - sent)
            fields["elapsed_ms"] = round(elapsed * 1000, 1)
            self._recent.append(elapsed)
            self._buckets[bisect_left(BUCKETS, elapsed)] += 1
            self._total += elapsed

    def _name_gaps(self, time: float, events: list[Event]) -> None:
        while self._gaps:
            gap = self._gaps.pop()
            fields = {"route": self._route, "kind": gap.first.kind, "counter": gap.first.counter}
            events.append(Event(time, WARNING, f"GBT transfer never finished: {gap.why}", fields))

    def status(self) -> dict[str, Any]:
        recent = sorted(self._recent)
        times = {"count": sum(self._buckets), "sum": self._total, "buckets": list(self._buckets)}
        if recent:
            times |= {"last": self._recent[-1], "median": recent[len(recent) // 2], "max": recent[-1]}
        return {"unanswered": self._pairing.unanswered, "response_times": times}
