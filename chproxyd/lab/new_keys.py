"""Makes test keys, with self-signed certificates that carry an id as the smart metering PKI's do."""

import datetime
import os
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from chproxyd.protocol.gbcs import der
from chproxyd.protocol.gbcs.certificates import HARDWARE_MODULE_NAME
from chproxyd.protocol.gbcs.keys import AGREEMENT, SIGNING

_SUFFIXES = {SIGNING: "ds", AGREEMENT: "ka"}
_NEVER = datetime.datetime(9999, 12, 31, 23, 59, 59)
_EXAMPLE_HARDWARE = der.encode(0x06, bytes.fromhex("883701"))  # 2.999.1, in the arc that is kept for examples
_OTHER_USAGES = (
    *("content_commitment", "key_encipherment", "data_encipherment"),
    *("key_cert_sign", "crl_sign", "encipher_only", "decipher_only"),
)


def certify(key: ec.EllipticCurvePrivateKey, owner: str, usage: str) -> x509.Certificate:
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"chproxyd test key for {owner}")])
    module = der.sequence(_EXAMPLE_HARDWARE, der.encode(der.OCTETS, bytes.fromhex(owner)))
    allowed = x509.KeyUsage(
        digital_signature=usage == SIGNING,
        key_agreement=usage == AGREEMENT,
        **dict.fromkeys(_OTHER_USAGES, False),
    )
    now = datetime.datetime.now(datetime.UTC)
    return (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now)
        .not_valid_after(_NEVER)
        .add_extension(allowed, critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.OtherName(HARDWARE_MODULE_NAME, module)]), False)
        .sign(key, SHA256())
    )


def write_new(folder: Path, owner: str) -> list[Path]:
    """A signing key and a key agreement key, each with its certificate. No file is ever replaced."""
    folder.mkdir(parents=True, exist_ok=True)
    stem, number = owner.lower(), 1
    while any(folder.glob(f"{stem}-[dk][sa].*")):
        number += 1
        stem = f"{owner.lower()}-{number}"
    written = []
    pem = serialization.Encoding.PEM
    for usage, suffix in _SUFFIXES.items():
        key = ec.generate_private_key(ec.SECP256R1())
        private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        for kind, mode, data in (
            ("key", 0o600, private),
            ("pem", 0o644, certify(key, owner, usage).public_bytes(pem)),
        ):
            path = folder / f"{stem}-{suffix}.{kind}"
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(data)
            written.append(path)
    return written
