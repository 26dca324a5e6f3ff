"""What happened in a capture: its executions, and what went wrong on which side."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from chproxyd.evidence.wholes import Assembler, Whole
from chproxyd.protocol.capture import (
    BLOCKED,
    DELIVERED,
    DROPPED,
    REMOVED,
    STOPPING,
    TO_HUB,
    UNCERTAIN,
    Happening,
    Passage,
)
from chproxyd.protocol.gbcs.message import COMMAND, RESPONSE, unpad
from chproxyd.protocol.gbcs.outcome import FAILURE
from chproxyd.protocol.gbcs.pairing import Pairing
from chproxyd.protocol.gbcs.summary import Summary, describe

SIDES = {"gfi": "GFI", "link": "Link", "hub": "Hub", "proxy": "chproxyd"}
_EVENT_SIDES = {"execution_began": "gfi", "execution_ended": "gfi", "half_closed": "gfi", "link_up": "link"}
_EVENT_PROBLEMS = {
    "link_down": "link lost",
    "link_stalled": "link stalled",
    "bad_frame": "bad frame",
    "bad_line": "bad line",
    "refused": "peer refused",
    "unrecorded": "not recorded",
}


@dataclass(slots=True)
class Row:
    number: int
    time: float
    text: str
    execution: "Execution"
    passage: Passage | None = None
    summary: Summary = field(default_factory=lambda: Summary(0))
    partner: "Row | None" = None  # a command's response, or a response's command
    elapsed: float | None = None
    troubled: bool = False
    side: str = ""  # of an event


@dataclass
class Execution:
    route: str
    number: int
    peer: str = ""
    rows: list[Row] = field(default_factory=list)
    latest_link_fault: float = -math.inf
    problems: int = 0


@dataclass(frozen=True)
class Problem:
    side: str
    kind: str
    text: str
    row: Row


class Timeline:
    def __init__(self, records: Iterable[Passage | Happening]) -> None:
        self.executions: list[Execution] = []
        self.problems: list[Problem] = []
        self.answered: list[Row] = []
        self.messages = 0
        self._rows = 0
        self._by_number: dict[tuple[str, int], Execution] = {}
        self._current: dict[str, int] = {}
        self._down: set[str] = set()
        self._row_of: dict[int, Row] = {}
        self._pairings: dict[str, Pairing[Row]] = defaultdict(Pairing)
        self._assembler = Assembler()
        for record in records:
            self._event(record) if isinstance(record, Happening) else self._message(record)
        self._finish()

    def _row(self, route: str, number: int, time: float, text: str) -> Row:
        if (route, number) not in self._by_number:
            self._by_number[route, number] = Execution(route, number)
            self.executions.append(self._by_number[route, number])
        self._rows += 1
        row = Row(self._rows, time, text, self._by_number[route, number])
        row.execution.rows.append(row)
        return row

    def _problem(self, side: str, kind: str, text: str, row: Row) -> None:
        row.troubled = True
        row.execution.problems += 1
        self.problems.append(Problem(side, kind, text, row))

    def _event(self, event: Happening) -> None:
        for whole in self._assembler.add(event):
            self._whole(whole, None)
        if event.event == "started":  # executions are numbered afresh
            self._by_number.clear()
            self._current.clear()
            self._down.clear()
        if event.event == "execution_began" and isinstance(number := event.fields.get("execution"), int):
            self._current[event.route] = number
        kind = _EVENT_PROBLEMS.get(event.event) or ("error" if event.event == "error" else None)
        if not (event.route or kind):
            return
        text = event.text + "".join(
            f" [{event.fields[key]}]" for key in ("text", "at") if event.fields.get(key)
        )
        row = self._row(event.route, self._current.get(event.route, 0), event.time, text)
        default = _EVENT_SIDES.get(event.event, "proxy")
        row.side = side if (side := str(event.fields.get("side"))) in SIDES else default
        if event.event == "execution_began":
            row.execution.peer = str(event.fields.get("peer", ""))
        if event.event == "link_up":
            self._down.discard(event.route)
        elif event.event == "link_down":
            kind = None if event.route in self._down else kind  # one outage may give several reasons
            self._down.add(event.route)
        if kind:
            self._problem(row.side, kind, text, row)
            if row.side == "link":
                row.execution.latest_link_fault = event.time

    def _message(self, passage: Passage) -> None:
        summary = describe(passage.data if passage.direction == TO_HUB else unpad(passage.data))
        self._current[passage.route] = max(passage.execution, self._current.get(passage.route, 0))
        row = self._row_of[id(passage)] = self._row(
            passage.route, passage.execution, passage.time, summary.title
        )
        row.passage, row.summary = passage, summary
        self.messages += 1
        if passage.fate != DELIVERED:
            why = passage.reason or "the capture ends before its fate"
            self._problem(_side_of_fate(passage), passage.fate, f"{_named(row)}: {why}", row)
        for whole in self._assembler.add(passage):
            self._whole(whole, row)

    def _whole(self, whole: Whole, latest: Row | None) -> None:
        row = self._row_of[id(whole.source)]
        assert row.passage
        to_hub = row.passage.direction == TO_HUB
        if whole.gap or latest is None:
            self._problem(
                "gfi" if to_hub else "hub", "block missing", f"{_named(row)}: {whole.summary().error}", row
            )
            return
        if whole.blocks:
            latest.summary = whole.summary()
        pairing, summary = self._pairings[row.passage.route], latest.summary
        message = summary.message
        if to_hub:  # GFI sends damaged messages on purpose
            if (
                message
                and message.kind == COMMAND
                and not message.block
                and row.passage.fate in (DELIVERED, UNCERTAIN)
            ):
                pairing.command(message, latest)
            return
        if summary.error:
            self._problem("hub", "damaged", f"{_named(latest)}: {summary.error}", latest)
        if summary.outcome and summary.outcome.result == FAILURE:
            self._problem("hub", "failed", f"{_named(latest)}: {summary.outcome.why}", latest)
        if (
            message
            and message.kind == RESPONSE
            and not message.block
            and (command := pairing.response(message))
        ):
            assert command.passage
            command.partner, latest.partner = latest, command
            # From when the link had taken the command, unless the response was already on its way.
            waited = latest.time - command.time
            latest.elapsed = max(
                0.0, waited - command.passage.wait if waited > command.passage.wait else waited
            )
            self.answered.append(latest)

    def _finish(self) -> None:
        for whole in self._assembler.finish():
            self._whole(whole, None)
        for row in (row for pairing in self._pairings.values() for row in pairing.waiting()):
            if row.passage and row.passage.fate == DELIVERED:
                faulty = row.execution.latest_link_fault > row.time + row.passage.wait
                why = (
                    "was sent, and the link failed before any response"
                    if faulty
                    else "was sent, and got no response"
                )
                self._problem("link" if faulty else "hub", "unanswered", f"{_named(row)} {why}", row)
        self.problems.sort(key=lambda problem: problem.row.number)


def _named(row: Row) -> str:
    return f"{row.text}, counter {row.summary.message.counter}" if row.summary.message else row.text


def _side_of_fate(passage: Passage) -> str:
    ours = passage.reason.startswith((BLOCKED, STOPPING, REMOVED))
    if ours or passage.fate not in (DROPPED, UNCERTAIN):
        return "proxy"
    return "link" if passage.direction == TO_HUB else "gfi"
