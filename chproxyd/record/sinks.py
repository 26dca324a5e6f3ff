"""The places that events are written, as the configuration chooses them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Interval

from chproxyd.record.capture_files import CaptureFiles, CaptureOptions
from chproxyd.record.event import HEADING, Chpxy, Event, as_json
from chproxyd.record.files import Descriptor, FollowedFile
from chproxyd.record.journal import Journal
from chproxyd.record.spool import Spool, Writer

LOG_BUFFER, CAPTURE_BUFFER = 4 << 20, 8 << 20
JOURNAL_ENTRY = 1500  # about what an entry occupies while it waits


@dataclass
class LogOptions:
    level: Annotated[int, Interval(ge=0, le=5)] = 4
    clock: Literal["elapsed", "wall"] = "elapsed"
    file: Path | None = None
    json_file: Path | None = None


class Sinks:
    def __init__(self, origin: float, journal: bool) -> None:
        self.chpxy = Chpxy(origin)
        self.spools: dict[str, Spool[Any]] = {}
        self.others: dict[str, Spool[Any]] = {}  # owned elsewhere, but their losses are reported alike
        self._origin = origin
        self._journal = journal
        self._targets: dict[str, object] = {}
        self.level = 4

    def configure(self, log: LogOptions, capture: CaptureOptions) -> None:
        """Replaces only the sinks that have changed."""
        self.level = log.level
        self.chpxy = Chpxy(self._origin if log.clock == "elapsed" else None)
        wanted: dict[str, tuple[object, Callable[[], Writer[Any]]]] = {}
        if file := log.file:
            wanted["log"] = file, lambda: FollowedFile(file, HEADING)
        elif not self._journal:
            wanted["log"] = 1, lambda: Descriptor(1, HEADING)
        if json_file := log.json_file:
            wanted["json log"] = json_file, lambda: FollowedFile(json_file)
        if folder := capture.dir:
            wanted["capture"] = capture, lambda: CaptureFiles(folder, capture)
        if self._journal:
            wanted["journal"] = None, Journal
        for name in list(self.spools):
            if name not in wanted or wanted[name][0] != self._targets[name]:
                self.spools.pop(name).close()
        for name, (target, writer) in wanted.items():
            if name not in self.spools:
                self._targets[name] = target
                self.spools[name] = Spool(name, writer(), CAPTURE_BUFFER if name == "capture" else LOG_BUFFER)

    def write(self, name: str, lines: list[str]) -> None:
        if lines and name in self.spools:
            self.spools[name].put(lines, sum(map(len, lines)) + 64 * len(lines))

    def log(self, events: list[Event]) -> None:
        events = [event for event in events if event.level <= self.level]
        lines = [self.chpxy(event) for event in events]
        self.write("log", [line + "\n" for line in lines])
        if "json log" in self.spools:
            self.write("json log", [as_json(event) + "\n" for event in events])
        if events and "journal" in self.spools:
            self.spools["journal"].put(list(zip(lines, events, strict=True)), JOURNAL_ENTRY * len(events))
