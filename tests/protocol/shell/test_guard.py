import pytest

from chproxyd.protocol.framing import Framing, Noise
from chproxyd.protocol.framing.counted import Gbcs, Length
from chproxyd.protocol.framing.lines import Base64, Hex, Scpi
from chproxyd.protocol.framing.packets import Cobs, Slip
from chproxyd.protocol.shell.guard import Guard, read_as_messages
from chproxyd.protocol.shell.options import Step
from chproxyd.protocol.shell.secrets import Secrets
from tests.support.messages import command, line, response
from tests.support.shells import heard, hexed, text


class Vendors(Framing):
    """It writes T and reads R."""

    def encode(self, message):
        return b"T%b;" % hexed(message)

    def feed(self, data):
        frames = data.split(b";")[:-1]
        return [bytes.fromhex(f[1:].decode()) if f[:1] == b"R" else Noise(f, "no R") for f in frames]


FRAMINGS = [Scpi, Hex, Base64, Gbcs, Length, Slip, Cobs]


@pytest.mark.parametrize("framing", FRAMINGS)
def test_each_echo_is_dropped_once(framing):
    guard, hub = Guard(framing.create(), True, Secrets([]), {}), framing.create()
    echoes = guard.encode(command(1)) + guard.encode(command(2))
    wire = echoes + hub.encode(response()) + hub.encode(command(2))
    assert heard(guard, wire) == ([response(), command(2)], [])


def test_an_echo_under_the_hubs_own_line_number_is_dropped_once():
    guard = Guard(Scpi.create(), True, Secrets([]), {})
    guard.encode(command())
    assert heard(guard, line(command(), 77) + line(response(), 78)) == ([response()], [])
    assert heard(guard, line(command(), 79)) == ([command()], [])


def test_a_vendors_framing_that_cannot_read_its_own_frames():
    guard = Guard(Vendors.create(), True, Secrets([]), {})
    assert heard(guard, guard.encode(b"\x01") + b"R02;") == ([b"\x02"], [])
    assert heard(guard, b"X;") == ([], [("bad_frame", "")])


def test_text_drops_the_echo_and_not_a_reply_with_the_same_bytes():
    guard = Guard(text(), True, Secrets([]), {})
    assert heard(guard, guard.encode(command()) + b"GBCS RX: %b\n" % hexed(command())) == ([command()], [])


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("secret", ["tulips", "1234", "password"])  # hex would read one, and base64 two
def test_an_echoed_secret_is_in_no_piece_and_a_message_is_not_changed(framing, secret):
    typed = read_as_messages([Step(send=secret)], framing.create)
    guard, pieces = Guard(framing.create(), False, Secrets([secret.encode()]), typed), []
    for byte in b"PIN:\r\n%b\r\n" % secret.encode():
        pieces += guard.feed(bytes([byte]))
        pieces += guard.flush() if (guard.patience() or 1) < 0.1 else []
        assert secret[:3].encode() not in guard.held()
    pieces += guard.feed(framing.create().encode(response()))  # its meter's id has 1234 in it
    guard.closing = True
    pieces += [*guard.flush(), *guard.flush()]
    assert [piece for piece in pieces if not isinstance(piece, Noise)] == [response()]
    output = b"".join(piece.data for piece in pieces if isinstance(piece, Noise))
    assert output.replace(b"\r\n", b"").strip(b"\0") == b"PIN:" + b"*" * len(secret)
