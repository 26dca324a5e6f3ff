"""Pairs responses with their commands."""

from itertools import islice
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")


class Header(Protocol):
    counter: int
    originator: str
    recipient: str
    code: int | None


class Pairing(Generic[T]):
    """Holds a value of the caller's for each command, until its response comes.

    Past `limit` commands the oldest is forgotten, and stays counted as unanswered.
    """

    def __init__(self, limit: int | None = None) -> None:
        self.unanswered = 0
        self._limit = limit
        self._held = 0
        self._waiting: dict[tuple[int, str, str], list[tuple[int | None, T]]] = {}

    def command(self, command: Header, value: T) -> None:
        key = command.counter, command.originator, command.recipient
        self._waiting.setdefault(key, []).append((command.code, value))
        self.unanswered += 1
        self._held += 1
        if self._limit is not None and self._held > self._limit:
            self._pop(next(iter(self._waiting)), 0)

    def response(self, response: Header, any_use_case: bool = True) -> T | None:
        """Test scripts reuse counters, so the latest command wins, and one of the same use case first.

        Whoever judges a run passes `any_use_case=False`: a response of another use case answers nothing.
        """
        key = response.counter, response.recipient, response.originator
        waiting = self._waiting.get(key)
        if not waiting:
            return None
        index = len(waiting) - 1
        while index >= 0 and waiting[index][0] != response.code:
            index -= 1
        if index < 0 and not any_use_case:
            return None
        self.unanswered -= 1
        return self._pop(key, index)

    def latest(self, command: Header) -> T | None:
        """The value of the latest waiting command that has this one's counter and devices."""
        waiting = self._waiting.get((command.counter, command.originator, command.recipient))
        return waiting[-1][1] if waiting else None

    def waiting(self, most: int | None = None) -> list[T]:
        """All that are waiting, or only the `most` recent."""
        if most is None:
            return [value for entries in self._waiting.values() for _, value in entries]
        recent = (value for entries in reversed(self._waiting.values()) for _, value in reversed(entries))
        return list(islice(recent, most))

    def _pop(self, key: tuple[int, str, str], index: int) -> T:
        self._held -= 1
        waiting = self._waiting[key]
        _, value = waiting.pop(index)
        if not waiting:
            del self._waiting[key]
        return value
