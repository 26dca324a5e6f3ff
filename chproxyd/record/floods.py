"""Summarises a flood of one warning."""

import re
from dataclasses import dataclass

from chproxyd.record.event import Event

BURST, WINDOW, MAX_KINDS = 20, 5.0, 256
_NUMBERS = re.compile(r"\d+")


@dataclass
class _Run:
    since: float
    latest: Event
    count: int = 0


class Floods:
    def __init__(self) -> None:
        self._runs: dict[object, _Run] = {}

    def admits(self, event: Event) -> bool:
        fields = event.fields
        key: object = fields.get("route"), _NUMBERS.sub("", event.text), fields.get("reason")
        if key not in self._runs and len(self._runs) >= MAX_KINDS:
            key = None
        run = self._runs.setdefault(key, _Run(event.time, event))
        run.latest = event
        run.count += 1
        return run.count <= BURST

    def summaries(self, now: float, everything: bool = False) -> list[Event]:
        events = []
        for key, run in list(self._runs.items()):
            if everything or not 0 <= now - run.since < WINDOW:
                del self._runs[key]
                if (more := run.count - BURST) > 0:
                    text = f"{more} more like this were suppressed: {run.latest.text}"
                    events.append(Event(now, run.latest.level, text, run.latest.fields | {"repeated": more}))
        return events
