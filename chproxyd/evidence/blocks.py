"""Follows one direction's GBT transfers, and says whose fault a missing block is."""

import math
from dataclasses import dataclass, replace

from chproxyd.evidence.attribution import FAIR_WAIT
from chproxyd.evidence.commands import Execution
from chproxyd.evidence.findings import GFI, HUB, PROXY, Cause
from chproxyd.evidence.route_state import RouteState
from chproxyd.protocol.capture import TO_HUB
from chproxyd.protocol.gbcs.message import COMMAND, Message
from chproxyd.protocol.gbcs.summary import Summary
from chproxyd.protocol.gbcs.transfers import MAX_TRANSFERS, Gap, Transfers
from chproxyd.protocol.gbt import Block


@dataclass(slots=True)
class _Progress:
    execution: Execution
    first: float
    latest: float
    number: int  # of the latest block's record
    block: Block | None = None  # the latest
    deadline: float = math.inf  # when the wait for its next block ran out


class Blocks:
    def __init__(self, route: RouteState, direction: str) -> None:
        self.transfers = Transfers(self._gap)
        self._route = route
        self._direction = direction
        self._open: dict[object, _Progress] = {}

    def note(self, block: Message, number: int, completed: bool) -> None:
        now, earlier = self._route.now, self._open.pop(block.identity, None)
        if not completed:
            self._open[block.identity] = _Progress(
                self._route.execution, earlier.first if earlier else now, now, number, block.block
            )
            if len(self._open) > 2 * MAX_TRANSFERS:
                del self._open[next(iter(self._open))]

    def give_up(self, execution: Execution) -> None:
        """Names the gaps that an execution left, unless a later one has a transfer under way."""
        if all(progress.execution.number <= execution.number for progress in self._open.values()):
            self.transfers.finish()

    def time_out(self, deadline: float) -> None:
        for progress in self._open.values():
            progress.deadline = min(progress.deadline, deadline)
        self.transfers.finish()

    def _awaits_acknowledgement(self, header: Message, block: Block) -> bool:
        """A block that is not streamed ends a window, and GFI may send no more until it is acknowledged."""
        return not (block.streaming or block.last) and self._route.acknowledged != (
            header.counter,
            block.number,
        )

    def _gap(self, gap: Gap) -> None:
        route, header = self._route, replace(gap.first, block=None)
        progress = self._open.pop(header.identity, None) or _Progress(
            route.execution, route.now, route.now, 0
        )
        execution, side = progress.execution, GFI if self._direction == TO_HUB else HUB
        end = max(progress.latest, min(route.now, execution.ended, progress.deadline))
        text = (
            f"GBT transfer never finished: {gap.why} ({Summary(0, header).title}, counter {header.counter})"
        )
        if execution.ended_by_us and execution.ended - progress.latest < FAIR_WAIT:
            side, text = PROXY, f"{text}, since chproxyd ended the execution"
        elif side == GFI:
            if fault := route.link.blame(progress.first, end):
                side = fault.side
            elif (block := progress.block) and self._awaits_acknowledgement(header, block):
                side, text = HUB, f"{text}, since the hub did not acknowledge block {block.number}"
        else:
            if header.kind == COMMAND:  # a part of our own, echoed
                return
            command = route.commands.waiting_for(header)
            start = (command.sent if command else None) or progress.first
            if fault := route.link.blame(start, end):
                side = fault.side
        route.report(Cause(side, "block_missing", text, "", header.counter, progress.number), execution)
