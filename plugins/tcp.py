"""GFI over TCP: SCPI lines, and one execution for each connection."""

import asyncio
import errno
import socket
import struct
from collections.abc import Awaitable
from contextlib import suppress

from chproxyd.plugin import Frontend, Log, NotSent, Stream, hookimpl
from chproxyd.protocol import scpi
from chproxyd.protocol.text import excerpt

from .peers import is_held_open
from .sockets import bind, peer_name, unbind

MAX_WAITING = 16
MAX_DRAIN = 256  # reads from a connection that is being replaced: more than the kernel buffers
_TCP_CLOSE = 7


def report_bad_line(log: Log, why: object, line: bytes, peer: str) -> None:
    log.warning(
        f"Bad line from GFI, skipped: {why}", topic="bad_line", side="gfi", peer=peer, text=excerpt(line, 80)
    )


class Tcp(Frontend):
    """SCPI lines over TCP."""

    name = "tcp"

    def __init__(self) -> None:
        self.current: Connection | None = None
        self._waiting: list[Connection] = []  # connected, but yet to send a valid line
        self._listeners: list[socket.socket] = []
        self._paused = False
        self._promotions = 0  # under way
        self._leaving: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._listeners = await bind(self.host, self.port, socket.SOCK_STREAM)
        for listener in self._listeners:
            self._watch(listener)

    async def stop(self) -> None:
        unbind(self._listeners)
        while self._waiting:
            self._waiting.pop().close()
        self._retire_current()

    def send(self, message: bytes, seq: int) -> Awaitable[None] | None:
        if self.current is None:
            raise NotSent("the connection is closed")
        return self.current.write(scpi.encode(seq, message))

    def pause(self) -> bool:
        self._paused = True
        if self.current:
            self.current.stream.pause()
        return True

    def resume(self) -> None:
        self._paused = False
        if self.current:
            self.current.stream.resume()

    def _watch(self, listener: socket.socket) -> None:
        if listener in self._listeners:
            asyncio.get_running_loop().add_reader(listener.fileno(), self._accept, listener)

    def _accept(self, listener: socket.socket) -> None:
        try:
            sock, address = listener.accept()
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM):
                self.log.error(f"Cannot accept a connection: {error.strerror}", side="proxy")
                asyncio.get_running_loop().remove_reader(listener.fileno())
                asyncio.get_running_loop().call_later(1, self._watch, listener)
            return
        if not self.allows(address[0]):
            sock.close()
            return
        connection = Connection(self, sock, peer_name(address))
        self._waiting.append(connection)
        if self.current is None or self.current.finished:
            self.promote(connection)
        elif len(self._waiting) > MAX_WAITING:
            self.log.warning(f"More than {MAX_WAITING} connections are idle: closing the oldest", side="gfi")
            self._waiting.pop(0).close()

    def promote(self, connection: "Connection") -> None:
        # Earlier connections may have lines that we have yet to read, and those must keep their place.
        self._promotions += 1
        for earlier in self._waiting[: self._waiting.index(connection)]:
            for _ in range(MAX_DRAIN):
                if earlier not in self._waiting or not earlier.stream.read():
                    break
        self._promotions -= 1
        self._waiting.remove(connection)
        self._retire_current()
        self.current = connection
        self.begin(connection.peer)
        if self._paused:
            connection.stream.pause()

    def _retire_current(self, why: str = "it closed the connection") -> None:
        """What it has sent and we have not yet read still belongs to its execution."""
        if old := self.current:
            old.retiring = True
            for _ in range(MAX_DRAIN):
                if not old.stream.read():
                    break
            old.close()
            self.current = None
            if old.finished:
                self.end(why)

    def ended(self, connection: "Connection", error: Exception) -> None:
        if connection in self._waiting:
            self._waiting.remove(connection)
            connection.close()
        elif not isinstance(error, EOFError):
            self.lost(connection, error)
        elif connection is self.current and not connection.retiring:
            self.log.info(
                "GFI closed its side of the connection; replies are still sent", topic="half_closed"
            )
            self._leaving = asyncio.create_task(self._see_off(connection))
            self._promote_next()

    async def _see_off(self, connection: "Connection") -> None:
        """GFI closes its side only as it leaves. A tool such as socat may stay, which shows if it is on this PC."""
        while connection is self.current and await asyncio.to_thread(is_held_open, *connection.ports):
            await asyncio.sleep(0.25)
        if connection is self.current:
            self.log.info("GFI has left", topic="gfi_left")

    def lost(self, connection: "Connection", error: Exception) -> None:
        if connection is self.current and not connection.retiring:
            connection.finished = True
            self._retire_current(getattr(error, "strerror", None) or str(error))
            self._promote_next()

    def _promote_next(self) -> None:
        if self._waiting and not self._promotions:
            self.promote(self._waiting[-1])


class Connection:
    def __init__(self, server: Tcp, sock: socket.socket, peer: str) -> None:
        self.peer = peer
        self.ports = int(peer.rpartition(":")[2]), sock.getsockname()[1]
        self.finished = self.retiring = self._reset = False
        self._round_trip = 0.0
        self._server = server
        self._socket = sock
        self._lines = scpi.Reader()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60)
        self.stream = Stream(sock.fileno(), self._received, self._ended)

    def _received(self, data: bytes) -> None:
        server = self._server
        server.log.wire("Read from GFI", data)
        for line in self._lines.feed(data):
            if isinstance(line, scpi.BadLine):
                report_bad_line(server.log, line.why, line.line, self.peer)
                continue
            seq, message = line
            if server.current is not self:
                server.promote(self)
            server.deliver(message, seq)

    def _ended(self, error: Exception) -> None:
        self.finished = True
        if self._lines.in_line:
            self._received(b"\n")  # its length shows whether a last line with no ending is whole
        self._server.ended(self, error)

    def write(self, line: bytes) -> Awaitable[None] | None:
        try:
            pending = self.stream.write(line)
        except NotSent as error:
            # Not at once: this may be the reply to a line that is still being handled.
            asyncio.get_running_loop().call_soon(self._server.lost, self, error)
            raise
        self._server.log.wire("Wrote to GFI", line)
        return self._confirm(pending) if pending or self.finished else None

    async def _confirm(self, pending: Awaitable[None] | None) -> None:
        """A peer that has closed looks like one that has only half closed, until it resets in answer to data."""
        try:
            if pending:
                await pending
                return
            if not self._was_reset():
                await asyncio.sleep(min(0.1, 2 * self._round_trip))
            if self._was_reset():
                raise NotSent("it had closed the connection")
        except (OSError, NotSent) as error:
            self._server.lost(self, error)
            raise

    def _was_reset(self) -> bool:
        with suppress(OSError):  # once it is closed, what was last seen stands
            info = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 72)
            state, microseconds = struct.unpack("B67xI", info)
            self._reset, self._round_trip = state == _TCP_CLOSE, microseconds / 1e6
        return self._reset

    def close(self) -> None:
        self._was_reset()
        self.stream.close()
        self._socket.close()


@hookimpl
def chproxyd_frontends() -> list[type[Frontend]]:
    return [Tcp]
