"""Pushes put together from the layouts, with cryptography's own AES-GCM."""

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from chproxyd.protocol.hdlc.frame import Frame as Hdlc
from chproxyd.protocol.mbus.frame import Frame as Mbus
from chproxyd.protocol.mbus.frame import segment_bodies
from tests.support.messages import sized

KEY, AUTH_KEY, TITLE = bytes(range(16)), bytes(range(0xD0, 0xE0)), b"MMM\x00\x00\xbc\x61\x4e"
SPEC = bytes.fromhex("0F00000004 0C07E0021204133319FF800000 0204 0600000000 02020F01161B 120000 02020FFE1621")


def notification(body, invoke_id=1):
    return b"\x0f" + invoke_id.to_bytes(4) + SPEC[5:18] + bytes.fromhex(body)


LONG = notification("02 28" + "".join(f"0202 0906 01000108{n:02X}FF 06 00007E{n:02X}" for n in range(40)))


def ciphered(apdu, control=0x30, key=KEY, auth_key=AUTH_KEY):
    counter, associated = b"\x01\x23\x45\x67", bytes([control]) + auth_key
    if control & 0x20:
        sealed = AESGCM(key).encrypt(TITLE + counter, apdu, associated)
    else:
        sealed = apdu + AESGCM(key).encrypt(TITLE + counter, b"", associated + apdu)
    return b"\xdb\x08" + TITLE + sized(bytes([control]) + counter + sealed[: -4 if control & 0x10 else -16])


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def gbt(apdu, size=150):
    parts = cut(apdu, size)
    return [
        bytes([0xE0, 0x40 | (n == len(parts)) << 7, 0, n, 0, 0]) + sized(part)
        for n, part in enumerate(parts, 1)
    ]


def hdlc(*apdus, size=128):
    """A list of frames. Only the first has LLC."""
    units = [cut(b"\xe6\xe7\x00" * (n == 0) + apdu, size) for n, apdu in enumerate(apdus)]
    return [
        Hdlc(b"\xcf", b"\x03", 0x13, part, n < len(unit)).encode()
        for unit in units
        for n, part in enumerate(unit, 1)
    ]


def mbus(apdu):
    return [Mbus(0x53, 0xFF, body).encode() for body in segment_bodies(apdu, 1, 0x67, 200)]


def leaves(tree):
    return (
        [leaf for item in tree["value"] for leaf in leaves(item)]
        if isinstance(tree["value"], list)
        else [tree["value"]]
    )
