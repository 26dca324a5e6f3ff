import os
import threading

from tests.support import until
from tests.support.daemon import cli, route
from tests.support.ends import Gfi, free_port
from tests.support.messages import command

SIMULATOR = {"transport": "simulator"}

SLOW_TO_STOP = """
import asyncio
from chproxyd.plugin import hookimpl
from chproxyd_plugins.tcp import Tcp

class Slow(Tcp):
    name = "slow"

    async def stop(self):
        self.log.info("stopping")
        while not (self.folder / "release").exists():
            await asyncio.sleep(0.01)
        await super().stop()
        self.end("it stopped")

@hookimpl
def chproxyd_frontends():
    return [Slow]
"""

# Every lookup of the name waits for the test, and says which thread made it.
SILENT_RESOLVER = """
import os, socket, threading, time
real = socket.getaddrinfo

def getaddrinfo(host, *more, **options):
    if host == "localhost" and not options.get("flags"):
        with open(os.environ["LOOKUPS"], "a") as file:
            print(threading.current_thread().name, file=file)
        while not os.path.exists(os.environ["LOOKUPS"] + ".release"):
            time.sleep(0.01)
    return real(host, *more, **options)

socket.getaddrinfo = getaddrinfo
"""


def test_an_execution_on_the_new_listener_outlives_the_old_listener(bench):
    bench.plugin("slow.py", SLOW_TO_STOP)
    daemon, port = bench.start(SIMULATOR, {"scheme": "slow"}), free_port()
    bench.route["gfi"]["listen"] = f"tcp://127.0.0.1:{port}"
    (reloading := threading.Thread(target=daemon.reload)).start()
    daemon.logged("stopping")
    with Gfi(port) as gfi:
        gfi.send(command(1))
        assert gfi.receive()
        (bench.folder / "release").touch()
        reloading.join()
        gfi.send(command(2))
        assert gfi.numbered()[0] == 1


def test_no_name_is_resolved_on_the_event_loop(bench):
    bench.plugin("resolver.py", SILENT_RESOLVER)
    lookups = bench.folder / "lookups"
    daemon = bench.start(SIMULATOR, popen={"env": os.environ | {"LOOKUPS": str(lookups)}})
    gfi = bench.gfi()
    daemon.config["metrics"] = {"listen": f"localhost:{free_port()}"}
    daemon.config["routes"]["named"] = route(free_port(), SIMULATOR, host="localhost", allow=["127.0.0.1"])
    (reloading := threading.Thread(target=daemon.reload)).start()
    until(lookups.exists)
    gfi.send(command())
    assert gfi.receive()
    lookups.with_suffix(".release").touch()
    reloading.join()
    daemon.logged("named added")
    assert "MainThread" not in lookups.read_text()


def test_an_absent_address_is_waited_for_at_the_start_and_refused_at_a_reload(bench):
    absent = route(free_port(), SIMULATOR, host="192.0.2.77", allow=["192.0.2.10"])
    daemon = bench.start(SIMULATOR, routes={"lan": absent}, metrics={"listen": "192.0.2.77:9464"})
    row = daemon.status("lan")
    assert "not listening" in cli("status", "-c", daemon.path, status=1).stdout
    assert row["listen"] is None and "this machine has no such address" in row["link_error"]
    daemon.logged("metrics cannot listen")
    assert daemon.reload()["summary"] == "Reloaded: no route changed"
    absent["gfi"]["listen"] = "tcp://192.0.2.78:50002"
    assert "no such address" in daemon.reload()["errors"][0]
    absent["gfi"]["listen"] = listen = f"tcp://127.0.0.1:{free_port()}"
    daemon.reload()
    daemon.until("lan", listen=listen, link_error=None)
