"""A hub that is not there, for trying chproxyd out."""

import asyncio
from dataclasses import dataclass
from itertools import count
from typing import Annotated

from annotated_types import Gt

from chproxyd.plugin import Transport, hookimpl
from chproxyd.protocol.gbcs.responder import Responder, alert


class Simulator(Transport):
    """No hub: each command gets a well-formed response, which is unsigned."""

    name = "simulator"

    @dataclass
    class Options:
        alert_every: Annotated[float, Gt(0)] | None = None

    def describe(self) -> str:
        return "the SIMULATOR"

    async def open(self) -> None:
        self._responder = Responder()
        self.log.warning(
            "*** SIMULATOR: NO REAL HUB is on this route. Its responses are unsigned, so GFI will reject them ***"
        )

    def send(self, message: bytes) -> None:
        for reply in self._responder.answer(message):
            self.deliver(reply)

    async def run(self) -> None:
        if not self.options.alert_every:
            await super().run()
        for counter in count(1):
            await asyncio.sleep(self.options.alert_every)
            self.deliver(alert(counter))


@hookimpl
def chproxyd_transports() -> list[type[Transport]]:
    return [Simulator]
