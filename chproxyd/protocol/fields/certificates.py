"""The layouts of X.509 certificates and certification requests, and words for their parts."""

from collections.abc import Callable
from functools import lru_cache

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.fields import meanings
from chproxyd.protocol.fields.layout import Layout, array, structure
from chproxyd.protocol.fields.tree import OfOctets
from chproxyd.protocol.gbcs import der
from chproxyd.protocol.gbcs.der import SEQUENCE, Element

KEY_USAGE, _ALTERNATIVE_NAME = "2.5.29.15", "2.5.29.17"
_MAX_OID = 32
_OIDS = {
    "2.5.4.3": "CN",
    "2.5.4.6": "C",
    "2.5.4.10": "O",
    "2.5.4.11": "OU",
    "2.5.4.45": "id",
    "2.5.29.14": "subject key identifier",
    KEY_USAGE: "key usage",
    _ALTERNATIVE_NAME: "subject alternative name",
    "2.5.29.19": "basic constraints",
    "2.5.29.32": "certificate policies",
    "2.5.29.35": "authority key identifier",
    "1.2.840.10045.2.1": "elliptic curve public key",
    "1.2.840.10045.3.1.7": "P-256",
    "1.2.840.10045.4.3.2": "ECDSA with SHA-256",
    "1.2.840.113549.1.9.14": "extension request",
}
_USAGES = "digital signature", "non-repudiation", "key encipherment", "data encipherment", "key agreement"
key_usage = meanings.flags(dict(enumerate([*_USAGES, "certificate signing", "CRL signing"])))


@lru_cache(256)
def _dotted(octets: bytes) -> str:
    arcs, arc = [], 0
    for byte in octets:
        arc = arc << 7 | byte & 0x7F
        if byte < 0x80:
            arcs.append(arc)
            arc = 0
    if arcs:
        first = min(arcs[0] // 40, 2)
        arcs[:1] = first, arcs[0] - 40 * first
    return ".".join(map(str, arcs))


def oid_name(octets: bytes) -> str:
    dotted = _dotted(octets[:_MAX_OID])
    return _OIDS.get(dotted, dotted)


def find_extension(element: Element, oid: str, depth: int = 7) -> Element | None:
    """The value of an extension, wherever in a certificate or a request it is."""
    members = element.items() if element.tag & der.CONSTRUCTED and depth else []
    if members and members[0].tag == der.OID and members[-1].tag == der.OCTETS:
        return der.parse(members[-1].value) if _dotted(members[0].value[:_MAX_OID]) == oid else None
    return next(filter(None, (find_extension(member, oid, depth - 1) for member in reversed(members))), None)


def _name(name: Element) -> str:
    parts = []
    for relative in name:
        kind, value = relative[0][0], relative[0][1]
        shown = value.value[1:].hex().upper() if value.tag == der.BIT_STRING else meanings.text(value.value)
        parts.append(f"{oid_name(kind.value)}={shown or value.value.hex().upper()}")
    return ", ".join(parts) or "empty"


def _device(names: Element) -> str:
    """A device is named by the serial number of a hardware module name."""
    return f"device {names[0][1][0][1].value.hex().upper()}"


def _usage(bits: Element) -> str:
    return key_usage(meanings.first_bit_lowest(bits.value[1:], 8)) or ""


_EXTENSIONS: dict[str, Callable[[Element], str]] = {
    "subject key identifier": lambda value: value.value.hex().upper(),
    "authority key identifier": lambda value: value[0].value.hex().upper(),
    "key usage": _usage,
    "subject alternative name": _device,
    "basic constraints": lambda value: "a CA" if value.value.startswith(b"\x01\x01\xff") else "not a CA",
    "certificate policies": lambda value: ", ".join(oid_name(policy[0].value) for policy in value),
}


def _extension(extension: Element) -> str:
    name = oid_name(extension[0].value)
    return f"{name}: {_EXTENSIONS[name](der.parse(extension[-1].value))}" if name in _EXTENSIONS else name


def _holder(certificate: Element) -> str:
    """Whose it is and what it is for. The subject is the sequence before the last, which is the key."""
    sequences = [part for part in certificate[0] if part.tag == SEQUENCE]
    if len(sequences) < 2:
        raise ProtocolError("it has no subject")
    device, usage = find_extension(certificate, _ALTERNATIVE_NAME), find_extension(certificate, KEY_USAGE)
    words = _device(device) if device else _name(sequences[-2])
    return f"{words}, for {_usage(usage)}" if usage else words


def _algorithm(algorithm: Element) -> str:
    return ", ".join(oid_name(part.value) for part in algorithm if part.tag == der.OID)


def time_text(octets: bytes) -> str | None:
    """A GeneralizedTime, or a certificate's UTCTime with its two digits of year."""
    if len(octets) == 13:
        octets = (b"20" if octets < b"50" else b"19") + octets
    if len(octets) != 15 or not octets[:14].isdigit() or not octets.endswith(b"Z"):
        return None
    t = octets.decode()
    return f"{t[:4]}-{t[4:6]}-{t[6:8]} {t[8:10]}:{t[10:12]}:{t[12:14]} UTC"


def _words(describe: Callable[[Element], str]) -> OfOctets:
    """The same few certificates come again and again in a run. What is not as expected has no words."""

    @lru_cache(64)
    def meaning(octets: bytes) -> str | None:
        try:
            return describe(Element(SEQUENCE, octets, 0))
        except ProtocolError:
            return None

    return meaning


def _leaf(name: str, describe: Callable[[Element], str]) -> Layout:
    return Layout(name, octets=_words(describe), tag=SEQUENCE)


_ALGORITHM, _SUBJECT = _leaf("Signature Algorithm", _algorithm), _leaf("Subject", _name)
_SIGNATURE = Layout("Signature Value", octets=meanings.nothing, tag=der.BIT_STRING)
_KEY = _leaf("Subject Public Key Info", lambda info: _algorithm(info[0]))
_EXTENSION_LIST = array("Extensions", _leaf("Extension", _extension), SEQUENCE)
_TO_BE_SIGNED = structure(
    "To Be Signed",
    Layout("Version", octets={b"\x02\x01\x02": "v3"}.get, tag=0xA0),
    Layout("Serial Number", tag=der.INTEGER),
    _ALGORITHM,
    _leaf("Issuer", _name),
    structure("Validity", Layout("Not Before"), Layout("Not After"), tag=SEQUENCE),
    _SUBJECT,
    _KEY,
    structure("Certificate Extensions", _EXTENSION_LIST, tag=0xA3),
    tag=SEQUENCE,
)
_ATTRIBUTE = structure("Attribute", Layout("Type"), structure("Values", _EXTENSION_LIST))
_REQUEST_INFO = structure(
    "Request Info",
    Layout("Version", tag=der.INTEGER),
    _SUBJECT,
    _KEY,
    array("Attributes", _ATTRIBUTE, 0xA0),
    tag=SEQUENCE,
)
_HOLDER = _words(_holder)
CERTIFICATE = Layout(
    "Certificate", octets=_HOLDER, tag=SEQUENCE, forms=((_TO_BE_SIGNED, _ALGORITHM, _SIGNATURE),)
)
REQUEST = Layout(
    "Certification Request", octets=_HOLDER, tag=SEQUENCE, forms=((_REQUEST_INFO, _ALGORITHM, _SIGNATURE),)
)
