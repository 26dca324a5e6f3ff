import base64
import fcntl
import os
import socket
import subprocess
import termios
import threading
import time

import pytest
import pyvisa
import serial

from chproxyd.line import ports
from chproxyd.line.ports import LineSettings, PortOptions, open_port
from tests.support import PATIENCE, need
from tests.support.ends import Pty, free_port
from tests.support.messages import SPEC_LINE, SPEC_MESSAGE, command, line, own_messages, response


def cobs(data):
    """Written from the paper's description, to be independent of the library that chproxyd uses."""
    frame = b""
    runs = data.split(b"\0")
    for number, run in enumerate(runs, 1):
        long = len(run) >= 254
        while len(run) >= 254:
            frame, run = frame + b"\xff" + run[:254], run[254:]
        if run or not (long and number == len(runs)):
            frame += bytes([len(run) + 1]) + run
    return frame + b"\0"


TEXT = {"send": "gbcs tx {hex}", "receive": "GBCS RX: (?P<hex>[0-9A-Fa-f ]+)"}
# Options, the frame that must reach the hub, and (where it differs) the frame that the hub sends.
FRAMINGS = {
    "scpi": ({}, line),
    "hex": ({}, lambda m, n: m.hex().upper().encode() + b"\r\n", lambda m, n: m.hex(" ").encode() + b"\n"),
    "base64": ({}, lambda m, n: base64.b64encode(m) + b"\r\n"),
    "text": (
        TEXT,
        lambda m, n: f"gbcs tx {m.hex().upper()}\r\n".encode(),
        lambda m, n: f"> GBCS RX: {m.hex()}\r\n".encode(),
    ),
    "gbcs": ({}, lambda m, n: m),
    "length": ({"prefix_size": 4, "byte_order": "little"}, lambda m, n: len(m).to_bytes(4, "little") + m),
    "slip": (
        {},
        lambda m, n: b"\xc0" + m.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0",
    ),
    "cobs": ({}, lambda m, n: cobs(m)),
}


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
@pytest.mark.parametrize("framing", FRAMINGS)
def test_every_message_crosses_both_ways_unchanged(bench, corpus, framing, scheme):
    options, to_hub, from_hub = (*FRAMINGS[framing], FRAMINGS[framing][1])[:3]
    bench.start({"framing": framing, **options}, {"scheme": scheme})
    gfi = bench.gfi()
    for number, message in enumerate(corpus):
        gfi.send(message)
        assert bench.hub.read(len(to_hub(message, number))) == to_hub(message, number)
        bench.hub.write(from_hub(message, number))
        assert gfi.receive() == message


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
@pytest.mark.parametrize(("bound", "target"), [("[::1]", "::1"), ("localhost", "127.0.0.1")])
def test_ipv6_and_host_names(bench, scheme, bound, target):
    bench.start(gfi={"scheme": scheme, "host": bound})
    gfi = bench.gfi(target)
    gfi.send(command())
    bench.hub.send(bench.hub.receive())
    assert gfi.receive() == command()


def test_socat_as_gfi_with_the_specs_line(bench, spawn):
    bench.start()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    socat = spawn(need("socat"), "-t", PATIENCE, "-", f"TCP:127.0.0.1:{bench.port}", **pipes)
    socat.stdin.write(SPEC_LINE)
    socat.stdin.close()
    assert bench.hub.read_until(b"\n") == SPEC_LINE
    bench.hub.send(SPEC_MESSAGE)
    assert socat.stdout.readline() == SPEC_LINE


def test_pyvisa_as_gfi(bench):
    bench.start({"transport": "simulator"})
    name = f"TCPIP::127.0.0.1::{bench.port}::SOCKET"
    with pyvisa.ResourceManager("@py").open_resource(
        name, read_termination="\r\n", timeout=PATIENCE * 1000
    ) as visa:
        assert visa.query(line(command(5)).decode().strip()).startswith(
            "GBCS:DATA#0:47:DF09020000000000000005"
        )


@pytest.mark.parametrize(
    ("accepter", "url"), [("telnet(rfc2217),tcp", "rfc2217://{}?ign_set_control"), ("tcp", "socket://{}")]
)
def test_ser2net_as_the_port_and_its_restart(bench, spawn, stack, accepter, url):
    port, hub = free_port(), stack.enter_context(Pty(bench.folder / "remote"))
    config = bench.folder / "ser2net.yaml"
    config.write_text(
        f"connection: &hub\n  accepter: {accepter},127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{hub.path},9600n81,local\n"
    )
    daemon = bench.start(
        {"port": url.format(f"127.0.0.1:{port}"), "framing": "slip", "baud": 19200}, wait=False
    )
    gfi = bench.gfi()
    daemon.logged("Check the serial server")
    for _ in range(2):
        server = spawn(need("ser2net"), "-n", "-u", "-c", config, "-P", bench.folder / "pid")
        daemon.until(link="up")
        for message in own_messages():
            gfi.send(message)
            hub.write(hub.read(len(FRAMINGS["slip"][1](message, 0))))
            assert gfi.receive() == message
        assert (termios.tcgetattr(hub.far)[5] == termios.B19200) == url.startswith("rfc2217")
        server.terminate()
        server.wait()
        daemon.until(link="down")
    daemon.logged(f"Connected to the CH at address 127.0.0.1 on TCP port {port}")


def test_every_line_setting_reaches_an_rfc2217_server(bench, stack):
    """A pty has no parity and no modem lines, so pyserial's own server stands in for a real port."""
    from serial.rfc2217 import PortManager

    listener, port = (
        stack.enter_context(socket.create_server(("127.0.0.1", 0))),
        serial.serial_for_url("loop://"),
    )

    def serve():
        with listener.accept()[0] as connection:
            manager = PortManager(port, type("Writer", (), {"write": connection.sendall}))
            while data := connection.recv(1000):
                list(manager.filter(data))

    threading.Thread(target=serve, daemon=True).start()
    settings = {"baud": 2400, "data_bits": 7, "parity": "E", "stop_bits": 2, "flow_control": "xonxoff"}
    bench.start(
        {"port": f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", "dtr": False, "rts": False} | settings
    )
    assert (port.baudrate, port.bytesize, port.parity, port.stopbits) == (2400, 7, "E", 2)
    assert (port.xonxoff, port.dtr, port.rts) == (True, False, False)


def test_settings_that_a_pty_keeps_are_set_and_the_rest_do_no_harm(bench):
    bench.start(
        {
            "baud": 9600,
            "data_bits": 7,
            "parity": "even",
            "stop_bits": 2,
            "flow_control": "rtscts",
            "dtr": False,
        }
    )
    _, _, flags, _, _, speed, _ = termios.tcgetattr(bench.hub.far)
    assert speed == termios.B9600 and flags & termios.CSTOPB and flags & termios.CRTSCTS
    bench.gfi().send(command())
    assert bench.hub.receive() == command()


def test_a_setting_that_a_real_port_refuses_is_named(bench, stack, monkeypatch):
    hub = stack.enter_context(Pty(bench.folder / "p"))
    monkeypatch.setattr(
        ports, "is_pty", lambda path: False
    )  # so it is a port that keeps 8N1 whatever it is told
    with pytest.raises(ConnectionError, match=r"refused (data_bits 7, parity even|9600 baud 7E1)"):
        open_port(PortOptions(port=str(hub.path)), LineSettings(9600, 7, "even"))


def test_pacing_sends_a_chunk_and_waits(bench):
    daemon = bench.start({"framing": "gbcs", "chunk_size": 16, "chunk_delay": 1000})
    bench.gfi().send(command())
    assert bench.hub.read(16) == command()[:16]
    daemon.stop()
    os.set_blocking(bench.hub.fd, False)
    with pytest.raises(BlockingIOError):
        os.read(bench.hub.fd, 1)
    assert bench.hub.buffer == b"" and "Uncertain" in daemon.log


def test_a_slow_line_that_is_moving_is_not_called_stalled(bench):
    daemon = bench.start({"framing": "gbcs", "deadline": 2, "max_wait": 0})
    message = command(1, 60_000)
    bench.gfi().send(message)
    got = b""
    while len(got) < len(message):
        got += os.read(bench.hub.fd, 1000)
        time.sleep(0.05)  # the line's own pace
    assert got == message and "stalled" not in daemon.log


def test_what_the_hub_said_just_before_the_port_opened_is_read(bench):
    daemon = bench.start()
    daemon.stop()
    bench.hub.send(response())
    bench.route["gfi"]["offline"] = "hold"
    daemon.start()
    assert bench.gfi().receive() == response()


def test_paced_messages_arrive_whole(bench):
    bench.start({"chunk_size": 64, "chunk_delay": 0.001, "message_delay": 0.001})
    bench.gfi().send(command(1, 300), command(2))
    assert [bench.hub.receive(), bench.hub.receive()] == [command(1, 300), command(2)]


def test_the_port_is_opened_exclusively_and_a_holder_is_named(bench):
    daemon = bench.start()
    with pytest.raises(ConnectionError, match="held by another program"):
        open_port(PortOptions(port=str(bench.hub.path)), LineSettings(9600))
    if os.geteuid() == 0:
        assert fcntl.ioctl(bench.hub.far, 0x80045440, bytes(4)) != bytes(4)  # TIOCGEXCL
    daemon.stop()
    assert fcntl.ioctl(bench.hub.far, 0x80045440, bytes(4)) == bytes(4)
    with serial.Serial(str(bench.hub.path), exclusive=True):
        daemon.start()
        assert "Close it" in daemon.logged("is held by another program")
    daemon.until(link="up")


def test_a_missing_port_and_a_file_that_is_no_port_say_what_to_do(tmp_path):
    with pytest.raises(ConnectionError, match=r"no such port: .*chproxyd ports"):
        open_port(PortOptions(port=str(tmp_path / "absent")), LineSettings(9600))
    (tmp_path / "file").touch()
    with pytest.raises(ConnectionError, match="is not a serial port"):
        open_port(PortOptions(port=str(tmp_path / "file")), LineSettings(9600))


def test_permission_denied_says_what_to_do(bench, stack):
    hub = stack.enter_context(Pty(bench.folder / "p"))
    os.chmod(name := os.ttyname(hub.far), 0)
    if os.geteuid() == 0:
        os.seteuid(65534)
        stack.callback(os.seteuid, 0)
    with pytest.raises(ConnectionError, match=r"permission denied: .*(usermod|dialout)"):
        open_port(PortOptions(port=name), LineSettings(9600))


def test_hub_chatter_is_logged_as_text_and_never_forwarded(bench):
    daemon, gfi = bench.start({"framing": "text", **TEXT}), bench.gfi()
    gfi.send(command())
    echo = bench.hub.read_until(b"\n")
    bench.hub.write(
        b"hub> "
        + echo
        + b"\x1b[31mwarning\x1b[0m \x07\xff\r\nGBCS RX: "
        + response().hex().encode()
        + b"\r\n"
    )
    assert gfi.numbered() == (0, response())
    assert daemon.logged("CH output").endswith(r'text="warning \x07\\xff"')


def test_a_serial_server_whose_device_is_missing_is_sent_nothing(bench, spawn):
    port, config = free_port(), bench.folder / "ser2net.yaml"
    config.write_text(
        f"connection: &hub\n  accepter: tcp,127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{bench.folder}/tty,9600n81,local\n"
    )
    daemon = bench.start({"port": f"SOCKET://127.0.0.1:{port}"}, plugged=False)
    bench.gfi().send(command())
    daemon.until(queue=1)
    spawn(need("ser2net"), "-n", "-u", "-c", config, "-P", bench.folder / "pid")
    daemon.logged("has gone")
    bench.hub.plug()
    assert bench.hub.receive() == command()


def test_a_message_that_cannot_be_framed_is_dropped_and_never_logged_as_sent(bench):
    daemon = bench.start({"framing": "length", "prefix_size": 1})
    bench.gfi().send(command(1, 300), b"next")
    assert bench.hub.read(5) == b"\x04next"
    daemon.logged("do not fit a 1-byte length prefix")
    assert daemon.log.count("Sending") == 1 and daemon.status()["unanswered"] == 0
