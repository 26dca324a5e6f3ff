import pytest

from chproxyd.protocol.framing.lines import Base64, Hex, Scpi
from tests.support.messages import command, response
from tests.support.shells import heard, hexed, text, wrapped

BARE = "^(?P<hex>[0-9A-F]+)$"


@pytest.mark.parametrize("send", ["gbcs tx {hex}", "{hex}", "tx {seq} {hex_spaced}"])
@pytest.mark.parametrize("end", [b"\r\n", b" \r", b"\r\r\n", b"\x1bE"])
@pytest.mark.parametrize("multiline", [False, True])
def test_a_wrapped_echo_is_never_a_message_after_a_prompt_of_any_length(send, end, multiline):
    for length in (0, 5, 40, 60, 74, 77, 79):
        framing = text("(?P<hex>[0-9A-F ]{2,})$", send, multiline=multiline)
        typed = b"$" * length + framing.encode(command(1, 100)).strip()
        wire = wrapped(typed, 80, end=end) + b"\r\n" + hexed(response()) + b"\r\n"
        if send.startswith("gbcs") or length < 70:  # a few bare digits after the prompt could be anything
            assert heard(framing, wire) == ([response()], []), length


def test_readline_prints_the_character_at_the_margin_twice():
    framing = text(BARE)
    typed = b"hub# " + framing.encode(command(1, 100))
    assert heard(framing, b"\r".join(typed[at : at + 81] for at in range(0, len(typed), 80))) == ([], [])


def test_a_reply_with_the_same_bytes_as_the_echo_is_a_message():
    framing = text(BARE, multiline=True)
    echo = wrapped(b"# " + framing.encode(command(1, 100)).strip(), 80)
    assert heard(framing, echo + wrapped(hexed(command(1, 100)), 64)) == ([command(1, 100)], [])


def test_a_line_typed_ahead_is_echoed_twice():
    framing = text(BARE)
    typed = framing.encode(command(1, 100))
    assert heard(framing, typed + wrapped(b"# " + typed.strip(), 80)) == ([], [])


def test_a_log_line_in_an_echo_and_an_echo_in_a_reply():
    framing = text(BARE)
    typed = framing.encode(command(1, 100))
    assert heard(framing, typed[:99] + b"[ 1.0] radio: retry\r\n" + typed[99:]) == ([], [])
    framing, reply = text(), b"GBCS RX: " + hexed(response()) + b"\r\n"
    assert heard(framing, reply[:99] + framing.encode(command()) + reply[99:]) == ([response()], [])


def test_many_commands_before_the_first_echo():
    framing = text(BARE)
    typed = [framing.encode(command(n, 60)).strip() for n in range(300)]
    assert heard(framing, b"".join(wrapped(line, 80) for line in typed)) == ([], [])


@pytest.mark.parametrize("make", [text, Hex.create, Scpi.create, Base64.create])
@pytest.mark.parametrize("width", [80, 1000])
@pytest.mark.parametrize("refusal", [b"", b"\a\a\a"])
def test_a_short_echo_names_the_limit(make, width, refusal):
    framing = make()
    typed = framing.encode(command(1, 300))
    _, warnings = heard(framing, wrapped(b"hub# " + typed[:255] + refusal, width) + b"error\r\nhub# ")
    assert warnings.count(("short_echo", "max_line: 255")) == 1


def test_no_echo_or_a_quotation_or_an_echo_that_is_still_arriving_is_not_short():
    framing = text()
    typed = framing.encode(command(1, 300))
    assert heard(framing, b"GBCS RX: " + hexed(response()) + b"\r\n") == ([response()], [])
    assert heard(framing, b"running " + typed[:70] + b"...\r\n") == ([], [])
    typed = framing.encode(command(2, 300))
    assert heard(framing, typed[:80] + b"\r\n" + typed[80:90]) == ([], [])


@pytest.mark.parametrize("make", [Hex.create, Scpi.create, Base64.create])
def test_other_framings_forward_an_echo_unless_told_to_expect_it(make):
    framing = make()
    assert heard(framing, framing.encode(command(1, 100))) == ([command(1, 100)], [])
    framing.expect_echo(typed := framing.encode(command(2, 100)))
    assert heard(framing, wrapped(b"> " + typed.strip(), 80)) == ([], [])
    assert heard(framing, typed) == ([command(2, 100)], [])


@pytest.mark.parametrize("make", [text, Scpi.create])
def test_an_echo_that_a_reboot_cuts_is_not_short(make):
    framing = make()
    framing.feed(framing.encode(command(1, 300))[:99] + b"U-Boot")
    framing.hub_restarted()
    assert "short_echo" not in dict(heard(framing, b" 2021\r\n")[1])
