"""Unknown hubs on ptys, written with nothing from chproxyd. Each has a baud rate, and is garbled at any other."""

import base64
import os
import re
import select
import termios
import threading
import time

from tests.support.ends import Pty
from tests.support.messages import alert, command, line, response

RATES = {value: int(name[1:]) for name, value in vars(termios).items() if re.fullmatch(r"B\d+", name)}
COMMAND, RESPONSE = command(5), response(5)


def resampled(data, sent_at, read_at):
    """What a UART makes of `data`: it waits for the line to fall, and then reads the middle of each bit."""
    if sent_at == read_at:
        return data
    bits = [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]
    step, at, read = sent_at / read_at, 0, bytearray()

    def level(when):
        return bits[int(when)] if when < len(bits) else 1

    while at < len(bits):
        if bits[at] == 0 and (at == 0 or bits[at - 1]) and not level(at + step / 2):
            read.append(sum(level(at + step * (n + 1.5)) << n for n in range(8)))
            at = int(at + step * 9.5)
        at += 1
    return bytes(read)


class FarEnd(Pty):
    """Silent, unless it `echoes`, or `chatter` gives it something to say every 0.2 s."""

    def __init__(self, path, baud, echoes=False, chatter=None):
        super().__init__(path)
        self.baud, self.echoes, self.chatter = baud, echoes, chatter
        self.understood, self.pending = b"", b""
        os.set_blocking(self.fd, False)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.close()

    def answer(self, data):
        return b""

    def _serve(self):
        ticks, due = 0, 0
        while not self._stop.is_set():
            ready = select.select([self.fd], [], [], 0.05)[0]
            theirs, said = RATES[termios.tcgetattr(self.far)[5]], b""
            if ready:
                data = resampled(os.read(self.fd, 65_536), theirs, self.baud)
                self.understood += data
                said = (data if self.echoes else b"") + self.answer(data)
            elif (
                self.chatter and time.monotonic() > due and theirs != 38_400
            ):  # a pty's rate, until it is opened
                ticks, due = ticks + 1, time.monotonic() + 0.2
                said = self.chatter(ticks)
            if select.select([], [self.fd], [], 0)[1]:
                os.write(self.fd, resampled(said, self.baud, theirs))


class Framed(FarEnd):
    """Answers when it has heard `takes`, and says nothing to anything else."""

    def __init__(self, path, baud, takes, gives, **more):
        super().__init__(path, baud, **more)
        self.takes, self.gives = takes, gives

    def answer(self, data):
        self.pending += data
        if self.takes not in self.pending:
            return b""
        self.pending = b""
        return self.gives


class ByLine(Framed):
    """Only a whole line will do, and not the hex at the end of a GBCS:DATA line."""

    def answer(self, data):
        *lines, self.pending = re.split(rb"[\r\n]", self.pending + data)
        return self.gives if self.takes.strip() in lines else b""


class Slow(Framed):
    """Its response comes after the probe has gone on to other forms."""

    def answer(self, data):
        if said := super().answer(data):
            time.sleep(1)
        return said


class Shell(FarEnd):
    """Takes CR and LF each as the end of a line, as a terminal driver does."""

    def __init__(self, path, baud, prompt, run, **more):
        super().__init__(path, baud, **more)
        self.prompt, self.run, self.count = prompt, run, 0

    def answer(self, data):
        *lines, self.pending = re.split(rb"[\r\n]", self.pending + data)
        said = b""
        for typed in lines:
            self.count += 1
            output = self.run(typed) + b"\r\n" if typed else b""
            said += b"\r\n" + output + self.prompt.replace(b"%d", b"%d" % self.count)
        return said


def in_hex(message):
    return message.hex().upper().encode()


def gbcs_tx(typed):
    if typed == b"gbcs tx " + in_hex(COMMAND):
        return b"GBCS RX: " + in_hex(RESPONSE)
    return b"unknown command; usage: gbcs tx <hex>"


def slip(message):
    return b"\xc0" + message.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def logging(tick):
    return b"[%08d] <inf> zigbee: link quality 200\r\n" % tick


def framed(baud, frame, **more):
    return lambda path: Framed(path, baud, frame(COMMAND), frame(RESPONSE), **more)


def two_forms(takes, gives):
    return lambda path: ByLine(path, 115_200, takes(COMMAND), gives(RESPONSE))


def hex_line(message):
    return in_hex(message) + b"\r\n"


def shell(baud, prompt, run=gbcs_tx, **more):
    return lambda path: Shell(path, baud, prompt, run, **more)


# Each far end, and the settings that fit it.
ANSWERING = {
    "scpi": (framed(115_200, line), {"baud": 115_200, "framing": "scpi"}),
    "silent base64": (
        framed(9600, lambda m: base64.b64encode(m) + b"\r\n"),
        {"baud": 9600, "framing": "base64"},
    ),
    "hex in, scpi out": (two_forms(hex_line, line), {"baud": 115_200, "framing": "text", "send": "{hex}"}),
    "base64 in, hex out": (
        two_forms(base64.b64encode, hex_line),
        {"baud": 115_200, "framing": "text", "send": "{base64}"},
    ),
    "scpi in, hex out": (
        two_forms(line, hex_line),
        {"baud": 115_200, "framing": "text", "send": "GBCS:DATA#{seq}:{length}:{hex}"},
    ),
    "slow scpi": (
        lambda path: Slow(path, 115_200, line(COMMAND), line(RESPONSE)),
        {"baud": 115_200, "framing": "scpi"},
    ),
    "echoing slip": (
        framed(115_200, slip, echoes=True),
        {"baud": 115_200, "framing": "slip", "echo": "drop"},
    ),
    "length amid chatter": (
        framed(
            57_600,
            lambda m: len(m).to_bytes(2, "little") + m,
            chatter=lambda n: logging(n) if n < 30 else b"",
        ),
        {"baud": 57_600, "framing": "length", "prefix_size": 2, "byte_order": "little"},
    ),
    "hex amid chatter": (
        framed(921_600, lambda m: in_hex(m) + b"\r\n", chatter=logging),
        {"baud": 921_600, "framing": "hex"},
    ),
    "coloured shell": (
        shell(230_400, b"\x1b[1;32muart:~$ \x1b[m", echoes=True, chatter=logging),
        {"baud": 230_400, "framing": "text", "send": "gbcs tx {hex}", "prompt": r"uart:~\$ ", "echo": "drop"},
    ),
    "shell with a counter and no echo": (
        shell(
            19_200, b"[%d]> ", lambda typed: b"rx=" + in_hex(RESPONSE) if typed == in_hex(COMMAND) else b"?"
        ),
        {"baud": 19_200, "framing": "text", "send": "{hex}", "prompt": r"\[\d+\]> "},
    ),
}
LISTENED_TO = {
    "shell": (
        shell(57_600, b"hub> ", echoes=True),
        {"baud": 57_600, "prompt": "hub> ", "newline": "cr", "echo": "drop"},
    ),
    "login": (shell(460_800, b"hub login: ", echoes=True), {"baud": 460_800}),
    "only an echo": (lambda path: FarEnd(path, 57_600, echoes=True), {"baud": 57_600, "echo": "drop"}),
    "log lines": (lambda path: FarEnd(path, 19_200, chatter=logging), {"baud": 19_200}),
    "alerts": (
        lambda path: FarEnd(path, 230_400, chatter=lambda n: slip(alert(n))),
        {"baud": 230_400, "framing": "slip"},
    ),
    "seven bits": (
        lambda path: FarEnd(
            path, 9600, chatter=lambda n: bytes(b | b.bit_count() % 2 << 7 for b in logging(n))
        ),
        {"baud": 9600, "data_bits": 7, "parity": "even"},
    ),
    "slow": (lambda path: FarEnd(path, 2400, chatter=logging), {"baud": 2400}),
}
