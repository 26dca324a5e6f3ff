"""Text as editors save it, and text made safe to show."""

import codecs
import re

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The encoding of a text file, from its first bytes."""
    for mark, encoding in _BOMS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"(?:[\t\n\r -~]\0){2}", head):
        return "utf-16-le"
    if re.match(rb"(?:\0[\t\n\r -~]){2}", head):
        return "utf-16-be"
    return "utf-8"


def decode_text(data: bytes) -> str:
    """Bytes that do not decode become U+FFFD, for the caller to refuse where they matter."""
    return data.decode(encoding_of(data), "replace").rstrip("\x1a\0").replace("\ufeff", "")


def hex_digits(text: str) -> str:
    """Takes out what people put round hex digits: 0x, and spaces, colons, commas or hyphens."""
    if text.isalnum() and "x" not in text and "X" not in text:
        return text
    text = re.sub(r"(?<![0-9A-Za-z])0[xX]([0-9A-Fa-f])(?![0-9A-Za-z])", r"0\1", text)
    return re.sub(r"(?<![0-9A-Za-z])0[xX]|(?<=[0-9A-Fa-f]{2})0[xX]|\\x|[\s:,;-]", "", text)


def parse_hex(text: str) -> bytes:
    digits = hex_digits(text)
    if bad := re.search("[^0-9A-Fa-f]", digits):
        raise ValueError(f"{bad[0]!r} is not a hex digit")
    if len(digits) % 2:
        raise ValueError(f"an odd number of hex digits ({len(digits)})")
    return bytes.fromhex(digits)


def parse_device_id(text: str) -> str:
    if not re.fullmatch("[0-9A-Fa-f]{16}", digits := hex_digits(text)):
        raise ValueError(f"expected a device id of 16 hex digits, got {text!r}")
    return digits.upper()


def is_text(head: bytes) -> bool:
    return not re.search(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", decode_text(head)[:-1])


def printable(text: str) -> str:
    """Escapes whatever could start a new line or drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def excerpt(data: bytes, limit: int = 200) -> str:
    text = data[:limit].decode(errors="backslashreplace")
    return text + "..." if len(data) > limit else text


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
