"""What is known against one route's link: its faults, and what its stray bytes look like."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from chproxyd.evidence.findings import GRACE, LINK, Cause, counted
from chproxyd.protocol.gbcs.message import COMMAND, START, Message
from chproxyd.protocol.gbcs.summary import Summary
from chproxyd.protocol.stray import Sighting, find_messages, looks_garbled, parity_of_text
from chproxyd.protocol.text import excerpt

MAX_FAULTS, MAX_STRAY, MAX_SEEN = 256, 16_384, 64
_LINE_FRAMINGS = "scpi", "hex", "base64", "text"


@dataclass(slots=True)
class Fault:
    """Something that can cost a command its response, from `start` to `end`."""

    start: float
    end: float
    cause: Cause
    #: False for a suspicion, which becomes a finding only when a command does go unanswered.
    reported: bool = True
    #: For half a message: it is no fault if the whole of it comes after all.
    identity: object = None
    is_outage: bool = False


class LinkHealth:
    def __init__(self, report: Callable[[Cause], None]) -> None:
        #: The route's `settings` event. Empty for a capture that has none.
        self.settings: dict[str, Any] = {}
        #: Whether a sound message has come from the hub with these settings.
        self.proven = False
        self.heard = False
        self.due = math.inf
        self.last_output: tuple[float, bytes] = (-math.inf, b"")
        self._report = report
        self._faults: deque[Fault] = deque(maxlen=MAX_FAULTS)
        self._lasting: list[Fault] = []  # those that only a sound message ends
        self._standing: dict[str, Fault] = {}
        self._outage: Fault | None = None
        self._up_since = 0.0
        self._stray = b""
        self._stray_since, self._stray_about = 0.0, 0
        self._stray_is_bad = False
        self._seen: deque[object] = deque(maxlen=MAX_SEEN)
        self._said: set[tuple[str, str]] = set()

    def configure(self, settings: dict[str, Any], now: float) -> None:
        if settings != self.settings:
            self.settings, self.proven = settings, False
            self._end_lasting(now)
            self.end_standing(now)
            self.new_execution()

    def new_execution(self) -> None:
        self._said.clear()
        self._seen.clear()

    # Faults

    def fault(self, start: float, end: float, cause: Cause) -> Fault:
        self._faults.append(fault := Fault(start, end, cause))
        return fault

    def stands(self, now: float, cause: Cause) -> None:
        self._standing.setdefault(cause.kind, Fault(now, math.inf, cause))

    def end_standing(self, now: float, *kinds: str) -> None:
        for kind in kinds or list(self._standing):
            if fault := self._standing.pop(kind, None):
                self.fault(fault.start, now, fault.cause)

    def went_down(self, now: float, cause: Cause) -> None:
        if cause.kind == "link_down":
            self.end_standing(now)
        if self._outage is None:
            self._outage = Fault(now, math.inf, cause, is_outage=True)
            self._faults.append(self._outage)

    def came_up(self, now: float) -> bool:
        """Whether it had been down."""
        outage, self._outage, self._up_since = self._outage, None, now
        if outage:
            outage.end = now
        return outage is not None

    def blame(self, start: float, end: float, began: float = math.inf) -> Cause | None:
        """The earliest fault between these times, or since a send that ended at `start` `began`."""
        return self._cite(self._between(start, end, began))

    def damage(self, start: float, end: float) -> Cause | None:
        """The earliest fault between these times that could have changed a message's bytes."""
        faults = self._between(start, end, math.inf)
        return self._cite(
            f for f in faults if f.cause.side == LINK and not f.is_outage and f.cause.kind != "echo"
        )

    def _between(self, start: float, end: float, began: float) -> Iterator[Fault]:
        earliest = min(start, max(began, self._up_since))
        for fault in (*self._standing.values(), *self._lasting, *self._faults, *filter(None, [self._outage])):
            # A lost link is known at once, but bytes are recorded up to a second after they come.
            first, last = (start, end) if fault.is_outage else (earliest, end + GRACE)
            harmless = fault.cause.kind == "echo" and self.proven  # responses have come through it
            if fault.start <= last and fault.end >= first and not harmless:
                yield fault

    def _cite(self, faults: Iterator[Fault]) -> Cause | None:
        if (fault := next(faults, None)) is None:
            return None
        if not fault.reported:
            fault.reported = True
            self._report(fault.cause)
        return fault.cause

    def sound_message(self, message: Message, now: float) -> None:
        self.proven = self.heard = True
        self._seen.append(message.identity)
        if self._lasting:
            self._end_lasting(now)

    def _end_lasting(self, now: float) -> None:
        for fault in self._lasting:
            fault.end = now
            if fault.identity not in self._seen:
                self._faults.append(fault)
        self._lasting.clear()

    def report_once(self, cause: Cause) -> None:
        """A wrong setting is one finding in each execution, however often it shows."""
        if (cause.kind, cause.cure) not in self._said:
            self._said.add((cause.kind, cause.cure))
            self._report(cause)

    # Bytes that made no message

    def add_stray(self, data: bytes, now: float, number: int, bad: bool = False, first: bool = False) -> None:
        """They are examined a little later, so that a hub which quotes a reply and then sends it is no fault."""
        self.heard = True
        if self.due == math.inf:
            self.due, self._stray_since, self._stray_about = now + GRACE, now, number
        self._stray = (data + b"\n" + self._stray if first else self._stray + b"\n" + data)[-MAX_STRAY:]
        self._stray_is_bad |= bad

    def fell_silent(self, data: bytes, now: float, number: int, awaiting: bool) -> None:
        # Binary comes whole in this event, where a framing may have cut up what it passed on before.
        self.add_stray(data, now - 1, number, first=not data.isascii())
        self.examine(now, awaiting, unfinished=True)

    def examine(self, now: float, awaiting: bool, unfinished: bool = False) -> None:
        if self.due == math.inf:
            return
        data, bad = self._stray, self._stray_is_bad
        self._stray, self._stray_is_bad, self.due = b"", False, math.inf
        sightings = list(find_messages(data))
        unread = [s for s in sightings if s.header.kind != COMMAND and s.header.identity not in self._seen]
        if misframed := next((s for s in unread if self._is_misframed(s, bad, unfinished)), None):
            text = f"{self._named(misframed)} came in a form that {self._reader()} does not read"
            self._lasts(self._cause("wrong_framing", text, misframed.cure, misframed), now)
        elif unread and not bad:
            self._stray = data  # the rest of a long dump may yet come
            self._suspect_cut(unread[0], now)
        elif not (sightings or START.search(data)):
            self._judge_garble(data, now, awaiting)

    def _is_misframed(self, sighting: Sighting, bad: bool, unfinished: bool) -> bool:
        ours, theirs = self.settings.get("framing"), sighting.settings["framing"]
        if not (sighting.whole and ours) or (bad and "multiline" in sighting.settings):
            return False
        if ours == "text" and theirs in _LINE_FRAMINGS:  # the pattern may match, once the line is finished
            return not (bad or unfinished)
        if ours == theirs:
            return any(self.settings.get(key, value) != value for key, value in sighting.settings.items())
        return True

    def _reader(self) -> str:
        framing = self.settings["framing"]
        return "the receive pattern" if framing == "text" else f"framing: {framing}"

    def _suspect_cut(self, sighting: Sighting, now: float) -> None:
        if sighting.whole:
            text, cure = "came from the hub, but its frame or line never ended", "check framing and newline"
        else:
            text, cure = "began to come from the hub, and was cut short", ""
        cause = self._cause("cut_reply", f"{self._named(sighting)} {text}", cure, sighting)
        if not any(fault.identity == sighting.header.identity for fault in self._lasting):
            self._lasting[MAX_SEEN:] = []
            self._lasting.append(Fault(self._stray_since, now, cause, False, sighting.header.identity))

    def _judge_garble(self, data: bytes, now: float, awaiting: bool) -> None:
        strange = b"".join(line for line in data.split(b"\n") if not line.isascii() or b"\0" in line)
        if not looks_garbled(strange):
            return
        shown = f"{counted(len(strange), 'byte')} such as {strange[:8].hex(' ').upper()}"
        if self.proven or (self.settings and "baud" not in self.settings):
            cause = self._cause("noise", f"Noise came from the link: {shown}")
            self._faults.append(Fault(self._stray_since, now, cause, reported=awaiting))
            if awaiting:
                self._report(cause)
        elif parity := parity_of_text(strange.replace(b"\r", b"")):
            text = f"The hub's bytes look like 7-bit text with {parity} parity: {shown}"
            self._lasts(self._cause("wrong_baud", text, f"data_bits: 7, parity: {parity}"), now)
        else:
            rate = f" (it is set to {self.settings['baud']})" if self.settings else ""
            self._lasts(
                self._cause("wrong_baud", f"The hub's bytes look like a wrong baud rate{rate}: {shown}"), now
            )

    def _lasts(self, cause: Cause, now: float) -> None:
        """On a link that has never worked, a wrong setting explains every silence until the link does work."""
        self.report_once(cause)
        fault = Fault(self._stray_since, now, cause)
        if self.proven:
            self._faults.append(fault)
        elif not any(other.cause.kind == cause.kind for other in self._lasting):
            self._lasting.insert(0, replace(fault, start=-math.inf, end=math.inf))

    def _cause(self, kind: str, text: str, cure: str = "", sighting: Sighting | None = None) -> Cause:
        return Cause(LINK, kind, text, cure, sighting.header.counter if sighting else None, self._stray_about)

    @staticmethod
    def _named(sighting: Sighting) -> str:
        return f"{Summary(0, sighting.header).title}, counter {sighting.header.counter}"

    def output_since(self, time: float) -> str:
        when, data = self.last_output
        return excerpt(data.strip(), 80) if when >= time else ""
