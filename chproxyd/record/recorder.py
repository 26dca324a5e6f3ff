"""Collects events as they happen, and decodes and writes them a little later, in batches."""

import asyncio
import threading
import time
from collections import deque
from contextlib import suppress

from chproxyd.errors import explain
from chproxyd.log import ERROR, STATE, Event, new_event
from chproxyd.protocol import capture
from chproxyd.protocol.text import printable
from chproxyd.record.capture_files import CaptureOptions
from chproxyd.record.files import Descriptor
from chproxyd.record.floods import Floods
from chproxyd.record.sinks import LogOptions, Sinks
from chproxyd.record.spool import Spool
from chproxyd.record.status import DaemonStatus
from chproxyd.record.traffic import Carried, Traffic

# A batch is written after DELAY seconds or at BATCH steps: either keeps well inside the 100 ms within which
# a forwarded message must be in the capture.
DELAY, BATCH = 0.02, 1024
LOSS_REPORTS = 10.0
ARRIVED, SENDING, SETTLED = range(3)

Step = tuple[int, Carried, Traffic, float, int]


class Recorder:
    def __init__(self, journal: bool = False) -> None:
        self.sinks = Sinks(time.time(), journal)
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._pending: deque[Step | Event] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._ids = 0
        self._floods = Floods(200, 1)
        self._reported: dict[str, tuple[int, float]] = {}
        # When the log itself is what has failed, this is the only other place to say so.
        self._last_resort = None if journal else Spool("standard error", Descriptor(2), 4096)

    @property
    def level(self) -> int:
        return self.sinks.level

    def configure(self, log: LogOptions, captures: CaptureOptions) -> None:
        self.sinks.configure(log, captures)

    def emit(self, event: Event) -> None:
        """From any thread."""
        on_loop = threading.get_ident() == self._thread
        if len(self._pending) >= BATCH:
            if on_loop:
                self.flush()
            else:
                time.sleep(DELAY)  # a thread that logs without pause must not outrun the loop
        self._pending.append(event)
        if on_loop:
            self._schedule()
        else:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._schedule)

    def note(self, step: int, passage: Carried, traffic: Traffic) -> None:
        if step == ARRIVED and len(self._pending) >= BATCH:
            self.flush()
        self._pending.append((step, passage, traffic, time.time(), passage.refusals))
        if self._timer is None:
            self._schedule()

    def _schedule(self) -> None:
        self._timer = self._timer or self._loop.call_later(DELAY, self.flush)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        for _ in range(len(self._pending)):
            item = self._pending.popleft()
            try:
                if isinstance(item, dict):
                    self._take_event(item)
                else:
                    self._take_step(item)
            except Exception as error:  # a fault in decoding must cost neither a message nor the batch
                self.sinks.log(
                    new_event(time.time(), ERROR, f"Unexpected error: {explain(error)}", {"side": "proxy"})
                )
        self.sinks.hand_over()

    def _take_event(self, event: Event) -> None:
        self.sinks.log(event)
        if self.sinks.captured is not None and event["lv"] <= STATE and self._floods.admits(event):
            fields = dict(event["fields"])
            route, topic = str(fields.pop("route", "")), str(fields.pop("topic", event["level"]))
            happening = capture.Happening(event["time"], route, topic, event["event"], fields)
            self.sinks.captured.append(capture.event_line(happening))

    def _take_step(self, item: Step) -> None:
        step, passage, traffic, when, refusals = item
        captured = self.sinks.captured
        events: list[Event] = []
        if step == ARRIVED:
            if captured is not None:
                self._ids = passage.id = self._ids + 1
                passage.captured_as_queued = passage.fate == capture.QUEUED
                captured.append(capture.message_line(passage))
            if passage.direction == capture.TO_GFI:
                traffic.received(passage, events)
        elif step == SENDING:
            if refusals == passage.refusals:  # else it has since turned out that nothing was sent
                traffic.sending(passage, when, events)
        else:
            if captured is not None and passage.captured_as_queued:
                captured.append(capture.fate_line(passage))
            if passage.fate != capture.DELIVERED:
                events.append(traffic.undelivered(passage, when))
        for event in events:
            self.sinks.log(event)

    def status(self) -> DaemonStatus:
        return DaemonStatus(
            {name: spool.lost for name, spool in (self.sinks.spools | self.sinks.others).items()}
        )

    def tick(self, closing: bool = False) -> None:
        now = time.time()
        self._floods.summaries(now, closing)
        for summary in self.sinks.floods.summaries(now, closing):
            self.sinks.log(summary)
            self._schedule()
        for name, spool in (self.sinks.spools | self.sinks.others).items():
            lost, when = self._reported.get(name, (0, 0.0))
            if spool.lost > lost and (closing or abs(now - when) >= LOSS_REPORTS):
                self._reported[name] = spool.lost, now
                self._report_loss(name, spool.lost, spool.error)

    def _report_loss(self, name: str, count: int, why: str) -> None:
        text = f"{count} record(s) could not be written to the {name}: {why}"
        fields = {"topic": "unrecorded", "side": "proxy", "sink": name, "lost": count}
        self.emit(new_event(time.time(), ERROR, text, fields))
        if self._last_resort and name == "log":
            self._last_resort.put([f"chproxyd: {printable(text)}\n"], len(text))

    def close(self, patience: float = 1.0) -> None:
        self.flush()
        self.tick(closing=True)
        self.flush()
        for name, spool in self.sinks.spools.items():
            lost = spool.close(patience) + spool.lost
            if self._last_resort and lost:
                self._last_resort.put([f"chproxyd: {lost} record(s) could not be written to the {name}\n"], 0)
        if self._last_resort:
            self._last_resort.close(0.2)
