"""Keeps track of the call to a transport that is under way, so that one that hangs can be reported."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from chproxyd.threads import contained


class Call(NamedTuple):
    name: str
    since: float  # when it began or last made progress, on the monotonic clock


class Calls:
    def __init__(self) -> None:
        self.current: Call | None = None
        #: The `open` or `close` that is running.
        self.task: asyncio.Task[Exception | None] | None = None

    def progress(self) -> None:
        if self.current:
            self.current = Call(self.current.name, time.monotonic())

    def cancel(self) -> None:
        if self.task:
            self.task.cancel()

    async def send(self, pending: Awaitable[None]) -> None:
        self.current = Call("send", time.monotonic())
        try:
            await pending
        finally:
            self.current = None

    async def make(self, name: str, call: Callable[[], Awaitable[None]]) -> Exception | None:
        """Returns the call's error. The call goes on if this wait is cancelled."""
        self.current = Call(name, time.monotonic())
        self.task = task = asyncio.create_task(outcome(call))
        await asyncio.wait([task])
        self.current = self.task = None
        if task.cancelled():
            return TimeoutError(f"the transport's {name} call hung, and was cancelled")
        return task.result()


async def outcome(call: Callable[[], Awaitable[None]]) -> Exception | None:
    try:
        await call()
    except asyncio.CancelledError:
        raise
    except BaseException as error:
        return contained(error)
    return None
