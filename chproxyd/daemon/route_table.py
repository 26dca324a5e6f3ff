"""The running routes, and how a new configuration is applied to them: wholly or not at all."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from chproxyd.config.loader import RouteConfig
from chproxyd.daemon.route import Route, stop_quietly
from chproxyd.errors import explain
from chproxyd.plugin import Frontend
from chproxyd.protocol.capture import REMOVED, STOPPING
from chproxyd.record.recorder import Recorder


class StartError(Exception):
    """A valid configuration that cannot be put to use, such as an address that is taken."""


class RouteTable:
    def __init__(self, recorder: Recorder, folder: Path, keys: Callable[[], object]) -> None:
        self.running: dict[str, Route] = {}
        self._recorder = recorder
        self._folder = folder
        self._keys = keys

    async def apply(self, configs: dict[str, RouteConfig]) -> list[str]:
        """Returns what changed, a phrase for each route."""
        old = self.running
        new = {
            name: old.get(name) or Route(name, c, self._recorder, self._folder) for name, c in configs.items()
        }
        try:
            filters = {name: route.new_filters(configs[name]) for name, route in new.items()}
        except Exception as error:
            raise StartError(f"a filter could not start: {explain(error)}") from None
        for name in new.keys() - old.keys():  # before it listens, so that nothing gets past its filters
            new[name].adopt(configs[name], filters[name])
        moved = [
            name for name in old if name not in new or _listener(old[name].config) != _listener(configs[name])
        ]
        listeners = await self._listen(
            [(route, configs[name]) for name, route in new.items() if name not in old or name in moved],
            [old[name] for name in moved],
        )
        # Nothing can fail from here on.
        changes = [f"{name} removed" for name in old if name not in new]
        changes += [f"{name} changed" for name in old if name in new and old[name].config != configs[name]]
        changes += [f"{name} added" for name in new if name not in old]
        relinked = [route for name, route in new.items() if _hub(route.config) != _hub(configs[name])]
        for name, route in new.items():
            route.adopt(configs[name], filters[name])
        for name in moved:
            await old[name].stop_frontend()
        for name, frontend in listeners.items():
            new[name].frontend = frontend
            _announce(new[name])
        # Every outgoing link closes before any opens, so that routes can exchange ports.
        await asyncio.gather(
            *(route.stop(REMOVED) for name, route in old.items() if name not in new),
            *(route.stop_link() for route in relinked),
        )
        for route in new.values():
            route.start_link(self._keys)
        self.running = new
        return changes

    async def _listen(
        self, wanted: list[tuple[Route, RouteConfig]], leaving: list[Route]
    ) -> dict[str, Frontend]:
        """Free addresses are bound first, so that a failure seldom has a running listener to put back."""
        started: dict[str, Frontend] = {}
        evicted: list[Route] = []

        def in_the_way(config: RouteConfig) -> list[Route]:
            return [route for route in leaving if route.config.address.overlaps(config.address)]

        try:
            for route, config in sorted(wanted, key=lambda pair: bool(in_the_way(pair[1]))):
                for other in in_the_way(config):
                    if other not in evicted:
                        evicted.append(other)
                        await other.stop_frontend()
                started[route.name] = await _start(route, config)
        except StartError:
            for frontend in started.values():
                await stop_quietly(frontend)
            for route in evicted:
                route.frontend = await _start(route, route.config)
            raise
        return started

    async def stop(self) -> None:
        await asyncio.gather(*(route.stop(STOPPING) for route in self.running.values()))


async def _start(route: Route, config: RouteConfig) -> Frontend:
    frontend = None
    try:
        frontend = route.new_frontend(config)
        await asyncio.wait_for(frontend.start(), 10)
    except Exception as error:
        if frontend:
            await stop_quietly(frontend)
        raise StartError(f"route {route.name} cannot listen on {config.address}: {explain(error)}") from None
    return frontend


def _announce(route: Route) -> None:
    address, allow = route.config.address, route.config.allow
    route.log.info(f"Listening for GFI at {address}", topic="listening")
    if allow and address.is_loopback() and not any(n.is_loopback or not n.prefixlen for n in allow):
        route.log.warning(
            "gfi.listen is loopback and gfi.allow has no loopback address, so all will be refused"
        )


def _listener(config: RouteConfig) -> object:
    return config.address, config.frontend


def _hub(config: RouteConfig) -> object:
    return config.transport, config.framing, config.isolated
