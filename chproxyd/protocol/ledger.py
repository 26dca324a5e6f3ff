"""Counts the answers that a polled hub may still send. An answer does not say which request it is for."""

HORIZON = 100  # requests answered in a row, after which the answers still missing are taken to have been lost


class Ledger:
    """A transport keeps its ledger when it reconnects, because a late answer outlives the connection."""

    def __init__(self) -> None:
        #: The most answers that can still be on their way.
        self.owed = 0
        #: The answer that was heard last, if it was a frame.
        self.latest: object = None
        #: Whether a request for the hub's messages has ever been made.
        self.has_polled = False
        self._waiting = False
        self._answered_in_a_row = 0

    def asked(self) -> None:
        self._answered_in_a_row = 0 if self._waiting else self._answered_in_a_row + 1
        self.owed = 1 if self._answered_in_a_row >= HORIZON else self.owed + 1
        self._waiting = True

    def heard(self, answer: object) -> None:
        self.owed, self.latest, self._waiting = max(0, self.owed - 1), answer, False
