"""The structlog logger that the daemon and its plugins write to."""

import sys
from typing import Any, Protocol

from chproxyd.protocol.text import excerpt

# structlog imports rich for its own console renderer if it can, which costs the daemon a fifth of its
# start-up time. A None in sys.modules makes that one import fail, and structlog does without.
_hide_rich = "rich" not in sys.modules
if _hide_rich:
    sys.modules["rich"] = None  # type: ignore[assignment]
try:
    from structlog import BoundLoggerBase
finally:
    if _hide_rich:
        del sys.modules["rich"]

ERROR, WARNING, STATE, MESSAGE, WIRE = 0, 1, 2, 4, 5


class Destination(Protocol):
    level: int

    def emit(self, level: int, text: str, fields: dict[str, Any]) -> None: ...


class Log(BoundLoggerBase):
    """Each call is one line: a sentence, then fields. It never waits for a sink, and any thread may call it."""

    @classmethod
    def to(cls, destination: Destination) -> "Log":
        return cls(destination, [], {})

    def error(self, text: str, /, **fields: Any) -> None:
        self._write(ERROR, text, fields)

    def warning(self, text: str, /, **fields: Any) -> None:
        self._write(WARNING, text, fields)

    def info(self, text: str, /, **fields: Any) -> None:
        self._write(STATE, text, fields)

    def debug(self, text: str, /, **fields: Any) -> None:
        self._write(MESSAGE, text, fields)

    def bad_frame(self, why: str, data: bytes = b"", cure: str = "", kind: str = "bad_frame") -> None:
        """Reports bytes from the hub that should have been a message. The finding is the link's."""
        fields: dict[str, Any] = {"topic": kind, "side": "link", "size": len(data), "text": excerpt(data, 80)}
        if cure:
            fields["cure"] = cure
        self._write(WARNING, f"Bad frame from the CH: {why}", fields)

    def wire(self, text: str, data: bytes) -> None:
        if self._logger.level >= WIRE:
            self._write(WIRE, text, {"hex": data.hex().upper()})

    def _write(self, level: int, text: str, fields: dict[str, Any]) -> None:
        self._logger.emit(level, str(text), {**self._context, **fields})
