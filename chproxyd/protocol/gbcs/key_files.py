"""Finds the certificates and private keys in files of any usual format, and pairs them.

No complaint quotes a file's content or a library's error, either of which might hold part of a key.
"""

import datetime
import re
import warnings
from base64 import b64decode
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.gbcs import der
from chproxyd.protocol.gbcs.certificates import MALFORMED, NOT_P256, read_certificate
from chproxyd.protocol.gbcs.keys import Key
from chproxyd.protocol.text import decode_text, is_text

_PEM = re.compile(r"BEGIN ([A-Z0-9 ]{1,40})-{3,5}(.*?)(?:-{3,5} ?END |(?=-{5}BEGIN )|\Z)", re.DOTALL)
_ENCRYPTED = "the private key is encrypted: `openssl pkey -in FILE -out NEW` writes it without its password"
_UNKNOWN = "no certificate or private key is in it, as PEM or DER"
# What a DER file is, by the tags of its first two members.
_CERTIFICATE, _PKCS7, _PUBLIC_KEY = (der.SEQUENCE, der.SEQUENCE), (0x06, 0xA0), (der.SEQUENCE, der.BIT_STRING)


class KeyFiles:
    def __init__(self) -> None:
        self.problems: list[str] = []
        self._certified: list[tuple[datetime.datetime, Key]] = []
        self._private: dict[ec.EllipticCurvePublicNumbers, tuple[ec.EllipticCurvePrivateKey, str]] = {}

    def add(self, name: str, data: bytes) -> None:
        """One bad item in a bundle does not lose the others."""
        for item in _items(data):
            try:
                if isinstance(item, ProtocolError):
                    raise item
                with warnings.catch_warnings(action="ignore"):  # such as for a bundle that is not strict DER
                    self._add(name, item)
            except ProtocolError as error:
                self.problems.append(f"{name}: {error.why}")

    def finish(self) -> list[Key]:
        """The keys, with the likeliest to be in ordinary use first: the oldest, but no prepayment key."""
        # A bundle may hold another copy of a prepayment certificate, under a name that does not mark it.
        marked = {_identity(key) for _, key in self._certified if key.is_for_prepayment}
        certified = [
            (issued, key)
            for issued, key in self._certified
            if key.is_for_prepayment or _identity(key) not in marked
        ]
        certified.sort(key=lambda found: (found[1].is_for_prepayment, found[0]))
        keys: dict[object, Key] = {}
        unpaired = dict(self._private)
        for _, key in certified:
            point = key.public.public_numbers()
            private, name = self._private.get(point, (None, ""))
            unpaired.pop(point, None)
            keys.setdefault(_identity(key), replace(key, private=private, private_file=name))
        for _, name in unpaired.values():
            self.problems.append(f"{name}: no certificate goes with this private key, so its id is not known")
        return list(keys.values())

    def _add(self, name: str, data: bytes) -> None:
        try:
            members = der.parse(data).items()
        except ProtocolError:
            raise ProtocolError("its certificate or key is damaged or cut short") from None
        tags = tuple(member.tag for member in members[:2])
        if tags == _CERTIFICATE:
            keys, issued = read_certificate(data)
            self._certified += [(issued, replace(key, certificate_file=name)) for key in keys]
        elif tags == _PUBLIC_KEY:
            raise ProtocolError("a bare public key has no id: its certificate is needed")
        elif tags == _PKCS7 or (tags == (der.INTEGER, der.SEQUENCE) and members[0].value == b"\x03"):
            self._add_bundle(name, data)
        else:
            try:
                self._add_private(name, serialization.load_der_private_key(data, None))
            except TypeError:
                raise ProtocolError(_ENCRYPTED) from None
            except MALFORMED:
                raise ProtocolError(_UNKNOWN) from None

    def _add_bundle(self, name: str, data: bytes) -> None:
        from cryptography.hazmat.primitives.serialization import pkcs7, pkcs12

        try:
            certificates = pkcs7.load_der_pkcs7_certificates(data)
        except MALFORMED:
            try:
                private, own, others = pkcs12.load_key_and_certificates(data, None)
            except MALFORMED:
                raise ProtocolError(
                    "the bundle is damaged or has a password: `openssl pkcs12 -noenc -in FILE` writes it as PEM"
                ) from None
            certificates = [own, *others] if own else others
            if private:
                self._add_private(name, private)
        for certificate in certificates:
            self.add(name, certificate.public_bytes(serialization.Encoding.PEM))

    def _add_private(self, name: str, key: object) -> None:
        if not (isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP256R1)):
            raise ProtocolError(f"the private key {NOT_P256}")
        self._private.setdefault(key.public_key().public_numbers(), (key, name))


def _identity(key: Key) -> tuple[str, str, ec.EllipticCurvePublicNumbers]:
    return key.id, key.usage, key.public.public_numbers()


def _items(data: bytes) -> Iterator[bytes | ProtocolError]:
    """The DER of each thing in a file, or why there is none."""
    text = decode_text(data)
    blocks = [block for block in _PEM.findall(text) if block[0] != "EC PARAMETERS"]
    for label, body in blocks:
        if "ENCRYPTED" in label or "Proc-Type:" in body:
            yield ProtocolError(_ENCRYPTED)
        elif label.endswith("REQUEST"):
            yield ProtocolError("a certificate request has no use here: the certificate is needed")
        elif label == "TRUSTED CERTIFICATE":  # OpenSSL's own settings follow the certificate
            yield next(_der_items(_from_base64(body)))
        else:
            yield _from_base64(body) or ProtocolError(f"its {label} block is not whole base64")
    if not blocks:
        yield from _der_items(_from_base64(text) or data)


def _der_items(data: bytes) -> Iterator[bytes | ProtocolError]:
    """DER files may have been joined, or given a line ending."""
    if not data.startswith(b"\x30") or is_text(data):
        yield ProtocolError(_UNKNOWN if data.strip() else "it is empty")
        return
    while data.strip(b"\r\n\0\x1a "):
        try:
            first = der.parse(data)
            end = first.at + len(first.value)
        except ProtocolError:
            end = len(data)
        yield data[:end]
        data = data[end:]


def _from_base64(text: str) -> bytes:
    """Without white space, an e-mail's quoting marks, or line ends written as JSON writes them."""
    with suppress(ValueError):
        return b64decode(re.sub(r"\\[rn]|[\s>]", "", text), validate=True)
    return b""
