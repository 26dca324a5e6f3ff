"""GFI and a hub of each kind, each keeping a tally of what it got. Every hub sends each command back."""

import os
import re
import select
import signal
import socket
import threading
import time
from contextlib import suppress

from chproxyd.lab.simulator import serving
from tests.support import until
from tests.support.ends import Gfi, Pty, UdpGfi
from tests.support.polled import OPTIONS, FarEnd, Noisy

TROUBLESOME = """
import queue, time
from chproxyd.plugin import BlockingTransport, hookimpl

class Troublesome(BlockingTransport):
    name = "troublesome"

    def open(self):
        self.inbox = queue.Queue()

    def misbehave(self):
        if (self.folder / "plugin.raise").exists():
            (self.folder / "plugin.raise").unlink()
            raise RuntimeError("as asked")
        while (self.folder / "plugin.hang").exists():
            time.sleep(0.01)

    def send(self, message):
        self.misbehave()
        with open(self.folder / "plugin.got", "a") as tally:
            print(message.hex(), file=tally)
        self.inbox.put(message)

    def receive(self, timeout):
        try:
            return self.inbox.get(timeout=timeout)
        except queue.Empty:
            self.misbehave()

    def close(self):
        pass

@hookimpl
def chproxyd_transports():
    return [Troublesome]
"""


class Listener:
    """GFI's end, read by a thread."""

    def __init__(self, port, udp):
        self.got, self.reading, self._port, self._udp = [], True, port, udp
        self._thread = None

    def connect(self):
        self.close()
        self.end = (UdpGfi if self._udp else Gfi)(self._port)
        self._open = True
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def _read(self):
        with suppress(OSError, AssertionError):
            while self._open:
                if not self.reading:
                    time.sleep(0.01)
                elif b"\n" in self.end.buffer or select.select([self.end.socket], [], [], 0.02)[0]:
                    self.got.append(self.end.receive())

    def close(self, reset=False):
        if self._thread:
            self._open = False
            self._thread.join()
            self._thread = None
            self.end.reset() if reset and self.end.socket.type == socket.SOCK_STREAM else self.end.close()


class Hub:
    """`take` gives what the hub has got since it was last asked; None where the hub is inside the daemon."""

    checksummed = False
    faults = ()

    def __init__(self, **config):
        self.config = config

    def take(self):
        return None

    def close(self):
        pass


class SerialHub(Hub):
    faults = ("adapter unplugged mid-frame", "line noise", "hub stops reading")

    def __init__(self, path, link, seed):
        fast = {"baud": 115_200, "timeout": 0.25, "poll_interval": 0.02}
        super().__init__(
            **(OPTIONS[link] | fast if link in OPTIONS else {"transport": "rs232"}), port=str(path)
        )
        self.checksummed, self.noise = link in OPTIONS, Noisy(seed, 0)
        self.pty, self.cut, self.was_cut = Pty(path), False, False
        self._far = FarEnd(link, self.noise, echo=True) if self.checksummed else None
        self._got, self._line, self._serving = self._far.got if self._far else [], b"", None
        self.awake = threading.Event()
        self.awake.set()
        self.serve()

    def _step(self, data):
        self.awake.wait()
        if self.was_cut:
            return b""
        reply = self._far.step(data) if self._far else self._echo_lines(self.noise(data))
        self.was_cut = self.cut and len(reply) > 20
        return reply[: len(reply) // 2] if self.was_cut else reply

    def _echo_lines(self, data):
        *lines, self._line = (self._line + data).split(b"\n")
        found = [re.search(rb"GBCS:DATA#\d+:(\d+):((?:[0-9A-F]{2})*)\r$", line) for line in lines]
        whole = [line for line in found if line and int(line[1]) * 2 == len(line[2])]
        self._got += [bytes.fromhex(line[2].decode()) for line in whole]
        return self.noise(b"".join(line[0] + b"\n" for line in whole))

    def serve(self):
        os.set_blocking(self.pty.fd, False)
        self._serving = serving(self.pty.fd, self._step)
        self._serving.__enter__()

    def take(self):
        return [self._got.pop(0) for _ in range(len(self._got))]

    def close(self):
        self.awake.set()
        self._serving.__exit__(None, None, None)
        self.pty.close()


class FileHub(Hub):
    """A hub in another process, whose tally is a file."""

    def __init__(self, folder, name, faults, **config):
        super().__init__(**config)
        self.faults, self._path = faults, lambda kind: folder / f"{name}.{kind}"
        self._path("got").touch()

    def take(self):
        got = [bytes.fromhex(line) for line in self._path("got").read_text().split()]
        self._path("got").write_text("")
        return got

    def trigger(self, kind, on=True):
        self._path(kind).touch() if on else self._path(kind).unlink(missing_ok=True)

    def signal(self, number):
        """The program writes its id as it starts, and is the daemon's child until it has been replaced."""
        os.kill(int(until(self._path("pid").read_text)), number)
        if number == signal.SIGKILL:
            self._path("pid").write_text("")


def hubs(folder, seed):
    def vendor(script, *arguments, **options):
        return {
            "transport": "vendor-cli",
            "command": ["sh", "-c", script, "sh", *arguments],
            "cwd": ".",
            "framing": "hex",
        } | options

    running = 'echo $$ > program.pid; while read m; do echo "$m" >> program.got; echo "$m"; done'
    once = "[ -e once.crash ] && kill -9 $$; [ -e once.hang ] && sleep 600; echo $1 >> once.got; echo $1"
    return {
        "witness": SerialHub(folder / "witness", "rs232", seed),
        "rs232": SerialHub(folder / "rs232", "rs232", seed),
        "udp": SerialHub(folder / "udp", "rs232", seed),
        "optical": SerialHub(folder / "optical", "optical", seed),
        "mbus": SerialHub(folder / "mbus", "mbus", seed),
        "program": FileHub(folder, "program", ("program killed", "program hung"), **vendor(running)),
        "once": FileHub(
            folder, "once", ("run killed", "run hung"), **vendor(once, "{hex}", mode="once", timeout=1)
        ),
        "plugin": FileHub(
            folder, "plugin", ("plugin raises", "plugin hangs"), transport="troublesome", deadline=0.3
        ),
        "simulator": Hub(transport="simulator"),
        "replay": Hub(transport="replay", capture="replay.jsonl"),
    }
