"""Pairs responses with their commands."""

from typing import Generic, TypeVar

from chproxyd.protocol.gbcs.message import Message

T = TypeVar("T")


class Pairing(Generic[T]):
    """Holds a value of the caller's for each command, until its response comes.

    Past `limit` commands the oldest is forgotten, and stays counted as unanswered.
    """

    def __init__(self, limit: int | None = None) -> None:
        self.unanswered = 0
        self._limit = limit
        self._held = 0
        self._waiting: dict[tuple[int, str, str], list[tuple[int | None, T]]] = {}

    def command(self, command: Message, value: T) -> None:
        key = command.counter, command.originator, command.recipient
        self._waiting.setdefault(key, []).append((command.code, value))
        self.unanswered += 1
        self._held += 1
        if self._limit is not None and self._held > self._limit:
            self._pop(next(iter(self._waiting)), 0)

    def response(self, response: Message, any_use_case: bool = True) -> T | None:
        """Test scripts reuse counters, so the latest command wins, and one of the same use case first.

        Whoever judges a run passes `any_use_case=False`: a response of another use case answers nothing.
        """
        key = response.counter, response.recipient, response.originator
        waiting = self._waiting.get(key)
        if not waiting:
            return None
        index = next((i for i in reversed(range(len(waiting))) if waiting[i][0] == response.code), -1)
        if index < 0 and not any_use_case:
            return None
        self.unanswered -= 1
        return self._pop(key, index)

    def waiting(self) -> list[T]:
        return [value for entries in self._waiting.values() for _, value in entries]

    def _pop(self, key: tuple[int, str, str], index: int) -> T:
        self._held -= 1
        _, value = self._waiting[key].pop(index)
        if not self._waiting[key]:
            del self._waiting[key]
        return value
