"""Drop-ins for tests."""

# A loopback that misbehaves when a message tells it to, and writes each call to the file `calls`.
MOODY = """
import queue, sys, threading, time
from dataclasses import dataclass
from chproxyd.plugin import BlockingTransport, NotSent, hookimpl

class Moody(BlockingTransport):
    name = "moody"

    def note(self, call):
        with open(self.folder / "calls", "a") as file:
            print(call, threading.get_ident(), file=file)

    def open(self):
        self.note("open")
        self.inbox = queue.Queue()

    def send(self, message):
        self.note("send")
        if message == b"raise":
            raise ValueError("line one\\nline two")
        if message == b"exit":
            sys.exit(3)
        if message == b"hang":
            threading.Thread(target=time.sleep, args=(600,)).start()
            while not (self.folder / "release").exists():
                time.sleep(0.01)
        self.inbox.put("text" if message == b"text" else message)

    def receive(self, timeout):
        assert 0 < timeout < 0.5
        try:
            return self.inbox.get(timeout=timeout)
        except queue.Empty:
            return None

    def close(self):
        self.note("close")

@hookimpl
def chproxyd_transports():
    return [Moody]
"""
