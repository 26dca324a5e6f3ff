"""Gives a message its signature and MAC."""

from collections.abc import Sequence

from chproxyd.protocol.cursor import counted
from chproxyd.protocol.gbcs import suite
from chproxyd.protocol.gbcs.keys import AGREEMENT, SIGNING, Key, Keys
from chproxyd.protocol.gbcs.message import Message, add_mac, encode_unsigned, parse
from chproxyd.protocol.gbcs.protection import MAC, SIGNATURE, required


class MissingKey(ValueError):
    pass


class Sealer:
    """Where an id has several keys, it uses one of `preferred` if it can, and otherwise the first."""

    def __init__(self, keys: Keys, preferred: Sequence[Key] = ()) -> None:
        self._keys = keys
        self._preferred = preferred

    def seal(self, message: Message) -> bytes:
        """The message with the protection that its code requires."""
        return self.complete(encode_unsigned(message), required(message, self._keys.acb))

    def complete(self, unsigned: bytes, parts: Sequence[str], signature: bytes = b"") -> bytes:
        """Adds `parts` to a message that stops after its content. A `signature` made elsewhere is kept."""
        message = parse(unsigned)
        if SIGNATURE in parts and not signature:
            signature = self._sign(message.originator, unsigned[1:])
        signed_form = unsigned + counted(signature)
        if MAC not in parts:
            return signed_form
        secret = self.secret(*suite.mac_owners(message, self._keys.acb))
        return add_mac(signed_form, suite.mac_transaction(message).mac(secret, signed_form))

    def secret(self, party: str, device: str) -> bytes:
        for owner in (party, device):
            if not self._keys.of(owner, AGREEMENT):
                raise MissingKey(f"there is no key agreement certificate for {owner}")
        pairs = self._keys.pairs(party, device)
        pairs.sort(key=lambda pair: (pair.party not in self._preferred, pair.device not in self._preferred))
        for pair in pairs:
            if secret := pair.secret:
                return secret
        raise MissingKey(f"there is no private key agreement key for {party} or for {device}")

    def _sign(self, owner: str, signed: bytes) -> bytes:
        for key in sorted(self._keys.of(owner, SIGNING), key=lambda key: key not in self._preferred):
            if key.private:
                return suite.sign(key.private, signed)
        raise MissingKey(f"there is no private signing key for {owner}")
