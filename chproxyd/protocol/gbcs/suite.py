"""How GBCS applies P-256, SHA-256 and AES-GCM: what goes into each signature, key, MAC and encrypted field."""

from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature, encode_dss_signature
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash

from chproxyd.protocol.gbcs.message import COMMAND, KINDS, MAC_SIZE, Message
from chproxyd.protocol.gbcs.protection import codes

# Commands from one device to another, which the broker never sees.
BETWEEN_DEVICES = codes("0090 009B 0116-0119")
PARTY_SIZE = 16  # a supplementary party's id and counter

_AES_GCM_128 = bytes.fromhex("60857406080300")
_KIND_NUMBERS = {name: number for number, name in KINDS.items()}
_FOR_ENCRYPTION = 4  # in place of the kind
_MAC_HEADER = b"\x11" + bytes(5)  # one byte more than travels
_FIELD_HEADER = b"\x31" + bytes(4)
_ECDSA = ec.ECDSA(SHA256())


def sign(key: ec.EllipticCurvePrivateKey, signed: bytes) -> bytes:
    r, s = decode_dss_signature(key.sign(signed, _ECDSA))
    return r.to_bytes(32) + s.to_bytes(32)


def verifies(key: ec.EllipticCurvePublicKey, signed: bytes, signature: bytes) -> bool:
    r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:])
    try:
        key.verify(encode_dss_signature(r, s), signed, _ECDSA)
    except InvalidSignature:
        return False
    return True


@dataclass(frozen=True, slots=True)
class Transaction:
    """What, besides a shared secret, makes the key for one message."""

    originator: str
    kind: int
    counter: int
    recipient: str

    def tag(self, secret: bytes, covered: bytes) -> bytes:
        """All 16 bytes."""
        return AESGCM(self._key(secret)).encrypt(self._vector, b"", _MAC_HEADER + covered)

    def mac(self, secret: bytes, signed_form: bytes) -> bytes:
        return self.tag(secret, signed_form)[:MAC_SIZE]

    def encrypt(self, secret: bytes, plaintext: bytes) -> bytes:
        sealed = AESGCM(self._key(secret)).encrypt(self._vector, plaintext, _FIELD_HEADER[:1])
        return _FIELD_HEADER + sealed[: len(plaintext) + MAC_SIZE]

    def decrypt(self, secret: bytes, field: bytes) -> bytes | None:
        """None if the tag is wrong."""
        if not field.startswith(_FIELD_HEADER) or len(field) < len(_FIELD_HEADER) + MAC_SIZE:
            return None
        mode = modes.GCM(self._vector, field[-MAC_SIZE:], MAC_SIZE)  # AESGCM cannot check so short a tag
        decryptor = Cipher(algorithms.AES(self._key(secret)), mode).decryptor()
        decryptor.authenticate_additional_data(_FIELD_HEADER[:1])
        try:
            return decryptor.update(field[len(_FIELD_HEADER) : -MAC_SIZE]) + decryptor.finalize()
        except InvalidTag:
            return None

    @property
    def _vector(self) -> bytes:
        return bytes.fromhex(self.originator) + bytes(4)

    def _key(self, secret: bytes) -> bytes:
        names = f"{self.originator} 09 {self.kind:02X} {self.counter:016X} {self.recipient}"
        return ConcatKDFHash(SHA256(), 16, _AES_GCM_128 + bytes.fromhex(names)).derive(secret)


def mac_transaction(message: Message) -> Transaction:
    return Transaction(message.originator, _KIND_NUMBERS[message.kind], message.counter, message.recipient)


def mac_owners(message: Message, acb: str) -> tuple[str, str]:
    """The party and the device whose keys make a message's MAC."""
    if message.kind != COMMAND:
        return message.recipient, message.originator
    return message.originator if message.code in BETWEEN_DEVICES else acb, message.recipient


def encryption_transaction(message: Message) -> Transaction:
    """Its recipient is the party that the fields are encrypted for: the supplementary party, if there is one."""
    extra = message.supplementary
    party = extra[:8].hex().upper() if len(extra) >= 8 else message.recipient
    counter = int.from_bytes(extra[PARTY_SIZE:]) if len(extra) == PARTY_SIZE + 8 else message.counter
    return Transaction(message.originator, _FOR_ENCRYPTION, counter, party)
