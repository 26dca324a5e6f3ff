"""Whether a program on this PC still has its end of a TCP connection."""

from contextlib import suppress
from pathlib import Path


def is_held_open(peer_port: int, our_port: int) -> bool:
    """Blocks. A socket that its program has closed lingers in the kernel's table, with no inode."""
    theirs, ours = f":{peer_port:04X}", f":{our_port:04X}"
    for table in ("tcp", "tcp6"):
        with suppress(OSError):
            for line in Path("/proc/net", table).read_text().splitlines():
                if theirs in line:
                    _, local, remote, *_, inode = line.split()[:10]
                    if local.endswith(theirs) and remote.endswith(ours) and inode != "0":
                        return True
    return False
