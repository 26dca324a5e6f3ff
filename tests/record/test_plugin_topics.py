"""A plugin's choice of topic must not pass for one of the daemon's own events, nor its side be lost."""

from tests.support.daemon import cli, objects
from tests.support.messages import command
from tests.support.stage import sound

PLUGIN = f"""
from chproxyd.plugin import Transport, hookimpl

class Radio(Transport):
    name = "radio"

    async def open(self):
        pass

    async def send(self, message):
        self.log.info("The radio is on", topic="started")
        self.log.info("The radio is off", topic="stopped")
        self.log.warning("The radio missed a beacon", topic="gap", side="hub")
        self.deliver({sound(1)!r})

    async def close(self):
        pass

@hookimpl
def chproxyd_transports():
    return [Radio]
"""


def test_a_plugins_topic_is_not_a_start_a_stop_or_a_gap(bench):
    (folder := bench.folder / "plugins").mkdir()
    (folder / "radio.py").write_text(PLUGIN)
    daemon, gfi = bench.start(hub={"transport": "radio"}, plugin_dirs=["plugins"]), bench.gfi()
    gfi.send(command(1))
    assert gfi.receive() == sound(1)
    daemon.stop()
    found = objects(cli("report", "--json", bench.folder / "captures").stdout)
    assert [(finding["side"], finding["kind"]) for finding in found] == [("hub", "plugin_gap")]


def test_a_mistyped_side_says_that_it_makes_no_finding(bench):
    bench.plugin("radio.py", PLUGIN.replace('side="hub"', 'side="hbu"'))
    daemon, gfi = bench.start(hub={"transport": "radio"}), bench.gfi()
    gfi.send(command(1))
    assert "makes no finding, since side is none of: gfi, link, hub" in daemon.logged("missed a beacon")
    assert "no finding" not in daemon.logged("The radio is on")
