"""What each kind of port does for a SerialLine."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import serial

from chproxyd.line.ports import LineSettings
from chproxyd.log import Log


@dataclass(frozen=True)
class Owner:
    #: The port, as the configuration names it.
    name: str
    log: Log
    on_data: Callable[[bytes], None]
    on_end: Callable[[Exception], None]
    on_progress: Callable[[], object]


class Channel:
    """Carries bytes through a port that is open. Its owner closes the port, after `stop`."""

    def __init__(self, port: serial.Serial, settings: LineSettings, owner: Owner) -> None:
        self.port = port
        self.settings = settings
        self.owner = owner

    def write(self, data: bytes) -> Awaitable[None] | None:
        raise NotImplementedError

    async def watch(self) -> None:
        """Looks out for the faults that no read or write would show. It is cancelled before `stop`."""

    def stop(self) -> None:
        raise NotImplementedError

    def why_stuck(self) -> tuple[str, str]:
        """Why bytes are not leaving, and the cure."""
        return "the far end was not reading", "check the program at the far end"
