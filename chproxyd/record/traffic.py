"""Turns the steps of a route's messages into log events, and keeps its response times."""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass

from chproxyd.log import MESSAGE, WARNING, Event, new_event
from chproxyd.protocol import ProtocolError
from chproxyd.protocol.capture import DROPPED, TO_HUB, Passage
from chproxyd.protocol.gbcs.message import COMMAND, RESPONSE, parse, unpad
from chproxyd.protocol.gbcs.pairing import Pairing
from chproxyd.protocol.gbcs.summary import Json, header_fields, summarise
from chproxyd.protocol.gbcs.transfers import Gap, Transfers
from chproxyd.record.status import BUCKETS, ResponseTimes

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
        self._describe(new_event(passage.time, MESSAGE, text, {"route": self._route}), passage, events)

    def sending(self, passage: Passage, time: float, events: list[Event]) -> None:
        fields = {"route": self._route, "seq": passage.seq}
        if passage.direction == TO_HUB:
            text = f"CHFClient: Sending {len(passage.data)}-byte GBCS message to CH"
            self._describe(new_event(time, MESSAGE, text, fields), passage, events)
        else:
            events.append(
                new_event(
                    time, MESSAGE, f"CHFClient: Publishing {len(passage.data)}-byte GBCS message", fields
                )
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
        return new_event(time, WARNING, text, fields)

    def _describe(self, event: Event, passage: Passage, events: list[Event]) -> None:
        events.append(event)
        fields, to_hub = event["fields"], passage.direction == TO_HUB
        try:
            try:
                message = parse(passage.data)
            except ProtocolError as error:
                fields["malformed"] = str(error)
                message = parse(passage.data if to_hub else unpad(passage.data))
            fields |= header_fields(message)
            if message.block:
                whole = self._transfers.add(message)
                self._name_gaps(event["time"], events)
                if whole is None:
                    return
                fields["total"] = len(whole)
                message = parse(whole)
        except ProtocolError as error:
            fields.setdefault("malformed", str(error))
            return
        fields |= summarise(message, 0).content_fields()
        if to_hub and message.kind == COMMAND:
            self._pairing.command(message, event["time"])
        elif (
            not to_hub and message.kind == RESPONSE and (sent := self._pairing.response(message)) is not None
        ):
            elapsed = max(0.0, event["time"] - sent)
            fields["elapsed_ms"] = round(elapsed * 1000, 1)
            self._recent.append(elapsed)
            self._buckets[bisect_left(BUCKETS, elapsed)] += 1
            self._total += elapsed

    def _name_gaps(self, time: float, events: list[Event]) -> None:
        while self._gaps:
            gap = self._gaps.pop()
            fields = {"route": self._route, "kind": gap.first.kind, "counter": gap.first.counter}
            events.append(new_event(time, WARNING, f"GBT transfer never finished: {gap.why}", fields))

    @property
    def unanswered(self) -> int:
        return self._pairing.unanswered

    def response_times(self) -> ResponseTimes:
        times = ResponseTimes(sum(self._buckets), self._total, list(self._buckets))
        if recent := sorted(self._recent):
            times.last, times.median, times.max = self._recent[-1], recent[len(recent) // 2], recent[-1]
        return times
