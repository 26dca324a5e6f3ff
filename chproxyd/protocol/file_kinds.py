"""Tells a packet file, and the files that hold no messages, by their first bytes."""

import re

GZIP = b"\x1f\x8b\x08"
_PACKETS = (b"\n\r\r\n", b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_AS_TEXT = "save it as CSV or plain text"
_WRONG = {
    rb"PK\x03\x04": f"a zip archive, or an Office file: unpack it, or {_AS_TEXT}",
    rb"\xd0\xcf\x11\xe0": f"an Office file: {_AS_TEXT}",
    rb"\{\\rtf": f"an RTF document: {_AS_TEXT}",
    rb"%PDF-": "a PDF document: copy the bytes from it into a text file",
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a": "a picture",
    rb"\x7fELF|MZ\x90\x00": "a program",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\x1f\x8b\x08": (
        "compressed, and not just once with gzip: unpack it first"
    ),
    rb".{257}ustar": "a tar archive: unpack it first",
    rb"\x30(?:\x81.|\x82..)\x30(?:\x81.|\x82..)\xa0\x03\x02\x01\x02": "a DER certificate",
    rb"\x30\x81?.\x02\x01(?:\x00\x30\x13\x06\x07|\x01\x04\x20)": "a DER private key",
    rb"\x1e\xf1\xee\x0b": "a firmware image, in ZigBee's OTA format",
    rb"SQLite format 3": "an SQLite database",
    rb"LPKSHHRH": "a journal file: save `journalctl`'s output as text",
    rb"snoop\0|GMBU|\x34\xcd\xb2\xa1": "a packet file of another format: convert it with `editcap -F pcapng`",
}
_WRONG_TEXT = {
    r"(?is)\s*<(?:!doctype html|html).*<title>chproxyd": "an HTML report: use the capture that it was made from",
    r"(?i)\s*<(?:!doctype html|html)": f"a web page: {_AS_TEXT}",
    r"\s*-----BEGIN [A-Z ]+-----": "a PEM key or certificate",
    r"(?i)\s*:(?:0[248]|[12]0)[0-9A-F]{4}0[024][0-9A-F]{6,}\s+:": "a firmware image, in Intel HEX",
    r"\s*S[0-3][0-9A-F]{8,}\s+S\d": "a firmware image, in S-records",
    r"(?m)(?:\s*#.*\n)*\s*(?:routes|push_receivers):\s*$": "a chproxyd configuration",
}


def is_packets(head: bytes) -> bool:
    return head.startswith(_PACKETS) and (
        head[0] != 10 or head[8:12] in (b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a")
    )


def wrong_kind(head: bytes, text: str) -> str | None:
    """A sentence that names the file's kind. `text` is the head, decoded."""
    kinds = [kind for pattern, kind in _WRONG.items() if re.match(pattern, head, re.DOTALL)]
    kinds += [kind for pattern, kind in _WRONG_TEXT.items() if re.match(pattern, text)]
    return f"this is {kinds[0]}" if kinds else None
