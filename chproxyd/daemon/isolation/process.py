"""One child process, as the daemon sees it: its channel, what it prints, and how it ended."""

import asyncio
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

from chproxyd.config.loader import Recipe
from chproxyd.daemon.isolation.channel import READ_SIZE, Unpacker, pack
from chproxyd.errors import explain, plugin_line
from chproxyd.plugin import Log, Stream
from chproxyd.threads import in_thread

ABORT_PATIENCE = 0.5  # for a hung child to write its traceback
PRINTED_LINES = 200  # logged in any one second
MAX_PRINTED_LINE, MAX_TRACEBACK = 2000, 64 << 10
MAX_DRAIN = 64  # reads after the exit: more than the kernel buffers
_SYSTEMDS = ("NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC", "JOURNAL_STREAM")
# With the daemon's own path, so that it finds the same code however the daemon was started.
_PROGRAM = (
    "import gc, sys; gc.disable(); sys.path[:] = sys.argv[4:]; "
    "from chproxyd.daemon.isolation.child import main; main()"
)


class Ending(NamedTuple):
    how: str
    #: The file, line and function, if the child could say.
    where: str = ""


class Process:
    def __init__(
        self, recipe: Recipe, log: Log, heard: Callable[..., None], ended: Callable[[Ending], None]
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._heard, self._ended = heard, ended
        self._printed = _Printed(log)
        self._unpacker = Unpacker()
        self._pid: int | None = None
        self._killed = False
        self._complaint = ""
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(False)
        self._output, their_output = os.pipe()
        os.set_blocking(self._output, False)
        self._stream = Stream(self._output, self._printed.feed, lambda _: None)
        self._loop.add_reader(self._socket.fileno(), self._read)
        self._life = asyncio.create_task(self._live(recipe, theirs, their_output))

    def tell(self, *items: Any) -> None:
        try:
            self._socket.sendall(pack(*items))
        except BlockingIOError:
            self._give_up("stopped reading from the daemon, and was killed")
        except OSError:
            pass  # it has ended, which `_live` is about to report

    def abort(self) -> None:
        """Kills it, but lets it say where it was."""
        self._signal(signal.SIGABRT)
        self._signal(signal.SIGCONT)
        self._loop.call_later(ABORT_PATIENCE, self.kill)

    def kill(self) -> None:
        self._killed = True
        self._signal(signal.SIGKILL)

    def _give_up(self, complaint: str) -> None:
        self._complaint = complaint
        self.kill()

    def _signal(self, number: int) -> None:
        if pid := self._pid:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, number)

    def _read(self) -> bool:
        try:
            data = self._socket.recv(READ_SIZE)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if not data:  # if it is not on its way out, a library has closed its descriptors
            self._loop.remove_reader(self._socket.fileno())
            self._loop.call_later(ABORT_PATIENCE, self.kill)
        try:
            for items in () if self._complaint else self._unpacker.feed(data):
                self._heard(*items)
        except (ValueError, EOFError, TypeError, KeyError) as error:
            self._give_up(f"wrote nonsense to the daemon ({error}), and was killed")
        return bool(data)

    async def _live(self, recipe: Recipe, channel: socket.socket, output: int) -> None:
        try:
            ending = await in_thread(lambda: self._run(recipe, channel, output))
        except OSError as error:
            ending = Ending(f"could not be started: {explain(error)}")
        for read in (self._read, self._stream.read):
            for _ in range(MAX_DRAIN):
                if not read():
                    break
        self._printed.flush()
        self._loop.remove_reader(self._socket.fileno())
        self._stream.close()
        self._socket.close()
        os.close(self._output)
        self._ended(Ending(self._complaint) if self._complaint else ending)

    def _run(self, recipe: Recipe, channel: socket.socket, output: int) -> Ending:
        """In a thread that lasts as long as the child, since the kernel kills the child when this thread ends."""
        with channel, open(output, "wb"), in_memory() as given, in_memory() as traceback:
            pickle.dump(recipe, given)  # not among the arguments, where any user could read a secret
            given.seek(0)
            fds = channel.fileno(), traceback.fileno()
            process = subprocess.Popen(
                [*python(_PROGRAM), *map(str, (os.getpid(), *fds, *sys.path))],
                stdin=given,
                stdout=output,
                stderr=output,
                pass_fds=fds,
                env=environment(),
                start_new_session=True,  # Ctrl-C is for the daemon, which closes the link in good order
            )
            channel.close()
            self._pid = process.pid
            if self._killed:
                self.kill()
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
            self.kill()  # whatever it started, while its id is still its own
            self._pid = None
            dump = os.pread(traceback.fileno(), MAX_TRACEBACK, 0).decode(errors="replace")
            return Ending(how_it_ended(process.wait()), where_in(dump))


def python(program: str) -> list[str]:
    return [sys.executable, "-I" if sys.flags.isolated else "-P", "-u", "-c", program]


def environment() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if key not in _SYSTEMDS}


def in_memory() -> BinaryIO:
    return open(os.memfd_create("chproxyd"), "w+b")


def how_it_ended(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    verb = "was killed by" if -status in (signal.SIGKILL, signal.SIGTERM) else "crashed with"
    return f"{verb} signal {-status} ({signal.strsignal(-status)})"


def where_in(dump: str) -> str:
    """The plugin's innermost line in faulthandler's dump, from the thread that crashed if that has one."""
    threads = sorted(dump.split("\n\n"), key=lambda thread: "Current thread" not in thread)
    frames = re.findall(r'File "(.*)", line (\d+) in (.*)', "\n".join(threads))
    return plugin_line(frames)


class _Printed:
    """Logs what the child writes to its standard output and error, up to a rate."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._partial = b""
        self._second = self._lines = 0

    def feed(self, data: bytes) -> None:
        *lines, self._partial = (self._partial + data).split(b"\n")
        if len(self._partial) > MAX_PRINTED_LINE:
            lines.append(self._partial)
            self._partial = b""
        if (second := int(time.monotonic())) != self._second:
            self._second, self._lines = second, 0
        room = PRINTED_LINES - self._lines
        for line in lines[: max(0, room)]:
            text = line[:MAX_PRINTED_LINE].decode(errors="backslashreplace").rstrip()
            self._log.info(f"The plugin printed: {text}", topic="printed")
        if 0 <= room < len(lines):
            self._log.warning(f"The plugin prints over {PRINTED_LINES} lines a second: the rest are left out")
        self._lines += len(lines)

    def flush(self) -> None:
        if self._partial:
            self.feed(b"\n")
