"""Bytes in, values out: no I/O and no clock."""

MAX_MESSAGE = 65_535


class ProtocolError(Exception):
    """The peer's bytes are wrong. A caller's own mistake is a ValueError instead."""

    def __init__(self, why: str, offset: int | None = None) -> None:
        super().__init__(why if offset is None else f"at byte {offset}: {why}")
        self.why = why
        self.offset = offset


class Truncated(ProtocolError):
    """The bytes are right as far as they go, and more of them might complete the value."""
