"""Keeps a transport open: reopens it with backoff, and reports a call that hangs."""

import asyncio
import time
import traceback
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from chproxyd.daemon.blocking import Threaded
from chproxyd.errors import NotSent, explain
from chproxyd.plugin import BlockingTransport, Log, Transport
from chproxyd.threads import contained

UP, DOWN, STALLED = "up", "down", "stalled"
FIRST_BACKOFF = 0.05
CLOSE_PATIENCE = 2.0


class Owner(Protocol):
    def from_hub(self, message: bytes) -> None: ...

    def link_up(self) -> None: ...

    async def link_down(self, grace: float, reason: str) -> None:
        """Deals with the message in flight, before the transport is closed."""


def make_transport(cls: Any, options: Any, callbacks: dict[str, Any], **attributes: Any) -> Transport:
    if issubclass(cls, BlockingTransport):
        return Threaded.create(make=partial(cls.create, options, **attributes), **callbacks)
    transport: Transport = cls.create(options, **callbacks, **attributes)
    return transport


class Link:
    def __init__(
        self,
        owner: Owner,
        cls: Any,
        options: Any,
        log: Log,
        folder: Path,
        new_framing: Callable[[], object] | None = None,
        peer: str = "the CH",
    ) -> None:
        self.state = DOWN
        self.error: str | None = None
        self.since = time.monotonic()
        self.deadline = 10.0
        self.give_up_after = 30.0
        self._owner = owner
        self._log = log
        self._peer = peer
        self._max_backoff: float = cls.max_backoff
        callbacks = {"deliver": owner.from_hub, "fail": self.fail, "progress": self.progress}
        attributes = {"log": log, "folder": folder, "new_framing": new_framing}
        self._make = partial(make_transport, cls, options, callbacks, **attributes)
        self._transport: Transport | None = None
        self._failure: asyncio.Future[Exception] | None = None
        self._call: tuple[str, float] | None = None
        self._calling: asyncio.Task[Exception | None] | None = None
        self._running: asyncio.Task[Exception | None] | None = None
        self._where = cls.name
        self._reported: tuple[str, float] | None = None
        self._grace = 0.2
        self._task = asyncio.create_task(self._keep())

    def send(self, message: bytes) -> Awaitable[None] | None:
        assert self._transport
        pending = self._transport.send(message)
        return None if pending is None else self._watch_send(pending)

    async def _watch_send(self, pending: Awaitable[None]) -> None:
        self._call = "send", time.monotonic()
        try:
            await pending
        finally:
            self._call = None

    def progress(self) -> None:
        if self._call:
            self._call = self._call[0], time.monotonic()

    def fail(self, error: Exception) -> None:
        if self._failure and not self._failure.done():
            self._failure.set_result(error)
            if (
                self._calling
                and self._call
                and self._call[0] == "open"
                and not isinstance(self._transport, Threaded)
            ):
                self._calling.cancel()

    def tick(self) -> None:
        threaded = isinstance(self._transport, Threaded)
        call = self._transport.call if isinstance(self._transport, Threaded) else self._call
        taken = time.monotonic() - call[1] if call else 0
        if call is None or taken < self.deadline:
            if self.state == STALLED:
                self._change(UP)
                self._log.info("Link up: it is moving again", topic="link_up")
            return
        why = f"the transport's {call[0]} call has hung for more than {self.deadline:g} s"
        if call != self._reported:
            self._reported, self.error = call, why
            self._log.error(f"Link stalled: {why}", topic="link_stalled", side="link")
            if self.state == UP:
                self._change(STALLED)
        if taken >= self.deadline + self.give_up_after:
            self.fail(TimeoutError(why))
            if self._calling and not threaded:  # a thread cannot be interrupted, only waited for
                self._calling.cancel()

    async def stop(self) -> None:
        self._grace = 1.0
        self._task.cancel()
        await asyncio.wait([self._task])
        if isinstance(self._transport, Threaded):
            self._transport.retire()

    def _change(self, state: str) -> None:
        self.state, self.since = state, time.monotonic()

    async def _keep(self) -> None:
        backoff, logged = FIRST_BACKOFF, None
        try:
            while True:
                self._failure = asyncio.get_running_loop().create_future()
                error = await self._guard("open", self._open)
                if not (error := self._failure.result() if self._failure.done() else error):
                    began = time.monotonic()
                    error = await self._serve(self._failure)
                    logged = None
                    if time.monotonic() - began > max(1, self._max_backoff):
                        backoff = FIRST_BACKOFF
                self.error = explain(error)
                if self.error != logged:
                    logged = self.error
                    self._log.warning(
                        f"Link down: {self.error}", topic="link_down", side="link", **_trace(error)
                    )
                await self._close(self.error)
                await asyncio.sleep(backoff)
                backoff = min(backoff * 2, self._max_backoff)
        except asyncio.CancelledError:
            if self._calling:
                if self._call and self._call[0] == "open":
                    self._calling.cancel()
                await asyncio.wait(
                    [self._calling], timeout=0.2 if self._calling.cancelling() else CLOSE_PATIENCE
                )
            if self._failure:
                closing = asyncio.create_task(self._close("the link was being closed"))
                if (await asyncio.wait([closing], timeout=self._grace + CLOSE_PATIENCE))[1]:
                    self._log.error("The transport did not close in time, and is left behind", side="link")
                    closing.cancel()

    async def _open(self) -> None:
        if self._transport is None:
            self._transport = self._make()
            self._log.debug(
                f"CHFClient: Connecting to {self._peer} at {self._transport.describe() or self._where}"
            )
        await self._transport.open()
        self._where = self._transport.describe()

    async def _serve(self, failure: "asyncio.Future[Exception]") -> Exception:
        assert self._transport
        self._running = running = asyncio.create_task(_outcome(self._transport.run))
        running.add_done_callback(lambda _: self.fail(_ended(running)) if self._running is running else None)
        self._log.debug(f"CHFClient: Connected to {self._peer} at {self._where}")
        self._log.info("Link up", topic="link_up", at=self._where)
        self._owner.link_up()  # while `since` still says when the link went down
        self._change(UP)
        return await asyncio.shield(failure)

    async def _close(self, reason: str) -> None:
        if self.state == UP:
            self._change(DOWN)
        self.state = DOWN  # after a stall, it has been down since the stall began
        await self._owner.link_down(self._grace, reason)
        if running := self._running:
            self._running = None
            running.cancel()
            await asyncio.wait([running], timeout=0.2)
        self._failure = None
        if self._transport and (error := await self._guard("close", self._transport.close)):
            self._log.wire(f"Closing the transport raised {explain(error)}", b"")

    async def _guard(self, name: str, call: Callable[[], Awaitable[None]]) -> Exception | None:
        self._call = name, time.monotonic()
        self._calling = task = asyncio.create_task(_outcome(call))
        await asyncio.wait([task])
        self._call = self._calling = None
        return (
            TimeoutError(f"the transport's {name} call hung, and was cancelled")
            if task.cancelled()
            else task.result()
        )


async def _outcome(call: Callable[[], Awaitable[None]]) -> Exception | None:
    try:
        await call()
    except asyncio.CancelledError:
        raise
    except BaseException as error:
        return contained(error)
    return None


def _ended(running: "asyncio.Task[Exception | None]") -> Exception:
    return (not running.cancelled() and running.result()) or ConnectionError(
        "the transport's run method ended"
    )


def _trace(error: Exception) -> dict[str, str]:
    """Where a plugin's bug is. A link that has merely failed needs no such thing."""
    if isinstance(error, OSError | NotSent | EOFError) or not error.__traceback__:
        return {}
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return {"raised_at": f"{frame.filename}:{frame.lineno}"}
