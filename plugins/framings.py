"""The framings that rs232 and vendor-cli share."""

from chproxyd.plugin import Framing, hookimpl
from chproxyd.protocol.framing.counted import Gbcs, Length
from chproxyd.protocol.framing.lines import Base64, Hex, Scpi, Text
from chproxyd.protocol.framing.packets import Cobs, Slip


@hookimpl
def chproxyd_framings() -> list[type[Framing]]:
    return [Scpi, Hex, Base64, Text, Gbcs, Length, Slip, Cobs]
