"""Finds the other programs that have a serial port open. Each takes a share of what the hub sends.

/proc shows them only to root and to their own user, and the service's sandbox hides even their names. So lock
files are read too, and systemd, which tells any user what is running, is asked for the names.
"""

import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from chproxyd.line.names import links

LOOK_AGAIN = 3.0  # seconds for which an answer will do: a look reads all of /proc
STARTING = 0.5
PROC = Path("/proc")
LOCK_FOLDERS = (Path("/run/lock"), Path("/var/lock"))
_LIST_PROCESSES = (
    *("busctl", "--json=short", "call", "org.freedesktop.systemd1", "/org/freedesktop/systemd1"),
    *("org.freedesktop.systemd1.Manager", "GetUnitProcesses", "s", "--", "-.slice"),
)


@dataclass(frozen=True)
class Holder:
    pid: int
    program: str
    #: False if all that is known is that its command line names the port.
    certain: bool = True

    def __str__(self) -> str:
        name = f"{self.program}, process {self.pid}" if self.program else f"process {self.pid}"
        return name if self.certain else f"probably {name}"


def holders(port: str, in_use: bool = False) -> list[Holder]:
    """Blocks. If the port is known to be `in_use` and no holder can be seen, the likely ones are given."""
    device = os.path.realpath(port)
    names = {port, device, *map(str, links().get(device, []))}
    readers = _readers(device)
    if any(map(_is_our_child, readers)):  # until it execs, a program that we start has all our descriptors
        time.sleep(STARTING)
        readers &= _readers(device)
    pids = {*readers, *_lock_file_owners(names), *_flock_owners(device)} - {os.getpid()}
    if pids or not in_use:
        return [Holder(pid, _program(pid)) for pid in sorted(pids)]
    return [
        Holder(pid, _program(pid), certain=False)
        for pid, command in _commands().items()
        if pid != os.getpid() and names & set(re.split(r"""[\s,=:"']""", command))
    ]


def listed(found: list[Holder]) -> str:
    return "; ".join(map(str, found))


def _readers(device: str) -> set[int]:
    """A pty's maker, such as socat or a simulator, keeps the port's end open too, but does not read it."""
    readers, makers = set(), set()
    for pid, fd, target in _open_files():
        if target != device and not target.endswith("/ptmx"):
            continue
        with suppress(OSError, KeyError):
            facts = _facts(PROC / f"{pid}/fdinfo/{fd}")
            if target == device:
                can_read = int(facts["flags"], 8) & os.O_ACCMODE != os.O_WRONLY
                if can_read and _is_same_port(PROC / f"{pid}/fd/{fd}", device):
                    readers.add(pid)
            elif device == f"/dev/pts/{facts['tty-index']}":
                makers |= {pid, int(_facts(PROC / f"{pid}/status")["PPid"])}
    return readers - makers


def _is_our_child(pid: int) -> bool:
    try:
        return int(_facts(PROC / f"{pid}/status")["PPid"]) == os.getpid()
    except (OSError, KeyError):
        return True  # it has gone already, so a second look will not find it


def _is_same_port(open_file: Path, device: str) -> bool:
    """A container has ptys of its own, with the same names and numbers as ours."""
    if device.startswith("/dev/pts/"):
        return open_file.samefile(device)
    return open_file.stat().st_rdev == os.stat(device).st_rdev


def _open_files() -> Iterator[tuple[int, str, str]]:
    for process in PROC.glob("[0-9]*"):
        with suppress(OSError):
            for fd in os.listdir(process / "fd"):
                with suppress(OSError):
                    yield int(process.name), fd, os.readlink(f"{process}/fd/{fd}")


def _facts(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?m)^([\w-]+):\s*(.*)", path.read_text(errors="replace")))


def _lock_file_owners(names: set[str]) -> Iterator[int]:
    """UUCP's convention, which minicom and ser2net keep. They differ over a name that has a folder in it."""
    endings = {os.path.basename(name) for name in names}
    endings |= {name.removeprefix("/dev/").replace("/", "_") for name in names}
    for path in (folder / f"LCK..{ending}" for folder in LOCK_FOLDERS for ending in endings):
        # Anyone can write to the folder, so this may be a FIFO, or endless.
        with (
            suppress(OSError),
            open(os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW), "rb") as file,
        ):
            if (owner := re.match(rb"\s*0*([1-9]\d{0,6})\b", file.read(100) or b"")) and _lives(
                int(owner[1])
            ):
                yield int(owner[1])


def _flock_owners(device: str) -> Iterator[int]:
    with suppress(OSError):
        node = os.stat(device)
        inode = f"{os.major(node.st_dev):02x}:{os.minor(node.st_dev):02x}:{node.st_ino}"
        yield from map(
            int, re.findall(rf"(?m)^\d+: FLOCK .* ([1-9]\d*) {inode} ", (PROC / "locks").read_text())
        )


def _lives(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def _program(pid: int) -> str:
    """Its name alone: the rest of a command line may hold a password."""
    try:
        return (PROC / f"{pid}/comm").read_text(errors="replace").strip()
    except OSError:
        return os.path.basename(_commands().get(pid, "").partition(" ")[0])


def _commands() -> dict[int, str]:
    import subprocess

    try:
        answer = subprocess.run(_LIST_PROCESSES, stdin=subprocess.DEVNULL, capture_output=True, timeout=5)
        return {pid: command for _group, pid, command in json.loads(answer.stdout)["data"][0]}
    except (OSError, ValueError, LookupError, subprocess.TimeoutExpired):
        return {}
