"""Imports a plugin in a child process first, so that a crash at the top of its file ends only that child."""

import faulthandler
import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple, NoReturn

from chproxyd.config.registry import Registry
from chproxyd.daemon.isolation.process import (
    MAX_TRACEBACK,
    environment,
    how_it_ended,
    in_memory,
    python,
    where_in,
)
from chproxyd.errors import Reported

PATIENCE = 20  # seconds: less than a reload waits
SURVIVED = 97  # not 0, which a library may pass to C's exit
_PROGRAM = f"""
import json, sys
sys.path[:], trial = json.loads(sys.argv.pop())
from {__name__} import Trial
Trial(*trial).run()
"""


class Trial(NamedTuple):
    origin: str
    folders: list[str]
    traceback: int  # a descriptor
    patience: float

    def run(self) -> NoReturn:
        """The child ends itself when its time is up, even if the daemon has gone and the plugin holds the GIL."""
        try:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            faulthandler.enable(self.traceback)
            faulthandler.dump_traceback_later(self.patience, file=self.traceback, exit=True)
            Registry(map(Path, self.folders), [self.origin])
        finally:
            os._exit(SURVIVED)


def try_import(folders: list[Path], origin: str) -> None:
    """Raises Reported if the import crashes, exits or hangs. An exception is left for the real import."""
    with in_memory() as traceback:
        trial = Trial(origin, list(map(str, folders)), traceback.fileno(), PATIENCE)
        status = _forked(trial) if _can_fork() else _spawned(trial)
        dump = os.pread(trial.traceback, MAX_TRACEBACK, 0).decode(errors="replace")
    if status == SURVIVED:
        return
    how = f"did not finish within {PATIENCE:g} s" if dump.startswith("Timeout") else how_it_ended(status)
    where = f", at {place}" if (place := where_in(dump)) else ""
    cure = "Do such work in `open`, not at the top of the file"
    raise Reported(f"a trial import {how}{where}. {cure}", {"side": "proxy"})


def _can_fork() -> bool:
    """A fork saves a third of a second at the start. It is safe only while no other thread can hold a lock."""
    try:
        return len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def _forked(trial: Trial) -> int:
    if (pid := os.fork()) == 0:
        nowhere = os.open(os.devnull, os.O_RDWR)
        for fd in {0, 1, 2} - {trial.traceback}:
            os.dup2(nowhere, fd)
        for name in os.environ.keys() - environment().keys():
            del os.environ[name]
        trial.run()
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def _spawned(trial: Trial) -> int:
    return subprocess.call(
        [*python(_PROGRAM), json.dumps([sys.path, trial])],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[trial.traceback],
        env=environment(),
    )
