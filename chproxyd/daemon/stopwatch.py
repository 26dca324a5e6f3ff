"""Tells a thread that was waiting for the GIL from one that was merely not running."""

import resource
import sys
import time


class Stopwatch:
    """Times the thread that makes it."""

    def __init__(self) -> None:
        self._began, self._sleeps = time.monotonic(), _sleeps()

    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def waited_for_gil(self) -> float:
        """A thread that wants the GIL wakes at each switch interval. One that is stopped or starved does not."""
        return (_sleeps() - self._sleeps) * sys.getswitchinterval()


def _sleeps() -> int:
    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
