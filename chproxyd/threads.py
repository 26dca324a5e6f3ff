"""Runs blocking calls off the event loop, where a call that never returns cannot hold up shutdown."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def settle(future: "Future[T]", call: Callable[[], T]) -> None:
    """Runs `call` for `future`, unless that has been cancelled."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(contained(error))


def contained(error: BaseException) -> Exception:
    """A plugin's sys.exit(), or the like, as an error that ends only the call."""
    if isinstance(error, Exception) and not isinstance(error, StopIteration):
        return error
    stand_in = RuntimeError(f"the plugin raised {error!r}")
    return stand_in.with_traceback(error.__traceback__)


async def in_thread(call: Callable[[], T], abandoned: Callable[[T], object] | None = None) -> T:
    """If the wait is cancelled, `abandoned` is given the result when it comes."""
    future: Future[T] = Future()
    threading.Thread(target=settle, args=(future, call), daemon=True).start()
    try:
        return await asyncio.wrap_future(future)
    except asyncio.CancelledError:
        if abandoned:
            future.add_done_callback(lambda f: f.cancelled() or f.exception() or abandoned(f.result()))
        raise
