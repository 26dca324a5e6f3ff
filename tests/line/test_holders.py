import os
import subprocess
import sys
from pathlib import Path

import pytest

from chproxyd.line import device
from chproxyd.line import holders as module
from chproxyd.line.holders import Holder, holders
from tests.support import need, unavailable, until


@pytest.fixture
def cat(hub, spawn):
    process = spawn("cat", hub.path, stdout=subprocess.DEVNULL)
    until(lambda: holders(str(hub.path)) and Path(f"/proc/{process.pid}/stat").read_text().split()[2] == "S")
    return process


@pytest.fixture
def locks(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "LOCK_FOLDERS", [tmp_path])
    return tmp_path


def hide_processes(monkeypatch, tmp_path, commands):
    """As the service's sandbox does; `commands` is what systemd says."""
    monkeypatch.setattr(module, "PROC", tmp_path / "nothing")
    monkeypatch.setattr(module, "_commands", lambda: commands)


def test_a_program_that_had_the_port_open_first_is_named_and_seen_to_go(rig, hub, cat, monkeypatch):
    monkeypatch.setattr(device, "LOOK_AGAIN", 0.01)
    rig.open(hub.path)
    assert f"(cat, process {cat.pid})" in rig.finding("port_shared")["text"]
    assert rig.logged[-1]["topic"] == "port_shared"
    cat.kill()
    until(lambda: rig.logged[-1]["topic"] == "port_free")


def test_a_hidden_reader_is_noticed_and_its_arguments_stay_out_of_the_log(
    rig, hub, cat, monkeypatch, tmp_path
):
    commands = {cat.pid: f"/bin/cat {hub.path} secret", 1: f"vi {hub.path}.yaml"}
    hide_processes(monkeypatch, tmp_path, commands)
    rig.open(hub.path)
    assert f"(probably cat, process {cat.pid})," in rig.finding("port_shared")["text"]


def test_a_hidden_reader_that_cannot_be_named_is_still_reported(rig, hub, cat, monkeypatch, tmp_path):
    hide_processes(monkeypatch, tmp_path, {})
    rig.open(hub.path)
    assert "sudo chproxyd ports" in rig.finding("port_shared")["cure"]


@pytest.mark.parametrize("content", ["{:10d}\n", "{:05d} minicom root\n"])
@pytest.mark.parametrize("name", ["tty", "pts_{}", "{}"])
def test_a_lock_file_names_a_hidden_program(hub, locks, monkeypatch, name, content):
    pid = os.getppid()
    hide_processes(monkeypatch, locks, {pid: "minicom -b 9600"})
    (locks / f"LCK..{name.format(Path(os.ttyname(hub.far)).name)}").write_text(content.format(pid))
    assert holders(str(hub.path)) == [Holder(pid, "minicom")]


@pytest.mark.parametrize("content", ["", "0\n", "-1\n", "9999999\n", "9" * 50, "words", None])
def test_a_stale_or_broken_lock_file_names_nobody(hub, locks, content):
    if content is None:
        os.mkfifo(locks / "LCK..tty")
    else:
        (locks / "LCK..tty").write_text(content)
    assert holders(str(hub.path)) == []


def test_a_hidden_program_that_has_locked_the_port_is_named(rig, hub, spawn, monkeypatch):
    script = (
        "import fcntl, sys; f = open(sys.argv[1]); fcntl.flock(f, fcntl.LOCK_EX); print(flush=True); input()"
    )
    locker = spawn(sys.executable, "-c", script, hub.path, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    locker.stdout.readline()
    monkeypatch.setattr(module, "_open_files", list)
    with pytest.raises(ConnectionError, match=rf"held by another program \(python.*, process {locker.pid}\)"):
        rig.open(hub.path)


def test_a_ptys_maker_and_a_mere_writer_are_not_blamed(tmp_path, spawn):
    spawn(need("socat"), f"pty,link={tmp_path}/a,raw", f"pty,link={tmp_path}/b,raw")
    until((tmp_path / "b").exists)
    with open(os.open(tmp_path / "a", os.O_WRONLY | os.O_NOCTTY), "wb") as port:
        spawn("sleep", 100, stdout=port)
    assert holders(f"{tmp_path}/a") == []


def test_a_containers_pty_of_the_same_name_is_another_port(hub, spawn):
    if os.geteuid() != 0:
        unavailable("only root can mount a devpts")
    name = os.ttyname(hub.far)
    contained = (
        "import os, subprocess; "
        f"port = next(far for _, far in iter(os.openpty, None) if os.ttyname(far) == {name!r}); "
        "subprocess.run(['sh', '-c', 'echo; read x'], pass_fds=[port])"
    )
    mount = 'mount -t devpts -o newinstance devpts /dev/pts && exec "$0" -c "$1"'
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    container = spawn(need("unshare"), "--mount", "sh", "-c", mount, sys.executable, contained, **pipes)
    assert container.stdout.readline() == b"\n"
    assert holders(str(hub.path)) == []
