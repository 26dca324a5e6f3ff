"""Has a child process say where it was, if it crashes or a library calls C's `exit`."""

import ctypes
import faulthandler
import resource

_ExitHandler = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p)
_handlers: list[object] = []  # C holds no reference to them


def write_to(descriptor: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core could hold keys
    faulthandler.enable(descriptor)
    if on_exit := getattr(ctypes.CDLL(None), "on_exit", None):
        _handlers.append(_ExitHandler(lambda *_: faulthandler.dump_traceback(descriptor)))
        on_exit(_handlers[-1], None)
