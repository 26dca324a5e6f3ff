"""Makes calls to a plugin's code in a child process, so that a crash, an exit or a hang ends only that child."""

import faulthandler
import json
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from chproxyd.daemon.isolation.process import (
    MAX_TRACEBACK,
    environment,
    how_it_ended,
    in_memory,
    python,
    where_in,
)

_PROGRAM = (
    "import pickle, sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; pickle.load(sys.stdin.buffer).run()"
)


class Death(NamedTuple):
    #: How the child ended, and at which of the plugin's lines.
    words: str


class Trial(NamedTuple):
    calls: Sequence[Callable[[], object]]
    patience: float  # for each call
    results: int  # a descriptor
    traceback: int  # a descriptor

    def run(self) -> NoReturn:
        """The child ends itself when its time is up, even if the daemon has gone and the plugin holds the GIL."""
        try:
            from chproxyd.daemon.isolation import last_words

            signal.signal(signal.SIGINT, signal.SIG_DFL)
            last_words.write_to(self.traceback)
            for call in self.calls:
                faulthandler.dump_traceback_later(self.patience, file=self.traceback, exit=True)
                os.write(self.results, json.dumps(call(), default=str).encode() + b"\n")
        finally:
            os._exit(1)


def attempt(calls: Sequence[Callable[[], object]], patience: float) -> list[Any]:
    """Each call's result, as JSON carries it, or a Death. The calls share a child for as long as it lives."""
    outcomes: list[Any] = []
    while left := calls[len(outcomes) :]:
        with in_memory() as results, in_memory() as traceback:
            trial = Trial(left, patience, results.fileno(), traceback.fileno())
            status = _forked(trial) if _can_fork() else _spawned(trial)
            results.seek(0)
            outcomes += map(json.loads, results.read().split(b"\n")[:-1])
            dump = os.pread(trial.traceback, MAX_TRACEBACK, 0).decode(errors="replace")
        if len(outcomes) < len(calls):
            how = (
                f"did not finish within {patience:g} s"
                if dump.startswith("Timeout")
                else how_it_ended(status)
            )
            outcomes.append(Death(f"{how}, at {place}" if (place := where_in(dump)) else how))
    return outcomes


def _can_fork() -> bool:
    """A fork saves a third of a second at the start. It is safe only while no other thread can hold a lock."""
    try:
        return len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def _forked(trial: Trial) -> int:
    if (pid := os.fork()) == 0:
        nowhere = os.open(os.devnull, os.O_RDWR)
        for fd in {0, 1, 2} - {trial.results, trial.traceback}:
            os.dup2(nowhere, fd)
        for name in os.environ.keys() - environment().keys():
            del os.environ[name]
        trial.run()
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def _spawned(trial: Trial) -> int:
    with in_memory() as given:
        pickle.dump(trial, given)  # not among the arguments, where any user could read a secret
        given.seek(0)
        return subprocess.call(
            [*python(_PROGRAM), *sys.path],
            stdin=given,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[trial.results, trial.traceback],
            env=environment(),
        )
