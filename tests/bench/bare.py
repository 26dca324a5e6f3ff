"""The least that a recording relay in Python can do: the floor under chproxyd's speed.

It reads each line into a message, writes that as a line again, and keeps its hex and one log line for each step.
It has no queue, no parsing of GBCS, no diagnosis, no escaping and no handling of errors.
"""

import asyncio
import os
import socket
import sys
import time
import tty

import uvloop

from chproxyd.protocol import scpi


async def relay(port, path, folder):
    loop, records = asyncio.get_running_loop(), []
    with socket.create_server(("127.0.0.1", port)) as server:
        gfi = server.accept()[0]
    gfi.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    tty.setraw(hub := os.open(path, os.O_RDWR | os.O_NOCTTY))

    def carry(source, sink, lines):
        if not (data := os.read(source, 65_536)):
            os._exit(0)
        for number, message in lines.feed(data):
            os.write(sink, line := scpi.encode(number, message))
            records.append(f"{time.time():.6f} {len(message)} bytes\n{line.decode()}")

    loop.add_reader(gfi.fileno(), carry, gfi.fileno(), hub, scpi.Reader())
    loop.add_reader(hub, carry, hub, gfi.fileno(), scpi.Reader())
    for fd in (gfi.fileno(), hub):  # so that it need not deal with a write that is only half taken
        os.set_blocking(fd, True)
    with open(os.path.join(folder, "bare.log"), "w") as log:
        while True:
            await asyncio.sleep(0.02)
            log.write("".join(records))
            records.clear()


uvloop.run(relay(int(sys.argv[1]), *sys.argv[2:]))
