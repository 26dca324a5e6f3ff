"""Top-up codes (UTRNs): 19 digits that hold a counter, a value and the supplier's MAC, and a check digit."""

import re
from dataclasses import dataclass, replace

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.gbcs.suite import Transaction

COUNTER_STEP = 1 << 32  # a top-up's counter is a multiple of this
_OFFSET = 7_394_156_990_786_306_048
_COUNTER_MASK = 0x3FF
_SHUFFLE, _FINAL = "1576283094", "1267583094"


@dataclass(frozen=True)
class TopUp:
    counter_bits: int  # bits 41 to 32 of the counter
    amount: int  # two bits for pence or pounds, then 13 of value
    mac: bytes = b""

    @property
    def _head(self) -> bytes:
        return (self.counter_bits << 15 | self.amount).to_bytes(4)

    def is_for(self, counter: int) -> bool:
        return counter % COUNTER_STEP == 0 and counter // COUNTER_STEP & _COUNTER_MASK == self.counter_bits

    def issued(self, secret: bytes, supplier: str, meter: str, counter: int) -> "TopUp":
        """The code for the same amount that the supplier would make for this meter and counter."""
        code = replace(self, counter_bits=counter // COUNTER_STEP & _COUNTER_MASK)
        covered = bytes.fromhex(f"{supplier} {meter} 01 {counter:016X}") + code._head
        return replace(code, mac=Transaction(supplier, 1, counter, meter).tag(secret, covered)[-4:])

    def digits(self) -> str:
        digits = str(int.from_bytes(self._head + self.mac) + _OFFSET)
        return digits + _check_digit(digits)


def read(digits: str) -> TopUp:
    if not re.fullmatch("[0-9]{20}", digits):
        raise ProtocolError("it is not 20 digits")
    if digits[19] != _check_digit(digits[:19]):
        raise ProtocolError("its check digit is wrong")
    number = int(digits[:19]) - _OFFSET
    if not 0 <= number < 1 << 57:
        raise ProtocolError("it is outside the range of top-up codes")
    return TopUp(number >> 47, number >> 32 & 0x7FFF, (number % (1 << 32)).to_bytes(4))


def _check_digit(digits: str) -> str:
    """Verhoeff's scheme, with GBCS's own permutations."""
    total = 0
    for place, digit in enumerate(digits):
        value = int(digit)
        for _ in range((place + 4) % 8):
            value = int(_SHUFFLE[value])
        turned = total + value if total < 5 else total - value
        total = turned % 5 + (0 if (total < 5) == (value < 5) else 5)
    return _FINAL[total]
