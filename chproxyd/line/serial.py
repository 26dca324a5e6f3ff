"""A serial port on the event loop: a device, socket:// or rfc2217://."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import serial

from chproxyd.errors import NotSent, explain
from chproxyd.line.ports import LineSettings, PortOptions, change_settings, close_port, open_port
from chproxyd.line.stream import Stream
from chproxyd.log import Log
from chproxyd.threads import in_thread

# A serial server whose own device is missing accepts, says so and closes. Commands must not be sent into that.
SETTLE = 0.2


class SerialLine:
    """`on_data` is given what arrives, and `on_error` is called when the port goes away or `on_data` raises."""

    def __init__(
        self,
        options: PortOptions,
        log: Log,
        on_data: Callable[[bytes], object],
        on_error: Callable[[Exception], object],
        on_progress: Callable[[], object] = lambda: None,
    ) -> None:
        self._options = options
        self._log = log
        self._on_data = on_data
        self._on_error = on_error
        self._on_progress = on_progress
        self._port: serial.Serial | None = None
        self._stream: Stream | _Rfc2217 | None = None

    def __str__(self) -> str:
        url = urlsplit(self._options.port)
        return f"address {url.hostname} on TCP port {url.port}" if url.scheme else self._options.port

    async def open(self, settings: LineSettings) -> None:
        self.settings = settings
        self._port = port = await in_thread(lambda: open_port(self._options, settings), close_port)
        if self._options.port.startswith("rfc2217://"):
            self._stream = _Rfc2217(port, self._received, self._ended)
        else:
            self._stream = Stream(port.fileno(), self._received, self._ended, on_progress=self._on_progress)
        if self._options.port.startswith("socket://"):
            await asyncio.sleep(SETTLE)

    def write(self, data: bytes) -> Awaitable[None] | None:
        """None if the system took it all; else something to await. NotSent means that no byte left."""
        if self._stream is None:
            raise NotSent("the port is closed")
        pending = self._stream.write(data)
        self._log.wire("Wrote to the line", data)
        return pending

    async def send(self, data: bytes) -> None:
        if pending := self.write(data):
            await pending

    async def change(self, settings: LineSettings) -> None:
        if (port := self._port) and settings != self.settings:
            self.settings = settings
            await in_thread(lambda: change_settings(port, settings))

    async def close(self) -> None:
        stream, port, self._stream, self._port = self._stream, self._port, None, None
        if stream:
            stream.close()
        if port:
            await asyncio.shield(in_thread(lambda: close_port(port)))

    def _received(self, data: bytes) -> None:
        self._log.wire("Read from the line", data)
        try:
            self._on_data(data)
        except Exception as error:
            self._on_error(error)

    def _ended(self, error: Exception) -> None:
        why = "unplugged, or closed at the far end" if isinstance(error, EOFError) else explain(error)
        self._on_error(ConnectionError(f"{self._options.port} has gone: {why}"))


class _Rfc2217:
    """pyserial's RFC 2217 client has no descriptor to watch, so threads wait on it."""

    def __init__(
        self, port: serial.Serial, on_data: Callable[[bytes], None], on_end: Callable[[Exception], None]
    ) -> None:
        self._port = port
        self._loop = asyncio.get_running_loop()
        self._closed = False
        threading.Thread(target=self._read, args=(on_data, on_end), daemon=True).start()

    def _read(self, on_data: Callable[[bytes], None], on_end: Callable[[Exception], None]) -> None:
        try:
            while not self._closed:
                if data := self._port.read(self._port.in_waiting or 1):
                    self._loop.call_soon_threadsafe(self._unless_closed, on_data, data)
        except Exception:
            with suppress(RuntimeError):  # the loop may have closed
                self._loop.call_soon_threadsafe(self._unless_closed, on_end, EOFError())

    def _unless_closed(self, callback: Callable[[Any], None], argument: object) -> None:
        if not self._closed:
            callback(argument)

    async def write(self, data: bytes) -> None:
        await in_thread(lambda: self._port.write(data))

    def close(self) -> None:
        self._closed = True
