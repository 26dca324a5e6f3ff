"""Native journal entries."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress

from chproxyd.protocol.text import printable
from chproxyd.record.event import Event
from chproxyd.record.spool import Shortfall

_PRIORITIES = {"error": 3, "warning": 4, "notice": 5, "info": 6, "debug": 7}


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

    def write(self, records: Sequence[tuple[str, Event]]) -> None:
        for written, (line, event) in enumerate(records):
            fields = {re.sub("[^A-Z0-9]", "_", key.upper()).lstrip("_"): v for key, v in event.fields.items()}
            fields |= {"LV": event.level, "SYSLOG_IDENTIFIER": "chproxyd"}
            fields |= {"MESSAGE": line, "PRIORITY": _PRIORITIES[event.severity]}
            try:
                self._send(*(f"{key}={printable(str(value))}" for key, value in fields.items()))
            except OSError as error:
                raise Shortfall(written, error) from None

    def close(self) -> None:
        pass
