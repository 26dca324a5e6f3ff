"""A hub behind an optical probe: the IEC 62056-21 mode E sign-on, then HDLC."""

import asyncio
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Gt, Interval

from chproxyd.plugin import Baud, LineSettings, NotSent, OptionError, PortOptions, Transport, hookimpl
from chproxyd.protocol import ProtocolError, mode_e
from chproxyd.protocol.hdlc import frame as hdlc
from chproxyd.protocol.hdlc.primary import Primary
from chproxyd.protocol.polling import ONLY_ECHO

from .polled import Polled

SIGN_ON = LineSettings(300, 7, "even")
CONFIRMATION_WAIT = 0.3
DISC_WAIT = 0.5


class Optical(Polled):
    """An optical probe: mode E sign-on, then HDLC."""

    name = "optical"

    @dataclass
    class Options(PortOptions):
        client_address: Annotated[int, Interval(ge=1, le=126)] = 16
        server_address: Annotated[int, Interval(ge=1, le=16_382)] = 1
        physical_address: Annotated[int, Interval(ge=1, le=16_383)] | None = None
        sign_on: bool = True
        device_address: str = ""
        switch_delay: Annotated[float, Interval(ge=0, le=5)] = 0.02
        baud: Baud = 9600
        max_info: Annotated[int, Interval(ge=32, le=hdlc.MAX_INFO)] = hdlc.DEFAULT_INFO
        timeout: Annotated[float, Gt(0)] = 1.5
        retries: Annotated[int, Ge(0)] = 3
        poll_interval: Annotated[float, Interval(gt=0, le=60)] = 0.2

        def __post_init__(self) -> None:
            if self.physical_address is None and self.server_address > 126:
                raise OptionError("server_address", "an address above 126 needs a physical_address too")
            if self.physical_address is None and self.server_address == self.client_address:
                raise OptionError(
                    "server_address", "it must differ from client_address, or an echo would be an answer"
                )
            if not re.fullmatch("[0-9A-Za-z ]{0,32}", self.device_address):
                raise OptionError("device_address", "expected at most 32 letters, digits and spaces")

    _primary: Primary | None = None

    async def open(self) -> None:
        o = self.options
        await self.open_line(SIGN_ON if o.sign_on else LineSettings(o.baud))
        if o.sign_on:
            await self._sign_on()
        server = hdlc.address(o.server_address, o.physical_address)
        self._primary = Primary(
            hdlc.address(o.client_address), server, o.max_info, o.timeout, o.retries, ledger=self.ledger
        )
        await self.connect(self._primary)

    async def close(self) -> None:
        """DISC also returns the device to 300 baud, ready for the next sign-on."""
        primary, self._primary = self._primary, None
        try:
            if primary:
                with suppress(OSError, NotSent):
                    async with asyncio.timeout(min(DISC_WAIT, self.options.timeout)):
                        await self.listen(
                            await self.transmit(primary.disconnect()), primary.patience, lambda: False
                        )
        finally:
            await super().close()

    async def _sign_on(self) -> None:
        heard = bytearray()
        self.listener = lambda data: heard.extend(data[: 1024 - len(heard)])
        request = mode_e.request(self.options.device_address)
        try:
            sent_by = await self.transmit(request)
            await self.listen(
                sent_by, lambda: 0 if mode_e.identify(bytes(heard)) else self.options.timeout, lambda: False
            )
            device = mode_e.identify(bytes(heard))
        except ProtocolError as error:
            raise ConnectionError(str(error)) from None
        if device is None:
            why = {b"": "no answer", request: ONLY_ECHO}.get(bytes(heard), "no valid identification")
            raise ConnectionError(f"mode E sign-on: {why}")
        self.progress()
        await asyncio.sleep(device.reaction)
        sent_by = await self.transmit(device.acknowledgement)
        await asyncio.sleep(sent_by + self.options.switch_delay - self._loop.time())
        heard.clear()
        await self.line.change(LineSettings(device.baud))
        # Some devices repeat the acknowledgement at the new speed, and would not hear an SNRM meanwhile.
        await self.listen(
            self._loop.time(),
            lambda: 0 if device.acknowledgement in mode_e.seven_bits(bytes(heard)) else CONFIRMATION_WAIT,
            lambda: False,
        )
        self.log.info("Signed on", device=device.text, baud=device.baud)


@hookimpl
def chproxyd_transports() -> list[type[Transport]]:
    return [Optical]
