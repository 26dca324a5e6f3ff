"""The run: episodes of traffic on every route, one fault in each, and the reckoning after it."""

import fcntl
import os
import random
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from chproxyd.evidence.reader import Reader
from chproxyd.protocol.capture import Passage
from tests.soak.ends import TROUBLESOME, Hub, Listener, hubs
from tests.soak.faults import ANY_ROUTE, DESTRUCTIVE, FAULTS, WHOLE_DAEMON
from tests.support import until
from tests.support.captures import CaptureFile
from tests.support.daemon import Daemon, route
from tests.support.ends import free_port
from tests.support.messages import command

REPLAYED = 500  # different commands in the replayed capture


def counter_of(message):
    at = message.index(b"\xdf\x09") + 3
    return int.from_bytes(message[at : at + 8])


@dataclass
class Route:
    name: str
    hub: Hub
    port: int
    gfi: Listener = None
    counter: int = 0
    sent: list = field(default_factory=list)  # in this episode
    before: dict = None  # the daemon's counters as this episode began
    at_hub: set = field(default_factory=set)  # counters, over the whole run
    must_be_captured: set = field(default_factory=set)
    may_be_lost: set = field(default_factory=set)


class Run:
    def __init__(self, folder, stack, seed):
        self.folder, self.random, self.totals, self._stack = folder, random.Random(seed), Counter(), stack
        (folder / "plugins.d").mkdir(0o755)
        (folder / "plugins.d/troublesome.py").write_text(TROUBLESOME)
        with CaptureFile(folder / "replay.jsonl") as recorded:
            for n in range(REPLAYED):
                recorded.message("to_hub", command(n))
                recorded.message("to_gfi", command(n))
        self.routes = {name: Route(name, hub, free_port()) for name, hub in hubs(folder, seed).items()}
        for each in self.routes.values():
            each.gfi = Listener(each.port, udp=each.name == "udp")
            stack.callback(each.hub.close)
            stack.callback(each.gfi.close)
        self.log_is_read, (self._log_out, self._log_in) = threading.Event(), os.pipe()
        stack.callback(os.close, self._log_in)
        fcntl.fcntl(self._log_in, fcntl.F_SETPIPE_SZ, 4096)
        self.log_is_read.set()
        threading.Thread(target=self._read_log, daemon=True).start()
        self.daemon = None
        self.start()
        self._reckon_all("daemon killed", None)

    def _read_log(self):
        with (
            open(self._log_out, "rb", buffering=0) as pipe,
            open(self.folder / "output", "ab", buffering=0) as copy,
        ):
            while self.log_is_read.wait() and (data := pipe.read(65_536)):
                copy.write(data)

    def start(self):
        routes = {
            r.name: route(r.port, r.hub.config, "udp" if r.name == "udp" else "tcp")
            for r in self.routes.values()
        }
        if self.daemon:
            self.daemon.start()
        else:
            config = {"capture": {"dir": "captures"}, "routes": routes}
            self.daemon = self._stack.enter_context(Daemon(self.folder, config, stdout=self._log_in))
        for each in self.routes.values():
            each.gfi.connect()
        self._resources = None

    def send(self, route, count, size=None):
        for _ in range(count):
            route.counter += 1
            message = (
                command(route.counter % REPLAYED)
                if route.name == "replay"
                else command(route.counter, size or self.random.randrange(300))
            )
            route.sent.append(message)
            route.gfi.end.send(message)

    def settle(self, route):
        """Everything is in order, so once a last command has come back nothing is still on its way."""
        for _ in range(10):
            self.daemon.until(route.name, link="up", queue=0, to_gfi={"queued": 0})
            self.send(route, 1)
            deadline = time.monotonic() + 3
            while time.monotonic() < deadline:
                if any(
                    b"\xdf\x09" in got and counter_of(got) == counter_of(route.sent[-1])
                    for got in route.gfi.got[-1:]
                ):
                    return
                time.sleep(0.005)
        raise AssertionError(f"route {route.name} did not recover")

    def play(self, messages, faults):
        plan = [(name, None) for name in WHOLE_DAEMON]
        plan += [
            (name, r)
            for r in self.routes.values()
            if r.name != "witness"
            for name in (*r.hub.faults, *ANY_ROUTE)
        ]
        by_kind = {name: [r for kind, r in plan if kind == name] for name in FAULTS}
        half = -(-messages // (2 * faults * len(self.routes)))
        for number in range(faults):
            if number % len(FAULTS) == 0:
                kinds = self.random.sample(list(FAULTS), len(FAULTS))
            name = kinds[number % len(FAULTS)]
            victim = self.random.choice(by_kind[name])
            if name == "daemon killed":
                time.sleep(
                    0.1
                )  # rule 11's own figure: all that came before this episode must be in the capture
            fault = FAULTS[name](self, victim)
            try:
                self._burst(half)
                next(fault)
                self._burst(half)
                next(fault, None)
                self._reckon_all(name, victim)
            except AssertionError as error:
                raise AssertionError(
                    f"fault {number}, {name}, on {victim and victim.name}: {error}"
                ) from error
            self.totals[f"fault: {name}"] += 1
        self._finish()

    def _burst(self, count):
        for each in self.routes.values():
            self.send(each, count)

    def _reckon_all(self, fault, victim):
        for each in self.routes.values():
            self.settle(each)
        for each in self.routes.values():
            self._reckon(each, fault if each is victim or fault == "daemon killed" else None, fault)
        pid = self.daemon.process.pid

        def resources():
            children = [
                child
                for task in Path(f"/proc/{pid}/task").iterdir()
                for child in (task / "children").read_text().split()
            ]
            return len(os.listdir(f"/proc/{pid}/fd")), len(os.listdir(f"/proc/{pid}/task")), len(children)

        def is_level():
            with suppress(OSError):
                now = resources()
                self._resources = self._resources or now
                return all(a <= b for a, b in zip(now, self._resources, strict=True))

        until(is_level, f"descriptors, threads and children to return to {self._resources}")

    def _reckon(self, route, fault, episodes_fault):
        row = self.daemon.until(route.name, queue=0, to_gfi={"queued": 0})
        now = {(way, fate): count for way in ("to_hub", "to_gfi") for fate, count in row[way].items()}
        daemon = {key: count - (route.before or {}).get(key, 0) for key, count in now.items()}
        sent, at_hub, back = route.sent, route.hub.take(), route.gfi.got[:]
        route.before, route.sent, route.gfi.got[:] = now, [], []
        if route.name == "simulator":
            back = [next(m for m in sent if counter_of(m) == counter_of(response)) for response in back]
        story = (
            f"{route.name}: GFI sent {len(sent)}, the hub got {at_hub and len(at_hub)}, GFI got {len(back)}"
        )
        story += f"; {daemon}"

        known, altered = set(sent), 0
        for got in filter(None, (at_hub, back)):
            intact = [message for message in got if message in known]
            altered += len(got) - len(intact)
            remaining = iter(sent)
            assert all(message in remaining for message in intact), f"duplicated or reordered on {story}"
        assert not altered or (fault == "line noise" and not route.hub.checksummed), f"altered on {story}"
        for way in ("to_hub", "to_gfi"):
            fates = sum(now[way, fate] for fate in ("delivered", "dropped", "uncertain", "queued"))
            assert fates == now[way, "received"], f"the counters do not add up on {story}"

        lossy = fault == "daemon killed" or (fault in DESTRUCTIVE and not route.hub.checksummed)
        counters = {counter_of(message) for message in at_hub or () if message in known}
        route.at_hub |= counters
        if episodes_fault not in ("disk full", "daemon killed"):
            route.must_be_captured |= counters
        if lossy:
            route.may_be_lost |= set(map(counter_of, sent))
        self.totals.update(
            {"commands sent": len(sent), "replies received": len(back), "altered by noise on rs232": altered}
        )
        if fault == "daemon killed":
            return

        reached = daemon["to_hub", "delivered"] if at_hub is None else len(at_hub)
        if fault is None:
            assert len(sent) == reached == len(back) == daemon["to_hub", "delivered"], f"disturbed: {story}"
        if fault != "GFI resets":  # a reset discards what is in the sockets, both ways
            assert daemon["to_hub", "received"] == len(sent), story
            assert daemon["to_gfi", "delivered"] == len(back), story
        assert daemon["to_hub", "received"] <= len(sent) and len(back) <= daemon["to_gfi", "delivered"], story
        assert reached <= daemon["to_hub", "delivered"] + daemon["to_hub", "uncertain"], story
        assert lossy or reached >= daemon["to_hub", "delivered"], story
        assert daemon["to_gfi", "received"] <= reached, story
        assert lossy or daemon["to_gfi", "received"] == reached or (route.hub.checksummed and fault), story
        for way, fate in daemon:
            if fate in ("dropped", "uncertain"):
                self.totals[f"{fate} {way}"] += daemon[way, fate]
        self.totals["commands destroyed beyond the port"] += max(0, daemon["to_hub", "delivered"] - reached)
        self.totals["replies destroyed before the port"] += reached - daemon["to_gfi", "received"]

    def _finish(self):
        assert self.daemon.stop() == 0
        until(lambda: not self._strays(), "every child to have gone")
        fates, errors = {name: {} for name in self.routes}, []
        for record in Reader(lambda *why: why[2] and errors.append(why)).read(
            [str(self.folder / "captures")]
        ):
            if isinstance(record, Passage) and record.direction == "to_hub" and record.route != "replay":
                assert counter_of(record.data) not in fates[record.route], f"captured twice: {record.where}"
                fates[record.route][counter_of(record.data)] = record.fate
        assert not errors, errors
        for each in self.routes.values():
            fate = fates[each.name]
            assert each.must_be_captured <= fate.keys(), f"{each.name}: not in the capture"
            assert not any(fate.get(counter) == "dropped" for counter in each.at_hub), (
                f"{each.name}: dropped, yet it arrived"
            )
            delivered = {counter for counter in fate if fate[counter] == "delivered"} - each.may_be_lost
            assert not each.at_hub or delivered <= each.at_hub, (
                f"{each.name}: delivered, yet it did not arrive"
            )

    def _strays(self):
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                found += [process.name] * ((process / "cwd").readlink() == self.folder)
        return found
