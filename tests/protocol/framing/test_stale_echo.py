from chproxyd.protocol.framing.lines import Scpi
from tests.support.messages import command, line
from tests.support.shells import heard, text, wrapped


def test_a_line_that_was_never_echoed_does_not_spoil_a_later_echo():
    framing = text()
    framing.encode(command(1, 300))
    typed = framing.encode(command(2, 300)).strip()
    assert heard(framing, wrapped(typed, 80)) == ([], [])


def test_a_renumbered_echo_is_not_taken_for_the_start_of_another_line():
    framing = Scpi.create()
    for message in (command(1, 300), command(2, 300)):
        framing.expect_echo(framing.encode(message), message)
    assert heard(framing, line(command(2, 300), 0)) == ([], [])
