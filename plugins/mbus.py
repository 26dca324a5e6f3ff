"""A hub on a wired M-Bus, with chproxyd as the master."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Gt, Interval

from chproxyd.plugin import Baud, LineSettings, OptionError, Parity, PortOptions, Transport, hookimpl
from chproxyd.protocol.mbus.frame import ANY_SLAVE, MAX_DATA
from chproxyd.protocol.mbus.master import BusMaster

from .polled import Polled

Byte = Annotated[int, Interval(ge=0, le=255)]


class Mbus(Polled):
    """A wired M-Bus level converter."""

    name = "mbus"

    @dataclass
    class Options(PortOptions):
        address: Byte
        baud: Baud = 2400
        parity: Parity = "even"
        source_sap: Byte = 16
        destination_sap: Byte = 1
        segment_size: Annotated[int, Interval(ge=1, le=MAX_DATA)] = MAX_DATA
        timeout: Annotated[float, Gt(0)] | None = None
        retries: Annotated[int, Ge(0)] = 2
        poll_interval: Annotated[float, Interval(gt=0, le=60)] = 0.2

        def __post_init__(self) -> None:
            if self.address > 250 and self.address != ANY_SLAVE:
                raise OptionError("address", "expected 0 to 250, or 254 for the only slave on the bus")

    async def open(self) -> None:
        o = self.options
        await self.open_line(LineSettings(o.baud, parity=o.parity))
        saps = o.source_sap, o.destination_sap
        master = BusMaster(o.address, o.baud, o.timeout, o.retries, saps, o.segment_size, ledger=self.ledger)
        await self.connect(master)


@hookimpl
def chproxyd_transports() -> list[type[Transport]]:
    return [Mbus]
