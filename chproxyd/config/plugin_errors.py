"""What a plugin's code raised, which may be sys.exit() or KeyboardInterrupt as well as an error."""

import signal
import threading
import traceback

from chproxyd.errors import explain, plugin_line
from chproxyd.threads import contained


def is_ctrl_c(error: BaseException) -> bool:
    """Where Ctrl-C does not raise KeyboardInterrupt, a plugin must have."""
    return (
        isinstance(error, KeyboardInterrupt)
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )


def explain_with_line(error: BaseException) -> str:
    """In a few words, with the plugin's innermost line."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith("uvloop/")]
    where = plugin_line((frame.filename, frame.lineno, frame.name) for frame in reversed(frames))
    words = explain(error) if isinstance(error, Exception) else str(contained(error))
    return f"{words}, at {where}" if where else words
