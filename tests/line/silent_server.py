"""Run in a network namespace of its own, in which a server can vanish without a word: its packets are dropped."""

import socket
import subprocess
from contextlib import ExitStack

from tests.line.rig import Rig
from tests.support import until

SERVER = "127.0.0.2"


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def main(stack):
    ip("link set lo up")
    listener = stack.enter_context(socket.create_server(("", 0)))
    port = listener.getsockname()[1]
    idle, sending, slow = (stack.enter_context(Rig()) for _ in range(3))
    slow.begin(slow.open(f"socket://127.0.0.1:{port}").send(bytes(20_000_000)))
    for rig in (idle, sending):
        rig.open(f"socket://{SERVER}:{port}")
    ip(f"route add blackhole {SERVER} table local")
    sending.do(sending.line.send(b"lost"))
    until(lambda: idle.errors and sending.errors, "the silence to be noticed", 60)
    assert "has not answered" in str(sending.errors[0]) and slow.errors == []
    sending.do(sending.line.close())
    assert sending.finding("unsent_discarded")["size"] == 4


if __name__ == "__main__":
    with ExitStack() as stack:
        main(stack)
