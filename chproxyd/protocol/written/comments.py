"""Takes comments out of lines, without mistaking a log's own # or /* for one."""

import re

from chproxyd.protocol.written import holds_message
from chproxyd.protocol.written.columns import TIME

_BLOCK = re.compile(r"/\*(?:(?!/\*).)*?\*/")
_TO_THE_END = re.compile(r"(?:^|\s)(?:#(?!\d+:?\s+\w\w+[ :]?\w\w)|//\s|//$)|(?<=[\s,;])//")
_OPENING = re.compile(r"(?:^|(?<=[ \t,{]))/\*")
# A root shell's, as BusyBox prints it. Base64 has slashes too, but soon has a capital, a + or an =.
_PROMPT = re.compile(r"(?:[\w@.()-]++:|(?!/[a-z0-9/]*+[A-Z+=]))[/~]\S*+ # ")
_NUMBERED = re.compile(r"(\b(?![0-9A-Fa-f]+ |0[xX])\w+ )#(?=\d)|#(?=\d+[\])])")  # "retry #2", "[#4242]"


class Comments:
    def __init__(self) -> None:
        self.opened_at: str | None = None  # where a /* is yet to be closed

    def strip(self, where: str, line: str) -> str:
        """Raises ValueError."""
        if self.opened_at is not None:
            _, closed, line = line.partition("*/")
            if not closed:
                return ""
            self.opened_at = None
        if prompt := _PROMPT.match(line):
            line = f"$ {line[prompt.end() :]}"
        line = _BLOCK.sub(" ", _NUMBERED.sub(r"\1", line) if "#" in line else line)
        if comment := _TO_THE_END.search(line):
            line, rest = line[: comment.start()], line[comment.start() :]
            if _is_words(line) and holds_message(rest):
                raise ValueError(
                    "ambiguous: the message on this line may be in a comment. Remove the # or // before it"
                )
        opening = _OPENING.search(line)
        if opening and not TIME.search(line[: opening.start()]):  # in a log, it is a path or a pattern
            self.opened_at, line = where, line[: opening.start()]
        return line


def _is_words(text: str) -> bool:
    """Whether the text before a comment is anything but bytes."""
    return bool(text.strip()) and not holds_message(text) and not re.search(r"[0-9A-Fa-f]{16}", text)
