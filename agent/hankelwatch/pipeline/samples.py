"""Aligned samples, and the ring buffer that keeps the newest of them."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import starmap
from struct import Struct

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]
"""One aligned sample to a row: its STEP, TIME and BREAK, then a cell for each sensor from FIRST."""

Mask = NDArray[np.bool_]

STEP, TIME, BREAK, FIRST = range(4)
"""BREAK is 1 where a sample does not follow from the one before, whatever their steps say."""

ABSENT = math.inf
"""The cell of a sensor that said nothing. One that said that its value is bad has NaN."""


class Ring:
    """The newest `capacity` rows of a table."""

    __slots__ = ("_bytes", "_end", "_is_full", "_width")

    def __init__(self, capacity: int, width: int) -> None:
        # As bytes, because numpy takes several times as long to store a single row.
        self._bytes = np.empty(capacity * width).data.cast("B")
        self._width, self._end, self._is_full = width, 0, False

    def append(self, rows: Table) -> None:
        """Add rows, overwriting the oldest once the ring is full."""
        ring, start = self._bytes, self._end
        new = rows.tobytes()[-len(ring) :]
        room = len(ring) - start
        if len(new) < room:
            self._end += len(new)
            ring[start : self._end] = new
        else:
            self._end, self._is_full = len(new) - room, True
            ring[start:], ring[: self._end] = new[:room], new[room:]

    def rows(self) -> Table:
        """Return a copy of the rows, oldest first."""
        parts = self._bytes[self._end :] if self._is_full else b"", self._bytes[: self._end]
        return np.frombuffer(bytearray().join(parts)).reshape(-1, self._width)

    def widened(self, width: int) -> "Ring":
        ring = Ring(len(self._bytes) // (8 * self._width), width)
        ring.append(widened(self.rows(), width))
        return ring


def table_of(rows: Sequence[Sequence[float]]) -> Table:
    """Return rows of equal length as a table, in a fraction of the time that `np.array` takes."""
    packed = bytearray().join(starmap(_packer(len(rows[0])), rows))
    return np.ndarray((len(rows), len(rows[0])), float, packed)


@lru_cache(256)
def _packer(width: int) -> Callable[..., bytes]:
    return Struct(f"{width}d").pack


def widened(rows: Table, width: int) -> Table:
    """Return the rows with cells for sensors that appeared after them."""
    if rows.shape[1] == width:
        return rows
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=ABSENT)
