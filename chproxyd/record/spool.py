"""A bounded buffer and a thread between the event loop and somewhere that may be slow, full or stuck."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

from chproxyd.errors import explain

T = TypeVar("T")
T_contra = TypeVar("T_contra", contravariant=True)


class Shortfall(Exception):
    """A write failed after `written` of its records."""

    def __init__(self, written: int, cause: OSError) -> None:
        super().__init__(explain(cause))
        self.written = written


class Writer(Protocol[T_contra]):
    def write(self, records: Sequence[T_contra]) -> None: ...

    def close(self) -> None: ...


class Spool(Generic[T]):
    def __init__(self, name: str, writer: Writer[T], limit: int, gap: Callable[[], T] | None = None) -> None:
        """`gap` gives a record to write in the place of any that were lost."""
        self.name = name
        self.lost = 0
        self.error = ""
        self._writer = writer
        self._limit = limit
        self._gap = gap
        self._overflowed = False
        self._changed = threading.Condition()
        self._records: list[T] = []
        self._held = 0  # records, and below their bytes, including those being written
        self._size = 0
        self._closing = False
        self._thread = threading.Thread(target=self._run, name=f"record {name}", daemon=True)
        self._thread.start()

    def put(self, records: list[T], size: int) -> None:
        with self._changed:
            if self._size >= self._limit:
                self._lose(len(records), "it is not keeping up, or nothing is reading it")
                self._overflowed = True
            else:
                if self._overflowed and self._gap:
                    records, self._overflowed = [self._gap(), *records], False
                self._records += records
                self._held += len(records)
                self._size += size
                self._changed.notify()

    def close(self, patience: float = 0) -> int:
        """The thread ends once all is written. Returns how many records still were not after `patience`."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(patience)
        return self._held

    def _lose(self, count: int, why: str) -> None:
        self.error = why
        self.lost += count

    def _run(self) -> None:
        why = ""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._records or self._closing)
                records, size, self._records = self._records, self._size, []
            if not records:
                break
            mark = [self._gap()] if why and self._gap else []
            written, why = len(records), ""
            try:
                self._writer.write(mark + records if mark else records)
            except Shortfall as error:
                written, why = max(0, error.written - len(mark)), str(error)
            except Exception as error:
                written, why = 0, explain(error)
            with self._changed:
                self._held -= len(records)
                self._size -= size
                if why:
                    self._lose(len(records) - written, why)
        with suppress(OSError):
            self._writer.close()
