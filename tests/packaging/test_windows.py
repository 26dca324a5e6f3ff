"""As near to Windows as Linux can get: its wheels are fetched, and what it lacks is hidden from the console."""

import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import PATIENCE, ROOT
from tests.support.daemon import cli
from tests.support.ends import Gfi, free_port
from tests.support.messages import command, response

WINDOWS = {"sys_platform": "win32", "platform_system": "Windows", "os_name": "nt"}
POSIX_MODULES = ["fcntl", "grp", "pty", "pwd", "resource", "syslog", "systemd", "termios", "tty"]
PRETEND = """
import sys
sys.modules.update(dict.fromkeys({hidden}))
import asyncio, os, signal, socket, ssl, uuid, click  # these would load Windows's own libraries
del os.fork, os.geteuid, os.getuid, os.killpg, os.O_NONBLOCK, signal.SIGHUP, signal.SIGKILL
sys.platform = "win32"
from chproxyd.cli import {entry}
{entry}()
"""
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
ON_WINDOWS = [each for each in REQUIRED if not each.marker or each.marker.evaluate(WINDOWS)]


@pytest.fixture(scope="module")
def hidden():
    absent = {canonicalize_name(each.name) for each in REQUIRED if each not in ON_WINDOWS}
    owners = packages_distributions()
    return POSIX_MODULES + [name for name in owners if absent & set(map(canonicalize_name, owners[name]))]


def on_windows(hidden, entry, *arguments):
    return [sys.executable, "-c", PRETEND.format(hidden=hidden, entry=entry), *map(str, arguments)]


@pytest.mark.timeout(600)
def test_all_that_windows_installs_has_a_wheel_for_it(tmp_path):
    # pip would judge the markers by this machine, whatever --platform says.
    wanted = [f"{each.name}{each.specifier}" for each in ON_WINDOWS]
    pip = "-m pip download --quiet --only-binary :all: --platform win_amd64 --python-version 3.11 --dest"
    subprocess.run([sys.executable, *pip.split(), tmp_path, *wanted], check=True)
    assert any(tmp_path.glob("cryptography-*-win_amd64.whl"))


def test_the_console_receives_saves_and_sends(hidden, spawn, tmp_path):
    assert {"uvloop", "serial", "yaml"} <= set(hidden)
    port, pipes = free_port(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    (tmp_path / "reply.hex").write_text(response().hex())
    cli("keys", tmp_path / "keys", "--new", "00-DB-12-34-56-78-90-A0")
    start = on_windows(hidden, "interface_tool", "-p", port, "-s", "saved", "--keys", "keys")
    tool = spawn(*start, cwd=tmp_path, text=True, bufsize=1, **pipes)
    assert "Listening for GFI" in tool.stdout.readline()
    with Gfi(port) as gfi:
        gfi.send(command())
        assert any("Saved as" in line for line in tool.stdout)
        tool.stdin.write(f"f reply.hex\nm {response().hex()}\n")
        assert [gfi.receive(), gfi.receive()] == [response()] * 2
    assert tool.wait(PATIENCE) == 0
    assert [bytes.fromhex(path.read_text()) for path in (tmp_path / "saved").iterdir()] == [command()]


@pytest.mark.parametrize("arguments", [["--help"], ["console", "--help"]])
def test_help_works(hidden, arguments):
    assert "GFI Interface Tool" in subprocess.check_output(on_windows(hidden, "main", *arguments), text=True)


@pytest.mark.parametrize("name", ["run", "ports", "check-plugin"])
def test_any_other_command_says_that_it_needs_linux(hidden, name):
    result = subprocess.run(on_windows(hidden, "main", name), capture_output=True, text=True)
    said = f"Error: chproxyd {name} needs Linux. On Windows, only chproxyd console runs.\n"
    assert (result.returncode, result.stderr) == (1, said)
