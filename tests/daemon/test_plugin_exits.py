"""A plugin that calls sys.exit, or raises KeyboardInterrupt, wherever its code runs in the daemon."""

import signal

import pytest

from tests.support.daemon import route
from tests.support.ends import free_port
from tests.support.messages import command

QUITTER = """
import asyncio, sys
from dataclasses import dataclass
from chproxyd.plugin import *

def leave():
    LEAVE

async def leave_later():
    leave()

@dataclass
class When:
    when: str = ""

class Loopback(Transport):
    name = "quitter"

    async def send(self, message):
        if message == b"callback":
            asyncio.get_running_loop().call_soon(leave)
        if message == b"timer":
            asyncio.get_running_loop().call_later(0.01, leave)
        if message == b"task":
            asyncio.create_task(leave_later())
        if message == b"bare":
            asyncio.get_running_loop().call_soon(sys.exit, 3)
        self.deliver(message)

class Lines(Framing):
    name = "quitter"

    def feed(self, data):
        return leave() if data == b"leave" else [data]

class Check(Filter):
    name = "quitter"

    def __init__(self):
        leave()

class Front(Frontend):
    name, Options = "quitter", When

    def __init__(self):
        self.leave_if("init")

    def leave_if(self, when):
        if self.options.when == when:
            leave()

    async def start(self):
        self.leave_if("start")
        if self.options.when in ("pause", "resume"):
            asyncio.get_running_loop().call_soon(self.flood)

    def flood(self):
        self.begin("a peer")
        for _ in range(3):
            self.deliver(b"command", None)

    def pause(self):
        self.leave_if("pause")
        return True

    def resume(self):
        self.leave_if("resume")

    async def stop(self):
        self.leave_if("stop")

@hookimpl
def chproxyd_transports():
    return [Loopback]

@hookimpl
def chproxyd_framings():
    return [Lines]

@hookimpl
def chproxyd_filters():
    return [Check]

@hookimpl
def chproxyd_frontends():
    return [Front]
"""
LINE = "quitter.py:7 in leave"


@pytest.fixture(params=[("sys.exit(3)", "SystemExit"), ("raise KeyboardInterrupt", "KeyboardInterrupt")])
def raised(request, bench):
    statement, name = request.param
    bench.plugin("quitter.py", QUITTER.replace("LEAVE", statement))
    return name


def test_in_a_callback_or_a_task_it_is_logged_once_as_the_plugins_bug(bench, raised):
    daemon, gfi = bench.start({"transport": "quitter"}), bench.gfi()
    for count, where in enumerate([b"task", b"callback", b"timer"], 1):
        gfi.send(where)
        assert gfi.receive() == where
        line = daemon.logged("A plugin tried to end the daemon", count)
        assert all(text in line for text in (raised, LINE, "route=bench", "finding=plugin_bug"))
    gfi.send(b"bare")
    assert gfi.receive() == b"bare"
    assert ", at " not in daemon.logged("A plugin tried to end the daemon", 4)
    assert daemon.stop(signal.SIGINT) == 0 and daemon.log.count("tried to end") == 4


def test_in_a_framing_the_line_is_still_read(bench, raised):
    daemon, gfi = bench.start({"framing": "quitter"}), bench.gfi()
    bench.hub.write(b"leave")
    assert raised in daemon.logged("finding=plugin_bug")
    daemon.until(link="up")
    bench.hub.write(b"next")
    assert gfi.receive() == b"next"


def front(when, **hub):
    return route(free_port(), {"transport": "quitter", **hub}, scheme="quitter", when=when)


def test_as_a_filter_or_a_front_end_starts_the_reload_is_refused(bench, raised):
    daemon, gfi = bench.start(), bench.gfi()
    for new in (front("") | {"filters": [{"filter": "quitter"}]}, front("init"), front("start")):
        daemon.config["routes"]["new"] = new
        (error,) = daemon.reload()["errors"]
        assert raised in error and ("filters" not in new or LINE in error)
        daemon.logged(f"Reload refused, nothing changed: {error}")
    gfi.send(command())
    assert bench.hub.receive() == command()


def test_as_a_front_end_stops_the_reload_finishes(bench, raised):
    daemon = bench.start(routes={"old": front("stop")})
    del daemon.config["routes"]["old"]
    assert daemon.reload()["summary"] == "Reloaded: old removed"
    assert raised in daemon.logged("did not stop cleanly")


@pytest.mark.parametrize(("when", "fates"), [("pause", {"dropped": 2}), ("resume", {"delivered": 3})])
def test_as_a_front_end_pauses_or_resumes_each_message_has_its_fate(bench, raised, when, fates):
    daemon = bench.start({"queue": 1}, gfi={"scheme": "quitter", "when": when}, plugged=False)
    daemon.until(to_hub={"received": 3})
    bench.hub.plug()
    daemon.until(link="up", to_hub=fates)
    assert raised in daemon.logged(f"front end could not {when}")


@pytest.mark.parametrize(
    "source", ["raise KeyboardInterrupt", "@hookimpl\ndef chproxyd_filters(): raise KeyboardInterrupt"]
)
def test_at_import_or_in_a_hook_the_plugin_fails_to_load(bench, source):
    source = f"from chproxyd.plugin import hookimpl\n{source}\n"
    bench.plugin("first.py", source)
    daemon = bench.start()
    assert "KeyboardInterrupt" in daemon.logged("first.py failed to load")
    bench.plugin("second.py", source)
    assert "second.py failed to load: KeyboardInterrupt" in daemon.reload()["notes"][-1]
