"""A log line made to fit a terminal."""

import re
import textwrap
from typing import Any

from chproxyd.protocol.text import printable

WIDE = 250  # columns, in which nearly every line fits as the log has it
INDENT = "    "
_MESSAGE = re.compile(r"CHFClient: (\w+) (\d+)-byte GBCS message.*")
_BARE = "use_case", "kind", "alert_code", "outcome"  # their values speak for themselves
# Of a message's other fields, these are always shown, and the next only while they fit.
_NEEDED = "detail", "error", "malformed", "block"
_OPTIONAL = (
    "counter",
    "elapsed_ms",
    "signature",
    "mac",
    "last",
    "flow_rate_m3h",
    "seq",
    "originator",
    "recipient",
)


def fit(line: str, sentence: str, fields: dict[str, Any], width: int) -> str:
    """A message's line loses its least useful fields. Any other line is wrapped, and loses nothing."""
    if width >= max(WIDE, len(line)):
        return line
    clock, _, _, text = line.split(" | ", 3)
    if not (message := _MESSAGE.fullmatch(sentence)):
        return _wrapped(f"{clock} {text}", width)
    words = [
        clock,
        fields["route"],
        message[1],
        f"{message[2]} B",
        *(fields[key] for key in _BARE if key in fields),
    ]
    needed = [key for key, value in fields.items() if key in _NEEDED or value == "invalid"]
    text = printable(" ".join([*words, *(f"{key}={fields[key]}" for key in needed)]))
    for key in _OPTIONAL:
        if key in fields and key not in needed and len(longer := f"{text} {key}={fields[key]}") <= width:
            text = longer
    return _wrapped(text, width)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, max(width, 20), subsequent_indent=INDENT, break_on_hyphens=False)
