"""Judges the messages of one route."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from chproxyd.evidence.commands import Command, Commands, Execution
from chproxyd.evidence.findings import CURES, GFI, GRACE, HUB, LINK, PROXY, UNKNOWN, Cause, Finding, seconds
from chproxyd.evidence.link_health import LinkHealth
from chproxyd.evidence.observer import Check, Observation, Observer
from chproxyd.evidence.verdicts import on_drop, on_protection, on_unanswered, on_unmatched
from chproxyd.protocol.capture import DELIVERED, DROPPED, NO_GFI, QUEUED, TO_GFI, TO_HUB, Passage
from chproxyd.protocol.gbcs.message import ALERT, COMMAND, RESPONSE, Message, peek
from chproxyd.protocol.gbcs.outcome import FAILURE
from chproxyd.protocol.gbcs.protection import missing
from chproxyd.protocol.gbcs.summary import Summary
from chproxyd.protocol.gbcs.transfers import Gap

AT_ONCE = 0.001  # a fate within this time of arrival is taken as known on arrival
MAX_REMEMBERED = 1024  # digests of what was sent to the hub, and of alerts

Unsettled = deque[tuple[Passage, Observation]]


class RouteDiagnosis:
    def __init__(self, route: str, report: Callable[[Finding], None]) -> None:
        self.execution = Execution(0, 0.0, True)
        self.link = LinkHealth(self.report)
        self.commands = Commands()
        #: Whether a response may be to a command from before the evidence begins.
        self.joined_late = True
        self._route = route
        self._report = report
        self._now = 0.0
        self._due = math.inf  # nothing needs judging before this
        self._later: deque[tuple[float, Callable[[], None]]] = deque()
        self._observers = {way: Observer(partial(self._gap, way)) for way in (TO_HUB, TO_GFI)}
        # Those whose fate lies ahead. The daemon fills it in; in a capture it is there, with its time.
        self._to_hub: Unsettled = deque()
        self._to_gfi: Unsettled = deque()
        self._sent: deque[int] = deque(maxlen=MAX_REMEMBERED)
        self._alerts: deque[int] = deque(maxlen=MAX_REMEMBERED)
        self._blocks: dict[
            object, tuple[float, int, Execution]
        ] = {}  # a transfer's first time and latest record
        self._broken: object = None  # the latest transfer to the hub that lost a block

    def report(self, cause: Cause, execution: Execution | None = None) -> None:
        number = (execution or self.execution).number
        cure = cause.cure or CURES.get(cause.kind, "")
        self._report(
            Finding(cause.side, cause.kind, self._route, number, cause.counter, cause.text, cure, cause.about)
        )

    @property
    def waiting(self) -> int:
        """Messages whose story is not over."""
        return self.commands.awaited + len(self._to_hub) + len(self._to_gfi)

    # Time and executions

    def advance(self, now: float) -> None:
        self._now = now
        if self._to_hub or self._to_gfi:
            self._settle_until(now)
        if now >= self._due or now >= self.link.due:
            self._judge_until(now)

    def _judge_until(self, now: float) -> None:
        if self.link.due <= now or self.commands.next_due() <= now:
            self.link.examine(min(now, self.link.due), self.commands.awaited > 0)
        while self._later and self._later[0][0] <= now:
            self._later.popleft()[1]()
        for command in self.commands.overdue(now):
            self.report(on_unanswered(command, self.commands.deadline(command), self.link), command.execution)
        self._due = min(self.commands.next_due(), self._later[0][0] if self._later else math.inf)

    def _soon(self, judge: Callable[[], None]) -> None:
        self._later.append((self._now + GRACE, judge))
        self._due = min(self._due, self._now + GRACE)

    def begin(self, number: int) -> None:
        self.end(closed=True)
        self._observers[TO_HUB].transfers.finish()  # a rerun's blocks must not complete an abandoned transfer
        self.execution = Execution(number)
        self._alerts.clear()
        self.link.new_execution()

    def end(self, closed: bool, by_us: bool = False) -> None:
        """GFI has stopped waiting. Unless the connection is `closed`, a reply may still reach it."""
        execution = self.execution
        execution.closed |= closed
        if execution.ended == math.inf:
            execution.ended, execution.ended_by_us = self._now, by_us
            self._soon(partial(self._give_up_transfers, execution))

    def _give_up_transfers(self, execution: Execution) -> None:
        if execution is self.execution or not any(e is self.execution for _, _, e in self._blocks.values()):
            for observer in self._observers.values():
                observer.transfers.finish()

    def finish(self, ending: bool) -> None:
        """No more evidence will come. Unless it is `ending`, an open execution's commands may yet be answered."""
        self._settle_until(math.inf)
        if ending:
            self.end(closed=True)
            for passage, seen in (*self._to_hub, *self._to_gfi):
                text = f"{seen.named}: the capture ends before its fate"
                self.report(Cause(PROXY, passage.fate, text, "", seen.counter, seen.number))
            self._to_hub.clear()
            self._to_gfi.clear()
        self._judge_until(self._now + GRACE if not ending and self.execution.ended == math.inf else math.inf)

    # Messages

    def message(self, passage: Passage, number: int, check: Check | None) -> Observation:
        self.advance(passage.time)
        if passage.execution != self.execution.number:
            self.begin(passage.execution)
        seen = self._observers[passage.direction].observe(passage, number, check)
        if (message := seen.own.message) and message.block:
            self._note_block(message, seen)
        if passage.direction == TO_HUB:
            queue = self._to_hub
            self._from_gfi(passage, seen)
        else:
            queue = self._to_gfi
            self._from_hub(passage, seen)
        if passage.fate == DROPPED and passage.wait < AT_ONCE:
            self._settle(passage, seen)
            return seen
        if not queue and seen.command and queue is self._to_hub:
            seen.command = self.commands.register(seen.command, passage.time)
        if not queue and passage.fate != QUEUED and passage.wait < AT_ONCE:
            self._settle(passage, seen)
        else:
            queue.append((passage, seen))
        return seen

    def _settle_until(self, now: float) -> None:
        for queue in (self._to_hub, self._to_gfi):
            while queue and (first := queue[0][0]).fate != QUEUED and first.time + first.wait <= now:
                self._settle(*queue.popleft())
                # A command can be answered from when it is at the head of the queue.
                if queue is self._to_hub and queue and (command := queue[0][1].command):
                    queue[0][1].command = self.commands.register(command, first.time + first.wait)

    def _settle(self, passage: Passage, seen: Observation) -> None:
        when = passage.time + passage.wait
        message = seen.own.message
        if passage.direction == TO_HUB:
            if passage.fate != DELIVERED and message and message.block:
                self._broken = message.identity
            if (command := seen.command) and passage.fate == DROPPED:
                command.dropped = command.sent is None
            elif command:
                whole = not (message and message.block and message.identity == self._broken)
                self.commands.sent(command, when, passage.fate == DELIVERED and whole)
                self._due = min(self._due, self.commands.deadline(command) + GRACE)
        if passage.fate == DELIVERED:
            return
        if passage.direction == TO_GFI and passage.reason.startswith(NO_GFI):
            if seen.command and not seen.explained:
                self._late(seen, seen.command, passage.time)
            if seen.explained or not (seen.whole and message and message.kind == ALERT):
                return
        execution = (
            self.execution if passage.execution == self.execution.number else Execution(passage.execution)
        )
        self._soon(lambda: self.report(on_drop(passage, seen, self.link), execution))

    def _from_gfi(self, passage: Passage, seen: Observation) -> None:
        digest = hash(passage.data)
        self._sent.append(digest)
        if not seen.whole:
            return
        # GFI sends damaged messages on purpose. They need no answer, but may get one.
        message = seen.whole.message or peek(seen.data)
        if message is None or message.kind != COMMAND:
            return
        header = message.counter, message.originator, message.recipient, message.code
        seen.command = command = Command(
            *header, digest, self.execution, seen.number, passage.time, passage.time
        )
        command.needs_answer = seen.whole.message is not None
        command.lacks = missing(message)
        if seen.protection and seen.protection.invalid:
            command.flaw = on_protection(seen, GFI)
            self.report(command.flaw)

    def _from_hub(self, passage: Passage, seen: Observation) -> None:
        own, whole = seen.own.message, seen.whole
        if own and whole and whole.message and whole.message.kind == RESPONSE:
            seen.command = self.commands.answer(whole.message)
        if not seen.command and hash(passage.data) in self._sent:
            cause = self._about(
                seen, LINK, "echo", f"Our own {seen.named} came back from the link, and went to GFI"
            )
            if "framing" in self.link.settings:
                cause = replace(cause, cure="echo: drop")
            self.link.report_once(cause)
            self.link.fault(passage.time, passage.time, cause)
            return
        if own:
            self.link.sound_message(own, passage.time)
        if whole is None:
            return
        if whole.message is None:
            self.link.add_stray(passage.data, passage.time, seen.number, bad=True)
        elif whole.message.kind == RESPONSE:
            self._judge_pairing(seen, whole.message, passage.time)
        elif whole.message.kind == ALERT:
            if (digest := hash(seen.data)) in self._alerts:
                self.report(self._about(seen, HUB, "duplicate", f"{seen.named} came twice"))
            self._alerts.append(digest)
        if not seen.explained or seen.command:
            self._judge_content(seen, whole, passage.time)

    def _judge_pairing(self, seen: Observation, response: Message, now: float) -> None:
        if command := seen.command:
            if command.execution.closed:
                self._late(seen, command, now)
        elif self.commands.already_answered(response):
            self.report(self._about(seen, HUB, "duplicate", f"{seen.named} came twice"))
        elif self.commands.forgetful or (self.joined_late and not self.commands.any_seen):
            seen.explained = True
        else:
            self.report(self._about(seen, HUB, "unmatched", on_unmatched(seen, response, self.commands)))

    def _late(self, seen: Observation, command: Command, now: float) -> None:
        asked_in = command.execution
        after = seconds(now - (command.sent or command.began))
        if asked_in is self.execution:
            text = f"{seen.named} came {after} after its command, when its execution had ended"
        else:
            text = f"{seen.named} came {after} after its command, during a later execution than {asked_in.number}"
        cause = self._about(seen, HUB, "late", text)
        silence = on_unanswered(command, min(now, self.commands.deadline(command)), self.link)
        if silence.side != HUB:
            cause = replace(cause, side=silence.side, cure=silence.cure or "see why it was unanswered")
        # Each of two executions shows its own part of it.
        if not command.judged and (asked_in is not self.execution or silence.side != HUB):
            self.report(silence, asked_in)
        command.judged = True
        self.report(cause)

    def _judge_content(self, seen: Observation, whole: Summary, now: float) -> None:
        message, flaw = whole.message, seen.command and seen.command.flaw
        if seen.protection and seen.protection.invalid:
            self._doubt(on_protection(seen, UNKNOWN), now)
        elif whole.error or message is None:
            self._doubt(self._about(seen, UNKNOWN, "damaged", f"{seen.named} is damaged {whole.error}"), now)
        else:
            if whole.outcome and whole.outcome.result == FAILURE:
                side = flaw.side if flaw else HUB
                self.report(
                    self._about(seen, side, "failed", f"{seen.named} reports a failure: {whole.outcome.why}")
                )
            if lacking := missing(message):
                text = f"{seen.named} has no {' and no '.join(lacking)}, which its message code requires"
                self.report(self._about(seen, HUB, "unprotected", text))

    def _doubt(self, cause: Cause, now: float) -> None:
        """Damage is the hub's if the link has a checksum, and the link's if the link shows a fault just then."""
        execution = self.execution

        def judge() -> None:
            judged = replace(
                cause,
                cure=cause.cure
                or "see whether the same bytes come again: a hub repeats itself, and noise does not",
            )
            if self.link.settings.get("checksummed"):
                judged = replace(cause, side=HUB)
            elif (
                (fault := self.link.blame(now - GRACE, now))
                and fault.side == LINK
                and fault.kind != "link_down"
            ):
                judged = replace(cause, side=LINK, cure=fault.cure or CURES.get(fault.kind, ""))
            self.report(judged, execution)
            self.link.fault(now, now, judged)

        self._soon(judge)

    def _about(self, seen: Observation, side: str, kind: str, text: str) -> Cause:
        seen.explained = True
        return Cause(side, kind, text, "", seen.counter, seen.number)

    # GBT

    def _note_block(self, block: Message, seen: Observation) -> None:
        first, _, _ = self._blocks.pop(block.identity, (self._now, 0, None))
        if seen.whole is None and block.block and block.block.data:
            self._blocks[block.identity] = first, seen.number, self.execution
            if len(self._blocks) > MAX_REMEMBERED:
                del self._blocks[next(iter(self._blocks))]
        if block.block and block.block.number == 1 and self._broken == block.identity:
            self._broken = None

    def _gap(self, direction: str, gap: Gap) -> None:
        since, number, execution = self._blocks.pop(gap.first.identity, (self._now, 0, self.execution))
        named = f"{Summary(0, replace(gap.first, block=None)).title}, counter {gap.first.counter}"
        text = f"GBT transfer never finished: {gap.why} ({named})"
        cause = Cause(
            GFI if direction == TO_HUB else HUB, "block_missing", text, "", gap.first.counter, number
        )
        if execution.ended_by_us:
            cause = replace(cause, side=PROXY, text=f"{text}, when chproxyd ended the execution")
        elif direction == TO_GFI:
            command = self.commands.waiting_for(gap.first)
            start = (command.sent or since) if command else since
            if fault := self.link.blame(start, min(self._now, execution.ended)):
                cause = replace(cause, side=fault.side)
        self.report(cause, execution)
