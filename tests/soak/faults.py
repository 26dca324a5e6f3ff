"""Each fault is a generator. Traffic flows before its first `yield` and after it; then it heals what it broke."""

import resource
import signal
import time

from tests.support import until

DWELL = 0.4  # how long a fault lasts, where only time can end it


def unplugged(run, route):
    hub = route.hub
    hub.cut = True
    yield
    until(lambda: hub.was_cut, "a frame to cut")
    hub.close()
    run.daemon.until(route.name, link="down")
    hub.cut = hub.was_cut = False
    hub.pty.plug()
    hub.serve()


def noise(run, route):
    route.hub.noise.share = 0.3
    yield
    time.sleep(DWELL)
    route.hub.noise.share = 0


def hub_stops_reading(run, route):
    route.hub.awake.clear()
    if not route.hub.checksummed:
        run.send(route, 4, size=20_000)  # more than a pty holds
    yield
    time.sleep(DWELL * run.random.choice([1, 4]))
    route.hub.awake.set()


def gfi_resets(run, route):
    yield
    route.gfi.close(reset=True)
    route.gfi.connect()


def gfi_stops_reading(run, route):
    route.gfi.reading = False
    if route.name == "rs232":
        run.send(route, 150, size=60_000)  # more than the sockets and the queue hold
    yield
    run.daemon.until(route.name, queue=0)
    time.sleep(DWELL)
    route.gfi.reading = True


def program_killed(run, route):
    yield
    route.hub.signal(signal.SIGKILL)


def program_hung(run, route):
    route.hub.signal(signal.SIGSTOP)
    yield
    time.sleep(DWELL)
    route.hub.signal(signal.SIGCONT)


def triggered(kind):
    def fault(run, route):
        route.hub.trigger(kind)
        yield
        time.sleep(DWELL)
        route.hub.trigger(kind, on=False)

    return fault


def reload(run, route):
    """The route's hub block changes, so its link is closed and opened; no other route may notice."""
    route.hub.config["max_wait"] = route.hub.config.get("max_wait", 30) + 1
    if "poll_interval" in route.hub.config or "command" in route.hub.config:
        route.hub.config["poll_interval"] = 0.05 - route.hub.config.get("poll_interval", 0.02)
    elif route.hub.config["transport"] == "rs232":
        route.hub.config["dtr"] = not route.hub.config.get("dtr", True)
    yield
    assert run.daemon.reload()["summary"] == f"Reloaded: {route.name} changed"


def disk_full(run, _route):
    limit = max(100_000, max(run.folder.glob("captures/*")).stat().st_size)
    resource.prlimit(run.daemon.process.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    yield
    time.sleep(DWELL)
    resource.prlimit(run.daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


def log_blocked(run, _route):
    run.log_is_read.clear()
    yield
    for route in run.routes.values():
        run.settle(route)
    run.log_is_read.set()


def daemon_killed(run, _route):
    yield
    run.daemon.stop(signal.SIGKILL)
    (run.folder / "program.pid").write_text("")
    run.start()


FAULTS = {
    "adapter unplugged mid-frame": unplugged,
    "line noise": noise,
    "hub stops reading": hub_stops_reading,
    "GFI resets": gfi_resets,
    "GFI stops reading": gfi_stops_reading,
    "program killed": program_killed,
    "program hung": program_hung,
    "run killed": triggered("crash"),
    "run hung": triggered("hang"),
    "plugin raises": triggered("raise"),
    "plugin hangs": triggered("hang"),
    "reload under load": reload,
    "disk full": disk_full,
    "log pipe blocked": log_blocked,
    "daemon killed": daemon_killed,
}
ANY_ROUTE = ("GFI resets", "GFI stops reading", "reload under load")
WHOLE_DAEMON = ("disk full", "log pipe blocked", "daemon killed")
# On a link with no acknowledgements, these destroy bytes that have left chproxyd, or have yet to reach it.
DESTRUCTIVE = (
    "adapter unplugged mid-frame",
    "line noise",
    "program killed",
    "plugin raises",
    "reload under load",
)
