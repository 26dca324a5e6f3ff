"""Native journal entries.

They are not sent with systemd-python, whose `send` holds the GIL while it waits for a stalled journald.
"""

import errno
import fcntl
import os
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress

from chproxyd.record.spool import Shortfall

SOCKET = "/run/systemd/journal/socket"


def is_standard_output() -> bool:
    """The variable alone may have been inherited from a service that started a terminal."""
    with suppress(OSError):
        status = os.fstat(1)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


class Journal:
    """Each record is an entry's fields, as NAME=value with no line ending in it."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)

    def write(self, records: Sequence[list[str]]) -> None:
        for written, entry in enumerate(records):
            try:
                self._send("\n".join([*entry, ""]).encode(errors="backslashreplace"))
            except OSError as error:
                raise Shortfall(written, error) from None

    def _send(self, data: bytes) -> None:
        try:
            self._socket.sendto(data, SOCKET)
        except OSError as error:
            if error.errno not in (errno.EMSGSIZE, errno.ENOBUFS):
                raise
            # The protocol's way with an entry that is too big for a datagram.
            with open(os.memfd_create("entry", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING), "wb", 0) as file:
                file.write(data)
                seals = fcntl.F_SEAL_SEAL | fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_WRITE
                fcntl.fcntl(file, fcntl.F_ADD_SEALS, seals)
                rights = socket.SOL_SOCKET, socket.SCM_RIGHTS, file.fileno().to_bytes(4, sys.byteorder)
                self._socket.sendmsg([], [rights], 0, SOCKET)

    def close(self) -> None:
        self._socket.close()
