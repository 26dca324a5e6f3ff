"""Native journal entries."""

import os
from collections.abc import Sequence
from contextlib import suppress

from chproxyd.record.spool import Shortfall


def is_standard_output() -> bool:
    """The variable alone may have been inherited from a service that started a terminal."""
    with suppress(OSError):
        status = os.fstat(1)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


class Journal:
    def __init__(self) -> None:
        from systemd import journal

        self._send = journal.sendv

    def write(self, records: Sequence[list[str]]) -> None:
        for written, entry in enumerate(records):
            try:
                self._send(*entry)
            except OSError as error:
                raise Shortfall(written, error) from None

    def close(self) -> None:
        pass
