"""Runs a transport through its contract, and says in plain words where it breaks it."""

import asyncio
import inspect
import os
import signal
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from chproxyd.config.loader import RouteConfig
from chproxyd.daemon.blocking import Threaded
from chproxyd.daemon.link import make_transport
from chproxyd.errors import explain
from chproxyd.plugin import BlockingTransport, Log
from chproxyd.protocol import MAX_MESSAGE
from chproxyd.threads import contained

OVERSTAY = 1.0  # how long a `receive` may run, or the event loop be held, before that is a breach
OK, BROKEN, NOTE = "ok", "broken", "note"


@dataclass(frozen=True)
class Finding:
    step: str
    result: str
    text: str


class _Breach(BaseException):
    """Not an Exception, so that the plugin's own handlers do not swallow it."""


class _ReceiveBreach(_Breach):
    """Receiving goes on all the time, so its faults can show during any step."""


def _shape_faults(cls: Any) -> list[str]:
    blocking = issubclass(cls, BlockingTransport)
    needed = ("send", "receive") if blocking else ("send",)
    faults = [
        f"it has no {name} method" for name in needed if getattr(cls, name).__module__ == "chproxyd.plugin"
    ]
    for name in ("open", "send", "receive", "close") if blocking else ("open", "run", "close"):
        if inspect.iscoroutinefunction(getattr(cls, name)) == blocking:
            wanted = "a plain def in a BlockingTransport" if blocking else "an async def in a Transport"
            faults.append(f"{name} must be {wanted}")
    return faults


class Trial:
    def __init__(self, route: RouteConfig, folder: Path, log: Log, message: bytes, wait: float) -> None:
        self._route, self._message, self._wait = route, message, wait
        self._replies: list[Any] = []
        self._failure: Exception | None = None
        self._progress = 0.0
        self._held_loop = False
        callbacks = {"deliver": self._replies.append, "fail": self._fail, "progress": self._advance}
        transport = route.transport
        self._make = partial(
            make_transport,
            transport.cls,
            transport.options,
            callbacks,
            log=log,
            folder=folder,
            new_framing=route.new_framing,
        )

    async def run(self) -> AsyncIterator[Finding]:
        if faults := _shape_faults(self._route.transport.cls):
            for fault in faults:
                yield Finding("class", BROKEN, fault)
            return
        signal.signal(signal.SIGALRM, self._interrupt)
        self._heartbeat()
        step = "open"
        try:
            self._transport = self._make()
            held = []
            for prefix in ("", "re"):
                running = None
                try:
                    step = f"{prefix}open"
                    await self._call("open", self._transport.open)
                    yield Finding(step, OK, "it opened again after close" if prefix else "it opened")
                    running = asyncio.create_task(self._keep_running())
                    step = "send"
                    await self._call("send", lambda: self._transport.send(self._message))
                    yield Finding(step, OK, f"it took a {len(self._message)}-byte message")
                    step = "receive"
                    yield await self._receive()
                    step = "close"
                finally:
                    if running:
                        running.cancel()
                        await asyncio.wait([running], timeout=OVERSTAY)
                    if step != "close":
                        await asyncio.wait([asyncio.create_task(self._close_quietly())], timeout=3 * OVERSTAY)
                await self._call("close", self._transport.close)
                yield Finding(step, OK, "it closed")
                held.append(await _resources())
            for what, before, after in zip(("file descriptor", "thread"), *held, strict=True):
                if after > before:
                    yield Finding(
                        step, BROKEN, f"each open and close leaves {after - before} {what}(s) behind"
                    )
        except _Breach as breach:
            yield Finding("receive" if isinstance(breach, _ReceiveBreach) else step, BROKEN, str(breach))
        except Exception as error:
            yield Finding(step, BROKEN, f"its constructor raised {explain(error)}")
        finally:
            self._beat.cancel()
            signal.setitimer(signal.ITIMER_REAL, 0)

    async def _call(self, name: str, call: Callable[[], Awaitable[None] | None]) -> None:
        async def outcome() -> BaseException | None:
            try:
                if (pending := call()) is not None:
                    await pending
            except BaseException as error:
                return error
            return None

        self._advance()
        task = asyncio.create_task(outcome())
        deadline = self._route.hub.deadline
        while not (await asyncio.wait([task], timeout=0.02))[0]:
            self._check()
            if time.monotonic() - self._progress > deadline:
                task.cancel()
                raise _Breach(f"{name} did not return within {deadline:g} s")
        self._check()
        if error := task.result():
            raise _Breach(f"{name} raised {explain(contained(error))}")

    async def _close_quietly(self) -> None:
        await asyncio.gather(self._transport.close(), return_exceptions=True)

    async def _keep_running(self) -> None:
        try:
            await self._transport.run()
            raise ConnectionError("run returned, which takes the link down")
        except (Exception, SystemExit, _Breach) as error:
            self._fail(contained(error))

    async def _receive(self) -> Finding:
        """It goes on listening after a reply: `receive` must also behave when there is nothing to give."""
        began = time.monotonic()
        while time.monotonic() - began < (
            OVERSTAY + 0.2 if self._replies else max(self._wait, OVERSTAY + 0.2)
        ):
            await asyncio.sleep(0.02)
            self._check()
        replies, self._replies[:] = list(self._replies), []
        for reply in replies:
            if not isinstance(reply, bytes | bytearray | memoryview):
                raise _Breach(f"deliver must be given bytes, not {type(reply).__name__}")
            if len(reply) > MAX_MESSAGE:
                raise _Breach(f"a message is at most {MAX_MESSAGE} bytes, and it gave {len(reply)}")
        if replies:
            return Finding(
                "receive", OK, f"it gave {len(replies)} message(s), the first of {len(replies[0])} bytes"
            )
        return Finding(
            "receive",
            NOTE,
            "nothing came back, so receiving is unproved: give --message one that the hub answers",
        )

    def _check(self) -> None:
        if self._held_loop:
            raise _Breach(
                "it blocked the event loop, which stops every route: await, or use BlockingTransport"
            )
        call = self._transport.call if isinstance(self._transport, Threaded) else None
        if call and call[0] == "receive" and time.monotonic() - call[1] > OVERSTAY:
            raise _ReceiveBreach(
                "receive ignored its timeout: it must return None when no message comes in that time"
            )
        if self._failure:
            failure, self._failure = self._failure, None
            raise _ReceiveBreach(f"the link failed while receiving: {explain(failure)}")

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error

    def _advance(self) -> None:
        self._progress = time.monotonic()

    def _heartbeat(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, OVERSTAY)
        self._beat = asyncio.get_running_loop().call_later(0.05, self._heartbeat)

    def _interrupt(self, *_: object) -> None:
        self._held_loop = True
        raise _Breach("it blocked the event loop")


async def _resources() -> tuple[int, int]:
    await asyncio.sleep(0.3)  # for threads that are on their way out
    return len(os.listdir("/proc/self/fd")), threading.active_count()
