import pytest
from hypothesis import given
from hypothesis import strategies as st

from chproxyd.protocol.shell.secrets import Mask, Secrets

KEY = b"unlock 00A1B2C3D4E5F60718293A4B"


def masked(secret, chunks):
    mask = Mask(Secrets([secret]))
    return [shown for chunk in chunks for shown in mask.feed(chunk)] + mask.flush()


@pytest.mark.parametrize(
    ("secret", "output", "shown"),
    [
        (b"tulip", b"Password: tulip\r\nsh: tulip: not found", b"Password: *****\r\nsh: *****: not found"),
        (b"tulip", b"t\x1b[Ku\x1b[1mli\r\np>", b"*\x1b[K*\x1b[1m**\r\n*>"),
        (b"tulip", b"a turnip, a tul", b"a turnip, a ***"),
        (b"pin 4711", b"bad pin: 4711", b"bad pin: ****"),
        (b"AT+PIN=7391", b"PIN 7391 accepted", b"*** **** accepted"),
        (b"login -p hunter2 admin", b"login: bad password 'hunter2'.", b"login: bad password '*******'."),
        (b"login -phunter2 admin", b"not hunter2.", b"not *******."),
        (b'key="a-b!c",1', b"got a-b!c.", b"got *****."),
        (b"4711 unlock", b"bad 4711.", b"bad ****."),
        (KEY, b"key 00a1b2c3d4e5.", b"key ************."),
        (KEY, b"> " + KEY[:20] + b"\r\nerror", b"> ****** *************\r\nerror"),
        (KEY, b"unlocked: D4E5F6071829!", b"unlocked: ************!"),
        ("sésame".encode(), "[sésame]".encode(), b"[*******]"),
    ],
)
@given(st.integers(1, 12))
def test_a_secret_is_hidden_however_the_reads_fall(secret, output, shown, step):
    chunks = [output[at : at + step] for at in range(0, len(output), step)]
    got = masked(secret, chunks)
    assert b"".join(got) == shown and list(map(len, got)) == list(map(len, chunks))


def test_only_what_may_begin_a_secret_is_held():
    mask = Mask(Secrets([b"tulip"]))
    assert mask.feed(b"hub> ") == [b"hub> "]
    assert mask.feed(b"a tu") == []
    assert mask.preview(b"l") == b"*"
    assert mask.feed(b"rnip") == [b"a tu", b"rnip"]


def test_the_rest_is_hidden_after_a_pause():
    mask = Mask(Secrets([b"tulips"]))
    assert mask.feed(b"tul") + mask.flush() + mask.feed(b"ips.") == [b"***", b"***."]


def test_what_is_held_is_limited():
    mask = Mask(Secrets([b"tulip"]))
    assert len([shown for chunk in [b"t", *[b"\n"] * 1000] for shown in mask.feed(chunk)]) > 700
