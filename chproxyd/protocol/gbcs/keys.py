"""The keys of the parties and devices in a test, and the secrets that pairs of them share."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from cryptography.hazmat.primitives.asymmetric import ec

from chproxyd.protocol.gbcs.protection import RTDS_ACB

SIGNING, AGREEMENT = "signing", "key agreement"
MAX_SECRETS = 4096
_PREPAYMENT = re.compile(r"(?:(?<![a-z])pp(?![a-z])|pp[-_]?ka|prepay)[^/\\]*$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Key:
    """What a certificate says, with its private key if that is at hand."""

    id: str
    usage: str
    is_device: bool
    public: ec.EllipticCurvePublicKey = field(repr=False)
    private: ec.EllipticCurvePrivateKey | None = field(default=None, repr=False)
    certificate_file: str = ""
    private_file: str = ""

    @property
    def is_for_prepayment(self) -> bool:
        """Only its file's name can say so, as in "…-pp-ka.pem" or "…supplierPP-ka.pem"."""
        return bool(_PREPAYMENT.search(self.certificate_file))


@dataclass(frozen=True)
class Pair:
    """A remote party's key agreement key, and a device's."""

    party: Key
    device: Key

    @property
    def secret(self) -> bytes | None:
        """None unless one of the two private keys is at hand."""
        return _agree(self.party, self.device) if self.party.private else _agree(self.device, self.party)


@lru_cache(MAX_SECRETS)
def _agree(ours: Key, theirs: Key) -> bytes | None:
    return ours.private.exchange(ec.ECDH(), theirs.public) if ours.private else None


class Keys:
    """Never changes, so threads can share it. The keys for one id and usage stay in the order given."""

    def __init__(self, keys: Iterable[Key] = (), acb: str = RTDS_ACB) -> None:
        self.all = tuple(keys)
        self.acb = acb
        self._by_owner: dict[tuple[str, str], list[Key]] = defaultdict(list)
        for key in self.all:
            self._by_owner[key.id, key.usage].append(key)

    def of(self, owner: str, usage: str) -> list[Key]:
        return self._by_owner.get((owner, usage), [])

    def pairs(self, party: str, device: str) -> list[Pair]:
        return [Pair(one, other) for one in self.of(party, AGREEMENT) for other in self.of(device, AGREEMENT)]
