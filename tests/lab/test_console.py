import base64
import os
import pty
import select
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from chproxyd import __version__
from tests.support import PATIENCE
from tests.support.daemon import cli
from tests.support.ends import Gfi, free_port
from tests.support.messages import alert, command, line, response

TOOL = Path(sys.executable).with_name("gfi-interface-tool")


@pytest.fixture
def start(spawn, stack, tmp_path):
    def start(*flags):
        port, pipes = free_port(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        tool = spawn(TOOL, "-p", port, *flags, cwd=tmp_path, text=True, bufsize=1, **pipes)
        assert f"Listening for GFI on 127.0.0.1:{port}" in tool.stdout.readline()
        assert "--listen" in tool.stdout.readline()
        return tool, stack.enter_context(Gfi(port))

    return start


def test_help_has_the_version_and_every_flag():
    shown = subprocess.run([TOOL, "-h"], capture_output=True, text=True, check=True).stdout
    for word in (
        __version__,
        "-p, --port",
        "-t, --timeout",
        "default: 60",
        "default: hex",
        "--save-dir",
        "--hex-spacing",
    ):
        assert word in " ".join(shown.split())


def test_it_gives_up_when_gfi_does_not_connect():
    assert "did not connect within 0.1 s" in cli("console", "-p", free_port(), "-t", 0.1, status=1).stderr


@pytest.mark.parametrize(
    ("flags", "shown", "saved"),
    [
        ([], command().hex().upper(), None),
        (["--hex-spacing", "-t", "0"], command().hex(" ").upper(), None),
        (["-f", "b64"], base64.b64encode(command()).decode(), None),
        (["--format", "scpi"], line(command(), 7).decode().strip(), line(command(), 7)),
        (["-f", "bin"], command().hex().upper(), command()),
    ],
    ids=["hex", "spaced", "b64", "scpi", "bin"],
)
def test_each_format_is_shown_saved_typed_and_loaded(start, tmp_path, flags, shown, saved):
    for run in range(2):
        tool, gfi = start("-s", "saved files", *flags)
        gfi.write(line(command(), 7))
        output = [tool.stdout.readline() for _ in range(4)]
        assert "ECS10 command" in output[1] and output[2] == shown + "\n"
        files = sorted((tmp_path / "saved files").iterdir())
        assert [path.read_bytes() for path in files] == [saved or f"{shown}\n".encode()] * (run + 1)
        tool.stdin.write(f'm "{shown}"\nf "saved files/{files[-1].name}"\n')
        numbers = [7, 7] if "scpi" in flags else [0, 1]
        assert [gfi.numbered(), gfi.numbered()] == [(number, command()) for number in numbers]
        gfi.close()
        assert tool.wait(PATIENCE) == 0


def test_a_file_that_looks_like_a_key_is_pointed_out(start, tmp_path):
    (tmp_path / "key").write_text("5A" * 16)
    tool, gfi = start()
    output, _ = tool.communicate("f key\nq\n", PATIENCE)
    assert "looks like a 128-bit key" in output and gfi.numbered() == (0, b"Z" * 16)


def test_mistakes_do_not_end_it_or_use_up_a_number(start):
    tool, gfi = start()
    gfi.write(b"junk\n")
    assert "GFI connected" in tool.stdout.readline() and "Bad line from GFI" in tool.stdout.readline()
    output, _ = tool.communicate(
        f'x\nm\nm ZZ\nm "AB\nf absent\nf .\n\nh\nm {response().hex()}\nq\nm 00\n', PATIENCE
    )
    for said in (
        "Unknown command",
        "expected m <message>",
        "not a hex digit",
        "not closed",
        "No such file",
        "f <file>",
    ):
        assert said in output
    assert gfi.numbered() == (0, response()) and gfi.recv() == b"" and tool.returncode == 0


def test_at_a_terminal_an_arrival_spares_the_typed_line_and_there_is_history(spawn, stack, tmp_path):
    ours, theirs = pty.openpty()
    stack.callback(os.close, ours)
    stack.callback(os.close, theirs)
    env = os.environ | {"TERM": "xterm", "XDG_STATE_HOME": str(tmp_path), "PROMPT_TOOLKIT_NO_CPR": "1"}
    port = free_port()
    tool = spawn(TOOL, "-p", port, stdin=theirs, stdout=theirs, stderr=theirs, env=env)

    def see(*texts):
        screen = b""
        for text in texts:
            while text not in screen:
                assert select.select([ours], [], [], PATIENCE)[0], screen
                screen += os.read(ours, 4096)
            screen = screen.partition(text)[2]

    see(b"--listen")
    gfi = stack.enter_context(Gfi(port))
    see(b"commands.", b">")
    os.write(ours, b"m 0102")
    see(b"2")
    gfi.send(alert())
    see(b"Device joined", b"m 0102")
    os.write(ours, b"03\r")
    assert gfi.numbered() == (0, b"\x01\x02\x03")
    see(b"Sent #0", b">")
    os.write(ours, b"\x1b[A")
    see(b"010203")
    os.write(ours, b"\r")
    assert gfi.numbered() == (1, b"\x01\x02\x03")
    gfi.close()
    see(b"GFI closed the connection")
    assert tool.wait(PATIENCE) == 0


def test_a_half_closed_gfi_still_gets_what_was_already_piped(start):
    tool, gfi = start()
    tool.stdin.write(f"m {response().hex()}\n")
    gfi.socket.shutdown(socket.SHUT_WR)
    assert gfi.receive() == response()


def test_an_empty_listen_address_is_not_every_address():
    assert "it is empty" in cli("console", "--listen", "", status=2).stderr
