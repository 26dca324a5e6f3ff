"""Hubs that the daemon runs: a vendor's programs and plugins, which keep their tallies in files, and its own."""

import os
import signal

from tests.soak.traffic import HEAD, TAIL
from tests.support import until

PLUGIN = f"""
import ctypes, queue, resource, time
from dataclasses import dataclass
from chproxyd.plugin import BlockingTransport, hookimpl

class Troublesome(BlockingTransport):
    name = "troublesome"

    @dataclass
    class Options:
        files: str
        edition: int = 0

    def open(self):
        self.inbox = queue.Queue()

    def send(self, message):
        asked = self.folder / (self.options.files + ".asked")
        if asked.exists():
            what = asked.read_text()
            asked.unlink()
            getattr(self, what)()
        with open(self.folder / (self.options.files + ".got"), "a") as tally:
            print(message.hex(), file=tally)
        counter = message.partition(b"\\xdf\\x09")[2][1:9]
        self.inbox.put(bytes.fromhex("{HEAD}" + counter.hex() + "{TAIL}"))

    def receive(self, timeout):
        try:
            return self.inbox.get(timeout=timeout)
        except queue.Empty:
            return None

    def close(self):
        pass

    def bug(self):
        raise RuntimeError("as asked")

    def stall(self):
        while not (self.folder / (self.options.files + ".go")).exists():
            time.sleep(0.02)

    def segfault(self):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)

    def exit(self):
        ctypes.CDLL(None).exit(3)

    def hold_the_gil(self):
        ctypes.PyDLL(None).sleep(600)

@hookimpl
def chproxyd_transports():
    return [Troublesome]
"""
# pluggy refuses the second hook, since the specification has no such argument.
INVALID_PLUGIN = """
from chproxyd.plugin import hookimpl

@hookimpl
def chproxyd_filters():
    return []

@hookimpl
def chproxyd_transports(surplus):
    return []
"""

_ANSWER = f'rest=${{m#*DF0901}}; echo "{HEAD}${{rest%"${{rest#{"?" * 16}}}"}}{TAIL}"'
RUNNING = f'echo $$ > program.pid; while read m; do echo "$m" >> program.got; {_ANSWER}; done'
ONCE = f"""
if [ -e once.asked ]; then
    read what < once.asked; rm once.asked
    [ "$what" = crash ] && kill -9 $$
    exec sleep 600
fi
m=$1; echo $m >> once.got; {_ANSWER}
"""


class InnerHub:
    """A transport with no hub beyond it, and so with no tally but the daemon's."""

    checksummed = False

    def __init__(self, **config):
        self.config = config

    def take(self):
        return None

    def close(self):
        pass


class FileHub(InnerHub):
    def __init__(self, folder, name, **config):
        super().__init__(**config)
        self.path = lambda kind: folder / f"{name}.{kind}"
        self.path("got").touch()

    def take(self):
        got = [bytes.fromhex(line) for line in self.path("got").read_text().split()]
        self.path("got").write_text("")
        return got

    def ask(self, what):
        """The next command meets this."""
        self.path("go").unlink(missing_ok=True)
        self.path("asking").write_text(what)
        self.path("asking").rename(self.path("asked"))

    def signal(self, number):
        """The program writes its id as it starts, and is the daemon's child until it has been replaced."""
        pid = int(until(self.path("pid").read_text))
        if number == signal.SIGKILL:
            self.path("pid").write_text("")
        os.kill(pid, number)


def program(folder, name, script, *arguments, **options):
    command = ["sh", "-c", script, "sh", *arguments]
    return FileHub(folder, name, transport="vendor-cli", command=command, cwd=".", framing="hex", **options)


def plugin(folder, name, **options):
    return FileHub(folder, name, transport="troublesome", files=name, **options)
