"""A hub on a wired M-Bus, with chproxyd as the master."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Gt, Interval

from chproxyd.plugin import Baud, LineSettings, OptionError, Parity, PortOptions, Transport, hookimpl
from chproxyd.protocol.mbus.frame import ANY_SLAVE, MAX_DATA, SELECTED, WAKE_UP, WAKE_UP_SECONDS, selection
from chproxyd.protocol.mbus.master import BusMaster

from .polled import Polled, Turnaround

Byte = Annotated[int, Interval(ge=0, le=255)]
AFTER_WAKE_UP = 0.1


class Mbus(Polled):
    """A wired M-Bus level converter."""

    name = "mbus"

    @dataclass
    class Options(PortOptions):
        address: Byte | None = None
        baud: Baud = 2400
        parity: Parity = "even"
        source_sap: Byte = 16
        destination_sap: Byte = 1
        segment_size: Annotated[int, Interval(ge=1, le=MAX_DATA)] = MAX_DATA
        timeout: Annotated[float, Gt(0)] | None = None
        retries: Annotated[int, Ge(0)] = 2
        poll_interval: Annotated[float, Interval(gt=0, le=60)] = 0.2
        secondary_address: str | None = None
        wake_up: bool = False
        turnaround: Turnaround = 0

        def __post_init__(self) -> None:
            if self.secondary_address is not None:
                if self.address is not None:
                    raise OptionError("secondary_address", "give it instead of address, not as well")
                try:
                    selection(self.secondary_address)
                except ValueError as error:
                    raise OptionError("secondary_address", str(error)) from None
            elif self.address is None:
                raise ValueError("missing key 'address': give the hub's address, or its secondary_address")
            elif self.address > 250 and self.address != ANY_SLAVE:
                raise OptionError("address", "expected 0 to 250, or 254 for the only slave on the bus")

    async def open(self) -> None:
        o = self.options
        self.turnaround = o.turnaround
        await self.open_line(LineSettings(o.baud, parity=o.parity))
        if o.wake_up:
            await self.wake(WAKE_UP, WAKE_UP_SECONDS, AFTER_WAKE_UP)
        master = BusMaster(
            SELECTED if o.address is None else o.address,
            o.baud,
            o.timeout,
            o.retries,
            (o.source_sap, o.destination_sap),
            o.segment_size,
            ledger=self.ledger,
            secondary_address=o.secondary_address,
        )
        await self.connect(master)


@hookimpl
def chproxyd_transports() -> list[type[Transport]]:
    return [Mbus]
