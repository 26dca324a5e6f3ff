"""Keeps the last command given to each plugin that runs in the daemon, where a crash cannot lose it.

The log and the capture are written a little later, by threads that a crash takes with it. This is a file that is
mapped into memory, beside the control socket. A clean stop removes it, and the next start logs one that is left.
"""

import json
import mmap
import os
import time
from contextlib import suppress
from pathlib import Path

from chproxyd.log import MAX_VALUE, Log
from chproxyd.protocol.capture import utc

SIZE = 16 << 10
KEPT = MAX_VALUE // 2  # bytes of a command: as many as a field of the log can show


class LastCommands:
    def __init__(self) -> None:
        self._socket: Path | None = None
        self._maps: dict[str, mmap.mmap | None] = {}

    def begin(self, socket: Path, log: Log) -> None:
        """Call once the socket is ours, so that no other daemon can own the files."""
        self._socket = socket
        for path in self._files():
            with suppress(OSError, ValueError, TypeError):
                route, when, size, digits = json.loads(path.read_bytes().partition(b"\n")[0])
                log.warning(
                    f"The last run ended abruptly. Its last command to this route's plugin was at {utc(when)}. "
                    "If the plugin crashed, set isolate: true",
                    route=route,
                    topic="last_command",
                    size=size,
                    command=digits,
                )
        self.remove()

    def keep(self, route: str, message: bytes) -> None:
        if route not in self._maps and self._socket:
            self._maps[route] = _mapped(Path(f"{self._socket}.last-{len(self._maps)}"))
        if memory := self._maps.get(route):
            line = (
                json.dumps([route[:500], time.time(), len(message), message[:KEPT].hex().upper()]).encode()
                + b"\n"
            )
            memory[: len(line)] = line

    def remove(self) -> None:
        for path in self._files():
            with suppress(OSError):
                path.unlink()

    def _files(self) -> list[Path]:
        with suppress(OSError):
            if socket := self._socket:
                return [
                    path for path in socket.parent.iterdir() if path.name.startswith(f"{socket.name}.last-")
                ]
        return []


def _mapped(path: Path) -> mmap.mmap | None:
    with suppress(OSError), open(os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600), "r+b", 0) as file:
        os.posix_fallocate(file.fileno(), 0, SIZE)  # or a full disk would be a SIGBUS
        return mmap.mmap(file.fileno(), SIZE)
    return None
