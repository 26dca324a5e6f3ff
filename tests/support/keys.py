"""Keys for tests. Certificates, MACs and signatures are made from the layouts, not by the code under test."""

import datetime
import hashlib

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.x509.name import _ASN1Type

from chproxyd.protocol.gbcs import top_up
from tests.support import ROOT
from tests.support.messages import METER, SUPPLIER, sized, with_mac

ACB, OPERATOR = "90B3D51F30000002", "90B3D51F30020000"
PEM, DER = serialization.Encoding.PEM, serialization.Encoding.DER
NAMES = [
    *((owner, usage) for owner in (METER, SUPPLIER, ACB, OPERATOR) for usage in ("ds", "ka")),
    (SUPPLIER, "pp-ka"),
]


def shared_keys():
    folder = ROOT.parent / "shared/data/keys"
    if not folder.exists():
        pytest.skip("the outside data ../shared/data/keys is absent")
    return folder


def private(owner, usage):
    """Always the same key for the same name."""
    seed = hashlib.sha256(f"{owner} {usage}".encode()).digest()
    return ec.derive_private_key(int.from_bytes(seed[:31]), ec.SECP256R1())


def private_bytes(key, encoding=PEM, form=serialization.PrivateFormat.PKCS8, password=None):
    lock = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    return key.private_bytes(encoding, form, lock)


def certificate(owner, usage, key=None, year=2015):
    """It expired long ago. A device's id is in an alternative name, and a party's in the subject."""
    key = key or private(owner, usage)
    issuer = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    builder = x509.CertificateBuilder(issuer, None, key.public_key(), 1)
    if owner.startswith("00DB"):
        module = b"\x30\x0e\x06\x02\x88\x37\x04\x08" + bytes.fromhex(owner)
        names = [x509.OtherName(x509.ObjectIdentifier("1.3.6.1.5.5.7.8.4"), module)]
        builder = builder.subject_name(x509.Name([])).add_extension(x509.SubjectAlternativeName(names), True)
    else:
        bits = b"\0" + bytes.fromhex(owner)
        unique = x509.NameAttribute(x509.NameOID.X500_UNIQUE_IDENTIFIER, bits, _ASN1Type.BitString)
        builder = builder.subject_name(x509.Name([unique]))
    allowed = x509.KeyUsage(
        "ds" in usage, False, False, False, "ka" in usage, usage == "ca", False, False, False
    )
    builder = builder.not_valid_before(datetime.datetime(year, 1, 1))
    builder = builder.not_valid_after(datetime.datetime(year + 1, 1, 1))
    return builder.add_extension(allowed, True).sign(key, hashes.SHA256())


def write_keys(folder, names=NAMES, public_only=()):
    folder.mkdir(exist_ok=True)
    for owner, usage in names:
        (folder / f"{owner}-{usage}.pem").write_bytes(certificate(owner, usage).public_bytes(PEM))
        if owner not in public_only:
            (folder / f"{owner}-{usage}.key").write_bytes(private_bytes(private(owner, usage)))
    return folder


def unsigned(kind, counter, content, code, originator=SUPPLIER, recipient=METER, extra=b""):
    ids = b"\x08" + bytes.fromhex(originator) + b"\x08" + bytes.fromhex(recipient)
    other = sized(code.to_bytes(2) + extra)
    return b"\xdf\x09" + bytes([kind]) + counter.to_bytes(8) + ids + b"\x00" + other + sized(content)


def sign(message, usage="ds"):
    key = private(message[12:20].hex().upper(), usage)
    r, s = utils.decode_dss_signature(key.sign(message[1:], ec.ECDSA(hashes.SHA256())))
    return message + b"\x40" + r.to_bytes(32) + s.to_bytes(32)


def gcm(party, usage, originator, transaction, recipient, plaintext, associated):
    secret = private(party, usage).exchange(ec.ECDH(), private(METER, "ka").public_key())
    other = bytes.fromhex("60857406080300") + originator + b"\x09" + transaction + recipient
    key = hashlib.sha256(b"\0\0\0\1" + secret + other).digest()[:16]
    return AESGCM(key).encrypt(originator + bytes(4), plaintext, associated)


def mac(form, party=ACB, usage="ka"):
    """`form` ends with its signature field."""
    tag = gcm(party, usage, form[12:20], form[2:11], form[21:29], b"", b"\x11" + bytes(5) + form)
    return with_mac(form, tag[:12])


def encrypted(plaintext, counter, party=SUPPLIER):
    ids = bytes.fromhex(METER), b"\x04" + counter.to_bytes(8), bytes.fromhex(party)
    return b"\x31" + bytes(4) + gcm(party, "ka", *ids, plaintext, b"\x31")[:-4]


def topping_up(digits, counter=6 << 32, code=0x0097, originator=SUPPLIER):
    content = bytes.fromhex("010901 01 0705 0019 010004 00 14") + digits.encode()
    return mac(unsigned(1, counter, content, code, originator) + b"\0")


def code_for(counter, pence=1250, usage="pp-ka"):
    head = (counter >> 32 << 15 | pence).to_bytes(4)
    supplier, meter, transaction = (
        bytes.fromhex(SUPPLIER),
        bytes.fromhex(METER),
        b"\x01" + counter.to_bytes(8),
    )
    covered = b"\x11" + bytes(5) + supplier + meter + transaction + head
    tag = gcm(SUPPLIER, usage, supplier, transaction, meter, b"", covered)
    return top_up.TopUp(counter >> 32, pence, tag[-4:]).digits()
