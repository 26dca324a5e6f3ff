"""The routes of the fault run: every transport, and both front ends."""

from dataclasses import dataclass, field

from tests.soak.daemon_hubs import ONCE, PLUGIN, RUNNING, InnerHub, plugin, program
from tests.soak.serial_hubs import PolledHub, ScpiHub, ShellHub
from tests.soak.traffic import UNPROTECTED, GfiEnd, command
from tests.support.captures import CaptureFile
from tests.support.daemon import route
from tests.support.ends import free_port
from tests.support.stage import sound

REPLAYED = 250  # different commands in the replayed capture


@dataclass(eq=False)
class Route:
    name: str
    hub: object
    gfi: GfiEnd
    counter: int = 0
    #: The commands of this episode.
    sent: list = field(default_factory=list)
    #: What else GFI may get in this episode, because the hub or the line was told to give it.
    staged: list = field(default_factory=list)
    #: Whether the daemon has warned of a late answer, which it does once each time that it opens the link.
    warned: bool = False

    @property
    def share(self):
        """Of the traffic. A process for each command takes much of a processor."""
        return 1 if self.name == "once" else 8

    @property
    def config(self):
        gfi = self.gfi
        return route(
            gfi.port, self.hub.config, gfi.scheme, gfi.host, queue=8 if self.name == "rs232" else 1000
        )

    def send(self, values):
        """A command for each value."""
        counters = range(self.counter + 1, self.counter + 1 + len(values))
        self.counter += len(values)
        commands = list(map(self._command, counters, values))
        self.sent += commands
        self.gfi.end.send(*commands)

    def _command(self, counter, value):
        if self.name == "replay":
            return command(counter % REPLAYED)
        return command(counter, value, UNPROTECTED) if self.name == "simulator" else command(counter, value)


def lay_out(folder, host):
    (folder / "plugins.d").mkdir(0o755)
    (folder / "plugins.d/troublesome.py").write_text(PLUGIN)
    with CaptureFile(folder / "replay.jsonl") as recorded:
        for counter in range(REPLAYED):
            recorded.message("to_hub", command(counter))
            recorded.message("to_gfi", sound(counter))
    hubs = {
        "witness": ScpiHub(folder / "witness"),
        "rs232": ScpiHub(folder / "rs232"),
        "udp": ScpiHub(folder / "udp", echo="drop"),
        "shell": ShellHub(folder / "shell"),
        "optical": PolledHub(folder / "optical", "optical"),
        "mbus": PolledHub(folder / "mbus", "mbus"),
        "program": program(folder, "program", RUNNING),
        "once": program(folder, "once", ONCE, "{hex}", mode="once", timeout=2),
        "plugin": plugin(folder, "plugin"),
        "isolated": plugin(folder, "isolated", isolate=True),
        "simulator": InnerHub(transport="simulator"),
        "replay": InnerHub(transport="replay", capture="replay.jsonl"),
    }
    return {
        name: Route(name, hub, GfiEnd(host, free_port(), "udp" if name == "udp" else "tcp"))
        for name, hub in hubs.items()
    }
