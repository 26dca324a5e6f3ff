"""Plays the three iterations of GFI's sample run through a real daemon, a pty and a simulated hub."""

import json
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from chproxyd.config.address import Address
from chproxyd.daemon.control_client import ControlError, ask
from chproxyd.lab.client import Client
from chproxyd.lab.simulator import FramedEnd, Hub, open_pty, serving
from chproxyd.protocol.framing.lines import Scpi
from chproxyd.protocol.gbcs import der
from chproxyd.protocol.gbcs.alerts import FUTURE_DATED_DONE
from chproxyd.protocol.gbcs.message import ALERT, COMMAND, MAC_SIZE, Message, encode, parse
from chproxyd.protocol.gbcs.responder import METER, SUPPLIER, Responder, credential_response, respond

CS02B, CS02B_ALERT = 0x0102, 0x00CB
# The sizes in the sample: each command, and what the hub sends back.
ITERATIONS = {1001: (1900, 115, 331), 1002: (929, 182), 1003: (4542, 667)}
PATIENCE = 20


class DemoError(Exception):
    pass


def _of_size(size: int, make: Callable[[bytes], bytes]) -> bytes:
    """Filler stands in for the certificates."""
    made = (make(der.encode(der.OCTETS, bytes(length))) for length in range(max(0, size - 200), size))
    return next(message for message in made if len(message) == size)


def _script(counter: int, command_size: int, response_size: int, *alert_size: int) -> list[bytes]:
    def command(filler: bytes) -> bytes:
        return encode(
            Message(COMMAND, counter, SUPPLIER, METER, CS02B, der.sequence(filler)), mac=bytes(MAC_SIZE)
        )

    def alert(filler: bytes) -> bytes:
        return encode(
            Message(
                ALERT,
                counter,
                METER,
                SUPPLIER,
                CS02B_ALERT,
                der.sequence(der.integer(FUTURE_DATED_DONE), filler),
            )
        )

    sent = _of_size(command_size, command)
    asked = parse(sent)
    response = _of_size(response_size, lambda filler: respond(asked, credential_response(asked, filler)))
    return [sent, response, *(_of_size(size, alert) for size in alert_size)]


def play(captures: Path | None) -> None:
    """The daemon writes its log to our standard output. Raises DemoError if any byte goes astray."""
    scripts = [_script(counter, *sizes) for counter, sizes in ITERATIONS.items()]
    replies = {script[0]: script[1:] for script in scripts}
    hub = Hub(FramedEnd(Scpi.create()), Responder(lambda data: replies.get(data, [])).answer)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = Address("tcp", *spare.getsockname())
    with tempfile.TemporaryDirectory() as folder, open_pty() as (fd, port), serving(fd, hub.step):
        config = Path(folder, "demo.yaml")
        capture = f"capture: {{dir: {json.dumps(str(captures.absolute()))}}}\n" if captures else ""
        config.write_text(
            "control_socket: control.sock\nplugin_dirs: []\n"
            + capture
            + f"routes:\n  demo:\n    gfi: {{listen: '{address}'}}\n    hub: {{transport: rs232, port: {port}}}\n"
        )
        with subprocess.Popen([sys.executable, "-P", "-m", "chproxyd", "run", "-c", config]) as daemon:
            try:
                _until(lambda: next(ask(config, {"command": "status"}))["link"] == "up", daemon)
                _act_as_gfi(address, scripts)
            finally:
                daemon.send_signal(signal.SIGTERM)


def _until(condition: Callable[[], bool], daemon: "subprocess.Popen[bytes]") -> None:
    deadline = time.monotonic() + PATIENCE
    while daemon.poll() is None and time.monotonic() < deadline:
        with suppress(ControlError, StopIteration):
            if condition():
                return
        time.sleep(0.02)
    raise DemoError("the daemon did not start")


def _act_as_gfi(address: Address, scripts: list[list[bytes]]) -> None:
    problems: list[str] = []
    with closing(Client(address, PATIENCE, problems.append)) as client:
        for number, (command, *expected) in enumerate(scripts, 1):
            got: list[bytes] = []
            deadline = time.monotonic() + PATIENCE
            client.exchange(command, got.append)
            while len(got) < len(expected) and time.monotonic() < deadline:
                client.linger(0.01, got.append)
            if got != expected or problems:
                raise DemoError(
                    f"iteration {number} did not get the hub's replies unchanged {' '.join(problems)}"
                )
