"""What a link gives: an APDU, or why bytes gave no push."""

from dataclasses import dataclass

from chproxyd.protocol import ProtocolError

LEFTOVER = "leftover"


@dataclass(frozen=True)
class Fault:
    """Why there is no push. `kind` is one word for counting, and `text` begins with the cause."""

    kind: str
    text: str


def incomplete(why: str) -> Fault:
    return Fault("incomplete", f"incomplete push: {why}")


def malformed(error: ProtocolError) -> Fault:
    return Fault("malformed", f"malformed or incomplete push: {error.why}")


def leftover(size: int, start: bytes) -> Fault:
    why = f"follow the end of a notification, and were not read ({_shown(size, start)})"
    return Fault(LEFTOVER, f"left over: {size} byte(s) {why}")


def passed_over(size: int, start: bytes, where: str) -> Fault:
    return Fault(LEFTOVER, f"passed over: {size} byte(s) {where} were not read ({_shown(size, start)})")


def _shown(size: int, start: bytes) -> str:
    return start[:8].hex(" ").upper() + (" ..." if size > 8 else "")


@dataclass(frozen=True)
class Apdu:
    data: bytes
    link: str


Found = list[Apdu | Fault]
