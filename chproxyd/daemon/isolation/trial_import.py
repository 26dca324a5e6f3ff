"""Imports a plugin in a child process first, so that a crash at the top of its file ends only that child."""

import json
import os
import subprocess
import sys
from pathlib import Path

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
# The child ends itself when its time is up, even if the daemon has gone and the plugin holds the GIL.
_PROGRAM = """
import faulthandler, json, os, pathlib, resource, sys
origin, folders, sys.path[:], traceback, patience, survived = json.loads(sys.argv.pop())
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
from chproxyd.config.registry import Registry
faulthandler.enable(traceback)
faulthandler.dump_traceback_later(patience, file=traceback, exit=True)
Registry(map(pathlib.Path, folders), [origin])
os._exit(survived)
"""


def try_import(folders: list[Path], origin: str) -> None:
    """Raises Reported if the import crashes, exits or hangs. An exception is left for the real import."""
    with in_memory() as traceback:
        fd = traceback.fileno()
        given = json.dumps([origin, list(map(str, folders)), sys.path, fd, PATIENCE, SURVIVED])
        quiet = subprocess.DEVNULL
        status = subprocess.call(
            [*python(_PROGRAM), given],
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
            pass_fds=[fd],
            env=environment(),
        )
        dump = os.pread(fd, MAX_TRACEBACK, 0).decode(errors="replace")
    if status == SURVIVED:
        return
    how = f"did not finish within {PATIENCE:g} s" if dump.startswith("Timeout") else how_it_ended(status)
    where = f", at {place}" if (place := where_in(dump)) else ""
    cure = "Do such work in `open`, not at the top of the file"
    raise Reported(f"a trial import {how}{where}. {cure}", {"side": "proxy"})
