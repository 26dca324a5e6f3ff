"""Writes capture files: rotation and retention."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from annotated_types import Gt

from chproxyd import __version__
from chproxyd.protocol.capture import FILE_NAME, header_line, utc
from chproxyd.record.files import still_at, write_lines

MB = 1_000_000
RETENTION_CHECK = 3600


@dataclass
class CaptureOptions:
    dir: Path | None = None
    file_mb: Annotated[float, Gt(0)] = 64
    keep_days: Annotated[float, Gt(0)] | None = None
    keep_mb: Annotated[float, Gt(0)] | None = None


class CaptureFiles:
    def __init__(self, folder: Path, options: CaptureOptions) -> None:
        self._folder = folder
        self._options = options
        self._fd: int | None = None
        self._path = folder
        self._pruned = 0.0

    def write(self, records: Sequence[str]) -> None:
        if self._fd is None or self._is_done(self._fd):
            self.close()
            self._folder.mkdir(0o750, parents=True, exist_ok=True)
            stamp = utc(time.time()).replace("-", "").replace(":", "")
            self._path = self._folder / f"capture-{stamp}.jsonl"
            self._fd = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_EXCL, 0o640)
            self._pruned = 0
        if time.time() > self._pruned + RETENTION_CHECK:
            self._pruned = time.time()
            with suppress(OSError):
                self._prune()
        empty = os.fstat(self._fd).st_size == 0
        write_lines(self._fd, records, header_line(time.time(), f"chproxyd {__version__}") if empty else "")

    def _is_done(self, fd: int) -> bool:
        return os.fstat(fd).st_size >= self._options.file_mb * MB or not still_at(self._path, fd)

    def _prune(self) -> None:
        """Deletes only files that have a capture's name, and never the one being written."""
        days, megabytes = self._options.keep_days, self._options.keep_mb
        if not (days or megabytes):
            return
        total = 0
        for path in sorted(self._folder.iterdir(), reverse=True):
            if FILE_NAME.fullmatch(path.name) and path != self._path:
                status = path.stat()
                total += status.st_size
                too_old = days and status.st_mtime < time.time() - days * 86_400
                if too_old or (megabytes and total > megabytes * MB):
                    path.unlink()

    def close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)
