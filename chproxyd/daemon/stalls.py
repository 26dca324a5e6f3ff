"""Notices that the event loop was held up, and names the plugin that is likely to have done it.

A late tick is no evidence: the machine may have been busy or the process stopped. So a thread looks on. It counts
only time in which it ran and the loop did not, or in which it was itself kept waiting for the GIL.
"""

import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from chproxyd.daemon.route import Route
from chproxyd.daemon.stopwatch import Stopwatch
from chproxyd.errors import plugin_line
from chproxyd.plugin import Log

LOOK, STALL = 0.25, 1.0
ISOLATE = "isolate: true"
NEVER_BLOCK = "send this line to the plugin's author: a filter or a front end must never block"


class _Place(NamedTuple):
    """Where a thread was: the modules on its stack, innermost first, and its innermost line of a plugin."""

    modules: list[str]
    line: str


class _Suspect(NamedTuple):
    route: str
    plugin: str
    cure: str


class StallWatch:
    def __init__(self, log: Log, routes: Callable[[], Iterable[Route]]) -> None:
        self._log, self._routes = log, routes
        self._loop_thread = threading.get_ident()
        self._ticked = 0.0
        #: The latest stall: when it began, how long it lasted, and where the threads were, the loop's first.
        self._stall: tuple[float, float, list[_Place]] | None = None

    def tick(self) -> None:
        if not self._ticked:
            threading.Thread(target=self._look_on, name="stall watch", daemon=True).start()
        self._ticked = time.monotonic()
        if stall := self._stall:
            self._stall = None
            self._report(*stall)

    def _look_on(self) -> None:
        while True:
            ticked, starved = self._ticked, self._starved()
            seen = 0.0
            places: list[_Place] = []
            while self._ticked == ticked:
                watch = Stopwatch()
                time.sleep(LOOK)
                waited = min(watch.waited_for_gil(), watch.elapsed() - LOOK)
                seen += LOOK + waited
                if seen >= STALL and not places:
                    places = self._places()
            if places and seen - (self._starved() - starved) >= STALL:
                self._stall = ticked, seen, places

    def _starved(self) -> float:
        """For how long the loop's thread has been ready to run, with no processor free."""
        with suppress(OSError):
            return int(Path("/proc/self/schedstat").read_bytes().split()[1]) / 1e9
        return 0

    def _places(self) -> list[_Place]:
        frames = sys._current_frames()
        places = []
        for thread in sorted(frames, key=lambda ident: ident != self._loop_thread):
            stack = list(traceback.walk_stack(frames[thread]))
            lines = ((f.f_code.co_filename, line, f.f_code.co_name) for f, line in stack)
            places.append(_Place([f.f_globals.get("__name__", "") for f, _ in stack], plugin_line(lines)))
        return places

    def _report(self, began: float, seconds: float, places: list[_Place]) -> None:
        routes = list(self._routes())
        hogs = [_transport(route) for route in routes if route.link and route.link.hogged_since(began)]
        # The best evidence first: code that was on the loop, a long call that has just returned, any other thread.
        clues = [_found_at(routes, places[0]), hogs, *(_found_at(routes, place) for place in places[1:])]
        suspects = next(filter(None, clues), [])
        text = f"Every route was held up for about {seconds:.0f} s"
        fields = {"topic": "loop_stalled", "side": "proxy"}
        if suspects:
            names = " or ".join(dict.fromkeys(f"{each.plugin} of route {each.route}" for each in suspects))
            text += f", probably by the {names}"
            fields["cure"] = suspects[0].cure
        lines = (place.line for place in places if set(_found_at(routes, place)) & set(suspects))
        if line := places[0].line or next(lines, ""):
            fields["at"] = line
        self._log.warning(text, **fields)


def _transport(route: Route) -> _Suspect:
    return _Suspect(route.name, f"transport {route.config.transport.cls.name}", ISOLATE)


def _found_at(routes: list[Route], place: _Place) -> list[_Suspect]:
    """The plugins in the daemon whose module is the innermost such on this stack."""
    by_module: dict[str, list[_Suspect]] = {}
    for route in routes:
        config = route.config
        parts = [
            ("front end", config.frontend, NEVER_BLOCK),
            *(("filter", f, NEVER_BLOCK) for f in config.filters),
        ]
        # Our own front ends are on the stack of nearly everything, so finding one there says nothing.
        parts = [part for part in parts if not part[1].cls.__module__.startswith("chproxyd_plugins.")]
        if not config.isolated:
            parts += [("transport", config.transport, ISOLATE)]
            parts += [("framing", config.framing, ISOLATE)] if config.framing else []
        for kind, choice, cure in parts:
            suspect = _Suspect(route.name, f"{kind} {choice.cls.name}", cure)
            by_module.setdefault(choice.cls.__module__, []).append(suspect)
    return next((by_module[module] for module in place.modules if module in by_module), [])
