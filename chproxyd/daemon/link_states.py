"""The states of a link, and which may follow which."""

from enum import Enum, auto


class State(Enum):
    WAITING = auto()  # closed, until the next attempt
    OPENING = auto()
    UP = auto()
    STALLED = auto()  # open, but a call has made no progress for `deadline`
    SUSPENDED = auto()  # open, but the transport has said that the hub cannot take commands
    LANDING = auto()  # the message in flight is being given its fate
    CLOSING = auto()
    STOPPED = auto()


NEXT = {
    State.WAITING: {State.OPENING, State.STOPPED},
    State.OPENING: {State.UP, State.LANDING},
    State.UP: {State.STALLED, State.SUSPENDED, State.LANDING},
    State.STALLED: {State.UP, State.SUSPENDED, State.LANDING},
    State.SUSPENDED: {State.UP, State.LANDING},
    State.LANDING: {State.CLOSING, State.LANDING, State.STOPPED},
    State.CLOSING: {State.WAITING, State.STOPPED},
    State.STOPPED: set(),
}
SHOWN = {State.UP: "up", State.STALLED: "stalled"}
