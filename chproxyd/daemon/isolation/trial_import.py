"""Imports a plugin in a child process first, so that a crash at the top of its file ends only that child."""

from functools import partial
from pathlib import Path

from chproxyd.config.registry import Registry
from chproxyd.daemon.isolation.trial import Death, attempt
from chproxyd.errors import Reported

PATIENCE = 20  # seconds: less than a reload waits


def try_import(folders: list[Path], origin: str) -> None:
    """Raises Reported if the import crashes, exits or hangs. An exception is left for the real import."""
    (outcome,) = attempt([partial(_import, folders, origin)], PATIENCE)
    if isinstance(outcome, Death):
        cure = "Do such work in `open`, not at the top of the file"
        raise Reported(f"a trial import {outcome.words}. {cure}", {"side": "proxy"})


def _import(folders: list[Path], origin: str) -> None:
    Registry(folders, [origin])
