"""X.509 certificates as the smart metering PKI writes them: whose key it is, and what it is for."""

import datetime
import warnings
from contextlib import suppress

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.gbcs.keys import AGREEMENT, SIGNING, Key

HARDWARE_MODULE_NAME = x509.ObjectIdentifier("1.3.6.1.5.5.7.8.4")
ID_SIZE = 8
# All that `cryptography` raises for a malformed certificate or key. It reads some parts only when asked.
MALFORMED = (
    *(ValueError, TypeError, KeyError, UnsupportedAlgorithm),
    *(x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType),
)
NOT_P256 = "is not on curve P-256, the only one that GBCS uses"


def read_certificate(data: bytes) -> tuple[list[Key], datetime.datetime]:
    """A key for each use that a DER certificate allows, and when it was issued. Its expiry is ignored."""
    try:
        with warnings.catch_warnings(action="ignore"):  # such as for a negative serial number
            certificate = x509.load_der_x509_certificate(data)
        public = certificate.public_key()
        if not (isinstance(public, ec.EllipticCurvePublicKey) and isinstance(public.curve, ec.SECP256R1)):
            raise ProtocolError(f"the certificate's key {NOT_P256}")
        owner, is_device = _owner(certificate)
        keys = [Key(owner.hex().upper(), usage, is_device, public) for usage in _usages(certificate)]
        return keys, certificate.not_valid_before_utc
    except MALFORMED:
        raise ProtocolError("the certificate is malformed") from None


def _owner(certificate: x509.Certificate) -> tuple[bytes, bool]:
    with suppress(x509.ExtensionNotFound):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        for name in names.get_values_for_type(x509.OtherName):
            if name.type_id == HARDWARE_MODULE_NAME and len(name.value) > ID_SIZE:
                return name.value[-ID_SIZE:], True
    for attribute in certificate.subject.get_attributes_for_oid(x509.NameOID.X500_UNIQUE_IDENTIFIER):
        value = attribute.value
        if isinstance(value, bytes) and len(value) == 1 + ID_SIZE:  # a bit string: unused bits, then the id
            return value[1:], False
        if isinstance(value, str) and len(value) == 2 * ID_SIZE:  # openssl can write it only as text
            return bytes.fromhex(value), False
    raise ProtocolError("the certificate has no party's or device's id")


def _usages(certificate: x509.Certificate) -> list[str]:
    try:
        allowed = certificate.extensions.get_extension_for_class(x509.KeyUsage).value
    except x509.ExtensionNotFound:
        return [SIGNING, AGREEMENT]
    flags = {SIGNING: allowed.digital_signature, AGREEMENT: allowed.key_agreement}
    if not any(flags.values()):
        raise ProtocolError("the certificate is for neither signing nor key agreement")
    return [usage for usage, is_allowed in flags.items() if is_allowed]
