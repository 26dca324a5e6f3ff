"""The far ends of the daemon's log: a pipe, and a socket that stands in for journald. Either can stop reading."""

import fcntl
import os
import select
import socket
import threading

from tests.support import until

# Plugins load before the first entry is sent.
REDIRECT = """
from chproxyd.record import journal

journal.SOCKET = {path!r}
"""


class Sinks:
    def __init__(self, folder, stack):
        self.reading = {"pipe": threading.Event(), "journal": threading.Event()}
        os.mkfifo(folder / "log.pipe")
        # Open for writing too, so that it does not end when the daemon is killed.
        self._pipe = stack.enter_context((folder / "log.pipe").open("r+b", 0))
        fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, 4096)
        self._copy = stack.enter_context((folder / "output").open("ab", 0))
        # In the abstract namespace, since a test's folder can be too long for a socket's name.
        name = f"\0soak-journal-{os.getpid()}"
        self._journal = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._journal.bind(name)
        self._probe = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._probe.connect(name)
        (folder / "plugins.d/redirect.py").write_text(REDIRECT.format(path=name))
        output = os.fstat(self._copy.fileno())
        self.popen = {"env": os.environ | {"JOURNAL_STREAM": f"{output.st_dev}:{output.st_ino}"}}
        self._serve(
            stack, "pipe", lambda: self._copy.write(self._pipe.read(1 << 16)), lambda: self._pipe.write(b"\n")
        )
        self._serve(stack, "journal", lambda: self._journal.recv(1), lambda: self._probe.send(b"\n"))

    def _serve(self, stack, sink, read, wake):
        def serve():
            while self.reading[sink].wait() and not stopping.is_set():
                read()

        def stop():
            self.reading[sink].set()
            until(lambda: not self.is_full(sink))
            stopping.set()
            wake()
            thread.join()

        self.reading[sink].set()
        stopping, thread = threading.Event(), threading.Thread(target=serve, daemon=True)
        thread.start()
        stack.callback(stop)

    def is_full(self, sink):
        """Whether the daemon's next write would have to wait."""
        return not select.select([], [self._pipe if sink == "pipe" else self._probe], [], 0)[1]
