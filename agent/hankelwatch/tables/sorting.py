"""Putting rows oldest first and side by side, and their verdicts back in the file's order."""

from collections.abc import Iterable, Iterator
from enum import Enum
from typing import IO

import numpy as np
from numpy.typing import NDArray

from hankelwatch.tables.body import Block
from hankelwatch.tables.cells import EMPTY
from hankelwatch.tables.spool import Records, Spool, no_room_explained, scratch_file

BLOCK_CELLS = 1 << 17
"""Cells in a block of rows: a megabyte."""

_MAX_INSTANT = 1 << 17
"""Rows of the long form with one time that are held until the last of them has come."""

_ORIGIN = np.dtype([("key", np.float64), ("start", np.int64), ("length", np.int64)])


class Order(Enum):
    """How time runs down a file. The value is its sign."""

    OLDEST_FIRST = 1
    NEWEST_FIRST = -1
    MIXED = 0


def find_order(block: Block) -> Order:
    """Tell the order from a file's first rows. In the long form, each sensor's own rows tell."""
    if block.times is None:
        return Order.OLDEST_FIRST
    steps = np.diff(block.times)
    if block.tags is not None:
        by_tag = np.argsort(block.tags, kind="stable")
        own = np.diff(block.times[by_tag])[np.diff(block.tags[by_tag]) == 0]
        steps = own if own.any() else steps
    back, forward = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if back * 4 <= forward:
        return Order.OLDEST_FIRST
    return Order.NEWEST_FIRST if forward * 4 <= back else Order.MIXED


class SortedRows:
    """A whole table on disk, oldest first. The long form comes out with a column per sensor."""

    def __init__(self, blocks: Iterable[Block], order: Order, file: IO[bytes]) -> None:
        self._spool = Spool(file)
        self._tags = 0
        self._width = 1
        rows = 0
        for block in blocks:
            assert block.times is not None
            count, self._width = block.values.shape
            fields = [("key", np.complex128), ("time", np.float64), ("tag", np.int64)]
            records = np.empty(count, [*fields, ("values", np.float64, (self._width,))])
            numbers = np.arange(rows, rows + count) * (-1 if order is Order.NEWEST_FIRST else 1)
            # A newest-first table is only turned over, so that it reads as its mirror image would.
            turned = order is Order.NEWEST_FIRST and block.tags is None
            records["key"] = (0 if turned else block.times) + 1j * numbers
            records["time"], records["values"] = block.times, block.values
            if block.tags is not None:
                records["tag"] = block.tags
                self._tags = max(self._tags, int(block.tags.max()) + 1, 1)
            with no_room_explained():
                self._spool.add(records)
            rows += count
        self.count = rows

    def blocks(self) -> Iterator[tuple[Block, int]]:
        """Yield the rows, and with each block how many of the file's rows it holds."""
        for records, places in self._placed():
            if not self._tags:
                yield Block(records["values"].copy(), records["time"].copy()), len(records)
                continue
            times = np.empty(places.max() + 1)
            times[places] = records["time"]
            values = np.full((len(times), self._tags, self._width), EMPTY)
            named = records["tag"] >= 0
            values[places[named], records["tag"][named]] = records["values"][named]
            yield Block(values.reshape(len(times), -1), times), len(records)

    def in_file_order(self, lines: Iterable[bytes]) -> Iterator[bytes]:
        """Take a line for each row of `blocks`, and yield one for each data row of the file."""
        with scratch_file() as text, scratch_file() as index, no_room_explained():
            origins, size, given = Spool(index), 0, iter(lines)
            for records, places in self._placed():
                lengths = np.array([text.write(next(given)) for _ in range(places.max() + 1)])
                origin = np.empty(len(records), _ORIGIN)
                origin["key"] = np.abs(records["key"].imag)
                origin["start"] = (size + np.cumsum(lengths) - lengths)[places]
                origin["length"] = lengths[places]
                origins.add(origin)
                size += int(lengths.sum())
            if next(given, None) is not None:
                raise ValueError("there are more lines than rows")
            for origin in origins.sorted(BLOCK_CELLS // 16):
                for _, start, length in origin.tolist():
                    text.seek(start)
                    yield text.read(length)

    def _placed(self) -> Iterator[tuple[Records, NDArray[np.intp]]]:
        """Yield records with the row, counted within their block, that each belongs in."""
        if not self._tags:
            for records in self._sorted(BLOCK_CELLS // self._width + 1):
                yield records, np.arange(len(records))
            return
        most = 8 * BLOCK_CELLS // (self._tags * self._width) + 1
        held: Records | None = None
        for more in self._sorted(min(most, BLOCK_CELLS // 4)):
            held = more if held is None else np.concatenate([held, more])
            whole = int(np.searchsorted(held["time"], held["time"][-1]))
            if whole := whole or (len(held) if len(held) > _MAX_INSTANT else 0):
                yield from _in_rows(held[:whole], most)
                held = held[whole:]
        if held is not None and len(held):
            yield from _in_rows(held, most)

    def _sorted(self, most: int) -> Iterator[Records]:
        with no_room_explained():
            yield from self._spool.sorted(most)


def _in_rows(records: Records, most: int) -> Iterator[tuple[Records, NDArray[np.intp]]]:
    """Give readings of one time one row, and a further row each time that a sensor repeats."""
    instants = np.cumsum(np.diff(records["time"], prepend=records["time"][0]) != 0)
    order = np.lexsort((records["tag"], instants))
    same = (np.diff(instants[order]) == 0) & (np.diff(records["tag"][order]) == 0)
    same &= records["tag"][order][1:] >= 0
    count = np.arange(len(records))
    repeats = np.empty(len(records), np.intp)
    repeats[order] = count - np.maximum.accumulate(np.where(np.r_[False, same], 0, count))
    places = np.unique(instants * len(records) + repeats, return_inverse=True)[1]
    for first in range(0, places.max() + 1, most):
        within = (places >= first) & (places < first + most)
        yield records[within], places[within] - first
