"""Writers of lines: to a descriptor, and to a file that logrotate may move."""

import os
import select
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from chproxyd.record.spool import Shortfall


def write_lines(fd: int, lines: Sequence[str], heading: str = "") -> int:
    """Returns the bytes written. On a full disk the file is left ending in a whole line."""
    data = (heading + "".join(lines)).encode(errors="backslashreplace")
    written = 0
    try:
        while written < len(data):
            try:
                written += os.write(fd, memoryview(data)[written:])
            except BlockingIOError:
                select.select([], [fd], [])
    except OSError as error:
        if torn := written - data.rfind(b"\n", 0, written) - 1:
            with suppress(OSError):
                os.ftruncate(fd, os.lseek(fd, -torn, os.SEEK_CUR))
        raise Shortfall(max(0, data.count(b"\n", 0, written) - heading.count("\n")), error) from None
    return written


def why_unwritable(path: Path) -> str | None:
    """Why no file could be made, or appended to, there."""
    nearest = next(place for place in (path, *path.parents) if os.path.exists(place))
    if nearest.is_dir() == (nearest == path):
        return f"{nearest}: it is {'a folder' if nearest == path else 'not a folder'}"
    return (
        None
        if os.access(nearest, os.W_OK)
        else f"{nearest}: permission denied, or outside the service's sandbox"
    )


def still_at(path: Path, fd: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(fd))
    except OSError:
        return False


class Descriptor:
    def __init__(self, fd: int, heading: str = "") -> None:
        self._fd = fd
        self._heading = heading

    def write(self, records: Sequence[str]) -> None:
        heading, self._heading = self._heading, ""
        write_lines(self._fd, records, heading)

    def close(self) -> None:
        pass


class FollowedFile:
    """Appends to whichever file now has the name. The heading begins each run and each new file."""

    def __init__(self, path: Path, heading: str = "") -> None:
        self._path = path
        self._heading = heading
        self._fd: int | None = None

    def write(self, records: Sequence[str]) -> None:
        heading = ""
        if self._fd is None or not still_at(self._path, self._fd):
            self.close()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._fd = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o640)
            heading = self._heading
        write_lines(self._fd, records, heading)

    def close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)
