"""An event, and how it is written as a CHPXY line and as JSON."""

import json
import time
from dataclasses import dataclass
from typing import Any

from structlog.processors import JSONRenderer

from chproxyd.protocol.capture import utc
from chproxyd.protocol.text import printable

RULE = "-" * 100
HEADING = f"{RULE}\n    TIME     | AREA  | LV | MESSAGE\n{RULE}\n"
MAX_VALUE = 8192


@dataclass(slots=True)
class Event:
    time: float
    level: int
    text: str
    fields: dict[str, Any]

    @property
    def severity(self) -> str:
        if self.level == 0:
            return "notice" if self.fields.get("topic") in ("started", "stopped", "reloaded") else "error"
        return {1: "warning", 5: "debug"}.get(self.level, "info")


def plain(value: Any) -> Any:
    """A plugin may log any object. What is kept is a bounded copy that every sink can write."""
    if value is None or isinstance(value, bool) or (isinstance(value, int | float) and abs(value) < 1e30):
        return value
    try:
        text = value.hex().upper() if isinstance(value, bytes | bytearray) else str(value)
    except Exception:
        text = f"<{type(value).__name__}>"
    return text if len(text) <= MAX_VALUE else text[:MAX_VALUE] + "..."


def _value(value: Any) -> str:
    if type(value) is not str:
        return json.dumps(value) if value is None or type(value) is bool else str(value)
    if value.isalnum() or (value and value.isprintable() and not any(c in value for c in ' "=\\')):
        return value
    return '"' + printable(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _fields(fields: dict[str, Any]) -> str:
    return "".join([f" {key}={_value(value)}" for key, value in fields.items() if key != "topic"])


class Chpxy:
    """Renders a line in GFI's columns. The clock counts from `origin`, or is the local time if that is None."""

    def __init__(self, origin: float | None) -> None:
        self._origin = origin

    def __call__(self, event: Event) -> str:
        if self._origin is None:
            seconds = (event.time + time.localtime(event.time).tm_gmtoff) % 86_400
        else:
            seconds = max(0.0, event.time - self._origin)
        minutes, milliseconds = divmod(int(seconds * 1000), 60_000)
        return (
            f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds // 1000:02}.{milliseconds % 1000:03}"
            f" | CHPXY |  {event.level} | {printable(event.text)}{_fields(event.fields)}"
        )


_render_json = JSONRenderer(separators=(",", ":"))


def as_json(event: Event) -> str:
    own = {"time": utc(event.time), "lv": event.level, "level": event.severity, "event": event.text}
    return str(_render_json(None, "", own | {key: v for key, v in event.fields.items() if key not in own}))
