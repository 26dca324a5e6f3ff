"""The `send` and `send_part` templates, and the cutting of a message to fit a shell's line."""

from base64 import b64encode
from bisect import bisect_left
from collections.abc import Callable

from chproxyd.protocol.framing import Undeliverable
from chproxyd.protocol.options import OptionError

#: The fields that carry the message's bytes.
CARRIERS: dict[str, Callable[[bytes], str]] = {
    "hex": lambda data: data.hex().upper(),
    "hex_lower": lambda data: data.hex(),
    "hex_spaced": lambda data: data.hex(" ").upper(),
    "hex_spaced_lower": lambda data: data.hex(" "),
    "base64": lambda data: b64encode(data).decode(),
}
_NUMBERS = "length", "offset", "total", "seq"


class _Fields(dict[str, object]):
    """Encodes the bytes only in the ways that a template asks for."""

    data: bytes

    def __missing__(self, name: str) -> str:
        return CARRIERS[name](self.data)


def fill(template: str, message: bytes, seq: int, offset: int = 0, size: int | None = None) -> str:
    """The template's text for `size` bytes of the message, from `offset`."""
    data = message[offset:] if size is None else message[offset : offset + size]
    fields = _Fields(length=len(data), offset=offset, total=len(message), seq=seq)
    fields.data = data
    return template.format_map(fields)


def carries(key: str, template: str) -> bool:
    """Whether the template has a place for the message. Raises OptionError for a mistake in it."""
    try:
        return fill(template, b"\0", 0) != fill(template, b"\1", 0)
    except (KeyError, IndexError, ValueError, AttributeError, TypeError) as error:
        names = ", ".join(f"{{{name}}}" for name in (*CARRIERS, *_NUMBERS))
        why = f"cannot use {error}: the fields are {names}, and any other brace is written twice"
        raise OptionError(key, why) from None


def longest_line(text: bytes) -> int:
    return max(map(len, text.splitlines()), default=0)


def in_parts(send_part: str, send: str, message: bytes, seq: int, max_line: int) -> list[str]:
    """As few commands as will carry the message in lines of `max_line`. The last is from `send`."""

    def fits(template: str, offset: int, size: int) -> bool:
        return longest_line(fill(template, message, seq, offset, size).encode()) <= max_line

    def room(offset: int) -> int:
        sizes = range(1, min(stop - offset, max_line) + 1)
        return bisect_left(sizes, True, key=lambda size: not fits(send_part, offset, size))

    # `send` keeps at least one byte for itself, unless it is only a word such as "commit".
    stop = len(message) - 1 if carries("send", send) else len(message)
    commands, offset = [], 0
    while offset < stop and (stop == len(message) or not fits(send, offset, max_line)):
        if not (size := room(offset)):
            raise Undeliverable(f"max_line: {max_line} leaves no room for the message in send_part")
        if "{base64" in send_part and 3 < size < stop - offset:
            size -= size % 3  # no padding, so the hub can join the text before it decodes
        commands.append(fill(send_part, message, seq, offset, size))
        offset += size
    if not fits(send, offset, max_line):
        raise Undeliverable(f"max_line: {max_line} leaves no room for the message in send")
    return [*commands, fill(send, message, seq, offset)]
