"""Sorting more records than memory should hold, through a temporary file."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
from numpy.typing import NDArray

from hankelwatch.errors import InputError

Records = NDArray[np.void]

_RUN_BYTES = 1 << 22
"""So much is sorted at a time."""

_LEAST_READ = 1 << 14
"""Bytes of each run in memory while merging. Smaller reads would be slow."""


class Spool:
    """Takes records in any order, and gives them back in the order of their field "key".

    Keys must differ. A complex key sorts by its real part and then by its imaginary part.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._pending: list[Records] = []
        self._pending_bytes = 0
        self._runs: list[tuple[int, int]] = []
        self._kind: np.dtype[np.void] = np.dtype([])
        self._size = 0

    def add(self, records: Records) -> None:
        """Take some more records, all of one type."""
        self._kind = records.dtype
        self._pending.append(records)
        self._pending_bytes += records.nbytes
        if self._pending_bytes >= _RUN_BYTES:
            self._write_run()

    def sorted(self, most: int) -> Iterator[Records]:
        """Yield all the records so far, up to `most` at a time."""
        self._write_run()
        if not self._runs:
            return
        count = max(_RUN_BYTES // len(self._runs), _LEAST_READ) // self._kind.itemsize + 1
        readers = [self._read(start, end, count) for start, end in self._runs]
        heads = [next(reader) for reader in readers]
        firsts = np.array([head["key"][0] for head in heads])
        lasts = np.array([head["key"][-1] for head in heads])
        while np.isfinite(bound := lasts.min()):
            # No run has anything up to the bound left on disk.
            ready = []
            for run in np.flatnonzero(firsts <= bound):
                cut = np.searchsorted(heads[run]["key"], bound, side="right")
                ready.append(heads[run][:cut])
                head = heads[run][cut:]
                heads[run] = head = head if len(head) else next(readers[run], head)
                firsts[run], lasts[run] = head["key"][[0, -1]] if len(head) else (np.inf, np.inf)
            merged = _by_key(ready)
            for start in range(0, len(merged), most):
                yield merged[start : start + most]

    def _write_run(self) -> None:
        if self._pending_bytes:
            self._file.seek(self._size)
            self._file.write(_by_key(self._pending).tobytes())
            self._runs.append((self._size, self._size + self._pending_bytes))
            self._size += self._pending_bytes
        self._pending, self._pending_bytes = [], 0

    def _read(self, start: int, end: int, count: int) -> Iterator[Records]:
        size = count * self._kind.itemsize
        for position in range(start, end, size):
            self._file.seek(position)
            yield np.frombuffer(self._file.read(min(size, end - position)), self._kind)


def _by_key(parts: list[Records]) -> Records:
    records = np.concatenate(parts)
    return records[np.argsort(records["key"], kind="stable")]


@contextmanager
def scratch_file() -> Iterator[IO[bytes]]:
    """Open a file that has no name, and goes when it is closed."""
    with no_room_explained():
        file = tempfile.TemporaryFile()  # noqa: SIM115
    with file:
        yield file


@contextmanager
def no_room_explained() -> Iterator[None]:
    """Turn a failure to write a temporary file into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write a temporary file to sort the rows ({error.strerror}): "
            "set TMPDIR to a folder with room for the table"
        ) from error
