"""Finds the parts of a message's content that need keys: encrypted fields and top-up codes."""

from contextlib import suppress

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import access, axdr, notification
from chproxyd.protocol.dlms.scan import Token, scan
from chproxyd.protocol.gbcs import gbz
from chproxyd.protocol.gbcs.message import ALERT, COMMAND, Message

SECURITY_HEADER, TAG_SIZE = b"\x31\x00\x00\x00\x00", 12
TOP_UPS = 0x0007, 0x0097, 0x009B, 0x0116


def is_encrypted(octets: bytes) -> bool:
    return octets.startswith(SECURITY_HEADER) and len(octets) >= len(SECURITY_HEADER) + TAG_SIZE


def encrypted_spans(message: Message) -> list[tuple[int, int]]:
    """Where each encrypted field starts and ends in the content. Damage gives the fields before it."""
    content, spans = message.content, []
    if message.kind == COMMAND or SECURITY_HEADER not in content:
        return []
    tokens: list[Token] = []
    with suppress(ProtocolError):
        if content.startswith(access.RESPONSE):
            access.parse_results(content, tokens)
        elif content.startswith(notification.TAG):
            access.read_head(cursor := Cursor(content), notification.TAG)
            scan(cursor, 1, tokens)
        elif message.kind != ALERT or message.code == gbz.BILLING_ALERT:
            for part in gbz.components(content, message.kind == ALERT):
                if part.encrypted:
                    spans.append((part.at + 2, part.at + len(part.payload)))
    spans += [(start, end) for tag, _, start, end, _ in tokens if tag == axdr.OCTETS]
    return [(start, end) for start, end in spans if is_encrypted(content[start:end])]


def encrypted_fields(message: Message) -> list[bytes]:
    """Each is the security header, the ciphertext and the tag."""
    return [message.content[start:end] for start, end in encrypted_spans(message)]


def top_up_code(message: Message) -> str | None:
    """The 20 digits of the UTRN, with which a top-up command ends in both DLMS and GBZ."""
    digits = message.content[-20:]
    is_top_up = message.kind == COMMAND and message.code in TOP_UPS
    return digits.decode() if is_top_up and len(digits) == 20 and digits.isdigit() else None
