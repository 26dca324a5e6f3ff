"""The ways in which sending a message can fail, and any error in a few words."""

import os
import sys
import traceback
from collections.abc import Iterable


class NotSent(Exception):
    """The link failed before any of the message could have left, so it is safe to send it later."""


class Unconfirmed(Exception):
    """This message may or may not have reached the hub. It is recorded as uncertain, and the link stays up."""


class Reported(Exception):
    """An error from an isolated plugin, already put in words, with the log's fields for it."""

    def __init__(self, text: str, fields: dict[str, str]) -> None:
        super().__init__(text)
        self.fields = fields


def is_built_in(module: str) -> bool:
    return module.startswith(("chproxyd.", "chproxyd_plugins."))


def plugin_line(frames: Iterable[tuple[str, object, str]]) -> str:
    """The first (file, line, function) that is neither Python's nor the daemon's own, in words."""
    ours, pythons = os.path.dirname(__file__) + os.sep, os.path.dirname(os.__file__) + os.sep
    for file, line, function in frames:
        if not file.startswith((ours, "<")) and (not file.startswith(pythons) or "-packages" in file):
            return f"{file}:{line} in {function}"
    return ""


def whose_fault(error: Exception) -> dict[str, str]:
    """The log's fields for a transport's error: the link's, or else a bug in the plugin, and where that is.

    An exception class of a vendor's own is its library's way of saying that the link failed.
    """
    if isinstance(error, Reported):
        return error.fields
    if isinstance(error, OSError | NotSent | EOFError) or not error.__traceback__:
        return {"side": "link"}
    package = type(error).__module__.partition(".")[0]
    is_bug = package in sys.stdlib_module_names and package not in ("termios", "subprocess", "http", "xmlrpc")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return {"side": "proxy" if is_bug else "link", "raised_at": f"{frame.filename}:{frame.lineno}"}


def explain(error: BaseException) -> str:
    """An error in a few words. The type is named unless it is one whose text says it all."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {error.filename}" if error.filename else "")
    if type(error) in (ConnectionError, NotSent, OSError, TimeoutError, EOFError, Reported) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")
