"""What a terminal would show of a hub's output."""

import re

ESCAPES = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\)|[()][0-9A-B]|[=>78DEMc])")
#: An escape sequence whose end has yet to arrive.
UNFINISHED_ESCAPE = re.compile(rb"\x1b(?:\[[0-?]{0,32}|[()])?\Z")
#: NUL, XON, BEL and the like: the bytes that print nothing and do not end a line.
CONTROLS = bytes([*range(0x09), 0x0B, 0x0C, *range(0x0E, 0x20), 0x7F])
_BLANKS = CONTROLS + b" \t\r\n"
_PRINTED = re.compile(r"[^\x00-\x06\x0e-\x1a\x1c-\x1f\ufffd]+")


def without_escapes(text: bytes) -> bytes:
    """Removes a terminal's colour and cursor codes."""
    return ESCAPES.sub(b"", text) if b"\x1b" in text else text


def visible(text: bytes) -> bytes:
    return without_escapes(text).translate(None, CONTROLS)


def is_chatter(data: bytes) -> bool:
    """Whether `data` is text that was printed for a person to read. No GBCS message is."""
    return bool(_PRINTED.fullmatch(data.decode(errors="replace")))


def squeeze(text: bytes) -> bytes:
    """Removes white space, which a line editor adds and drops as it wraps an echo."""
    return text.translate(None, _BLANKS)


def unsqueezed(text: bytes, count: int) -> int:
    """How much of `text` holds the first `count` bytes of `squeeze(text)`."""
    end = count
    while end < len(text) and (missing := count - len(squeeze(text[:end]))):
        end += missing
    return end


def shared_start(one: bytes, other: bytes) -> int:
    """How many bytes the two have in common before they differ."""
    size = min(len(one), len(other))
    difference = int.from_bytes(one[:size]) ^ int.from_bytes(other[:size])
    return size - (difference.bit_length() + 7) // 8
