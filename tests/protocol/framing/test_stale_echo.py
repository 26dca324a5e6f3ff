from tests.support.messages import command
from tests.support.shells import heard, text, wrapped


def test_a_line_that_was_never_echoed_does_not_spoil_a_later_echo():
    framing = text()
    framing.encode(command(1, 300))
    typed = framing.encode(command(2, 300)).strip()
    assert heard(framing, wrapped(typed, 80)) == ([], [])
