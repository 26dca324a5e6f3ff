"""A loopback drop-in that does what a bad C library does, when a message tells it to."""

UNRULY = """
import asyncio, ctypes, enum, os, queue, time
from chproxyd.plugin import *

class Code(enum.IntEnum):
    SEVEN = 7

def obey(plugin, message):
    if message == b"segfault":
        plugin.log.info("last words")
        ctypes.string_at(0)
    if message == b"exit":
        ctypes.CDLL(None).exit(3)
    if message.startswith(b"gil "):
        ctypes.PyDLL(None).sleep(int(message[4:]))
    if message.startswith(b"sleep "):
        time.sleep(int(message[6:]))
    if message == b"print":
        print("from Python")
        ctypes.CDLL(None).puts(b"from C")
        os.write(2, b"flood\\n" * 100_000)
    if message == b"log":
        plugin.log.warning("odd", code=Code.SEVEN)
        plugin.log.wire("On the wire", b"abc")
    if message == b"bug":
        {}["missing"]
    if message == b"never":
        raise Undeliverable("too odd")
    return str(os.getpid()).encode() if message == b"pid" else message

class Unruly(BlockingTransport):
    name = "unruly"

    def open(self):
        self.inbox = queue.Queue()

    def send(self, message):
        self.inbox.put(obey(self, message))

    def receive(self, timeout):
        try:
            message = self.inbox.get(timeout=timeout)
        except queue.Empty:
            return None
        return obey(self, message[6:]) if message.startswith(b"later ") else message

class UnrulyOnTheLoop(Transport):
    name = "unruly-loop"

    async def send(self, message):
        self.deliver(obey(self, message))

@hookimpl
def chproxyd_transports():
    return [Unruly, UnrulyOnTheLoop]
"""
