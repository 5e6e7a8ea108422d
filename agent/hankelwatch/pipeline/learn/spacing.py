"""Recorded samples as the detector is given them: evenly spaced, cut at gaps, and read lazily.

One pass notes the state of the zero-order hold before each block. Any block can then be made
again on its own, so memory does not grow with the number of samples.
"""

from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from hankelwatch.pipeline.align.cadence import Cadence
from hankelwatch.pipeline.align.hold import MAX_HELD_HOLE, ZeroOrderHold
from hankelwatch.pipeline.learn.off import Switch
from hankelwatch.pipeline.learn.recorded import Selection, read_span
from hankelwatch.pipeline.learn.spans import Span, joined
from hankelwatch.pipeline.samples import BREAK, FIRST, STEP, Table

BLOCK_CELLS = 1 << 16
CACHED_BYTES = 8 << 20
"""The blocks last read are kept, so a short recording is read only once."""
_RESTING_ROWS = 2000


class SpacedBlock(NamedTuple):
    """Samples at consecutive positions."""

    span: Span
    step: float
    """That of the sample before, as renumbered."""
    gap: float
    """The steps from that sample to the first."""
    broken: bool

    def renumbered(self, rows: Table) -> Table:
        """Make the steps rise throughout. They start again where a monitor has lost its state."""
        gaps = np.diff(rows[:, STEP], prepend=rows[0, STEP] - self.gap)
        rows[gaps <= 0, BREAK] = 1
        rows[0, BREAK] = self.broken or rows[0, BREAK]
        rows[:, STEP] = self.step + np.maximum(gaps, 1).cumsum()
        return rows


def blocks_of(selection: Selection) -> Iterator[tuple[SpacedBlock, Table]]:
    """Yield the samples in blocks that stay small when their holes are filled."""
    step, raw, follows = 0.0, None, None
    starts = {start for start, _ in selection.spans}
    for position, rows in _gathered(selection):
        gap = 1.0 if raw is None else float(rows[0, STEP]) - raw
        broken = position != follows or position in starts
        block = SpacedBlock((position, position + len(rows)), step, gap, broken)
        raw, follows = float(rows[-1, STEP]), block.span[1]
        step = float(block.renumbered(rows)[-1, STEP])
        yield block, rows


def _gathered(selection: Selection) -> Iterator[tuple[int, Table]]:
    size = max(256, BLOCK_CELLS // (FIRST + len(selection.layout.columns)))
    for span in selection.spans:
        tables: list[Table] = []
        first = stop = span[0]
        for position, rows in read_span(selection.archive, span, selection.layout):
            if position != stop or stop - first >= size:
                yield from _cut(first, tables, size)
                tables, first = [], position
            tables.append(rows)
            stop = position + len(rows)
        yield from _cut(first, tables, size)


def _cut(position: int, tables: list[Table], size: int) -> Iterator[tuple[int, Table]]:
    if tables:
        rows = np.concatenate(tables)
        filled = np.diff(rows[:, STEP], prepend=rows[0, STEP]).clip(1, MAX_HELD_HOLE).cumsum()
        for part in np.split(rows, np.flatnonzero(np.diff(filled // (2 * size))) + 1):
            yield position, part
            position += len(part)


class Spaced:
    """The evenly spaced samples of a selection."""

    def __init__(
        self,
        selection: Selection,
        cadences: Sequence[Cadence],
        switch: Switch | None = None,
    ) -> None:
        self.usable = np.zeros(len(cadences), int)
        """Each sensor's values while the machine was running."""
        self.recorded = 0
        """The samples that were found."""
        self.resting = np.empty((0, len(cadences)))
        """The newest samples of the machine at rest."""
        self._selection = selection
        self._blocks: list[tuple[SpacedBlock, ZeroOrderHold]] = []
        self._starts = [0]
        self._cache: OrderedDict[int, Table] = OrderedDict()
        hold, was_off = ZeroOrderHold(cadences, 1.0), False
        unfit: list[Span] = []
        cuts: list[int] = []
        for block, rows in blocks_of(selection):
            self._blocks.append((block, deepcopy(hold)))
            self.recorded += len(rows)
            start, (values, gaps) = self._starts[-1], _filled(hold, rows)
            cuts += [start + gap for gap in gaps]
            self._starts.append(start + len(values))
            self._remember(len(self._blocks) - 1, values)
            if switch:
                off = switch.is_off(values, was_off)
                edges = start + np.flatnonzero(np.diff(off, prepend=False, append=False))
                for first, stop in edges.reshape(-1, 2).tolist():
                    unfit.append((first - switch.run_down, stop + switch.run_up))
                self.resting = np.vstack([self.resting, switch.at_rest(values)])[-_RESTING_ROWS:]
                was_off, values = bool(off[-1]), values[~off]
            self.usable += np.isfinite(values).sum(axis=0)
        self._runs = _between(sorted([*joined(unfit), *zip(cuts, cuts, strict=True)]), len(self))

    def __len__(self) -> int:
        return self._starts[-1]

    def parts(self, columns: Sequence[int] | None = None) -> list["Part"]:
        """Return the unbroken runs in which the machine was running."""
        chosen = list(range(len(self.usable)) if columns is None else columns)
        return [Part(self, start, stop, chosen) for start, stop in self._runs]

    def rows(self, start: int, stop: int) -> Table:
        tables = [np.empty((0, len(self.usable)))]
        while start < stop:
            index = bisect_right(self._starts, start) - 1
            first = self._starts[index]
            tables.append(self._values(index)[start - first : stop - first])
            start = self._starts[index + 1]
        return np.concatenate(tables)

    def _values(self, index: int) -> Table:
        if index in self._cache:
            self._cache.move_to_end(index)
            return self._cache[index]
        block, hold = self._blocks[index]
        rows = self._selection._replace(spans=[block.span]).table()
        if len(rows) == block.span[1] - block.span[0]:
            values = _filled(deepcopy(hold), block.renumbered(rows))[0]
        else:  # the bound on the recording's size has taken them meanwhile
            count = self._starts[index + 1] - self._starts[index]
            values = np.full((count, len(self.usable)), np.nan)
        self._remember(index, values)
        return values

    def _remember(self, index: int, values: Table) -> None:
        while self._cache and sum(v.nbytes for v in self._cache.values()) > CACHED_BYTES:
            self._cache.popitem(last=False)
        self._cache[index] = values


class Part:
    """An unbroken run of samples, which is sliced by rows like an array."""

    def __init__(self, whole: Spaced, start: int, stop: int, columns: list[int]) -> None:
        self.shape = stop - start, len(columns)
        self._whole, self._start, self._columns = whole, start, columns

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Table:
        start, stop, stride = rows.indices(len(self))
        values = self._whole.rows(self._start + start, self._start + stop)[::stride]
        return values if values.shape[1] == self.shape[1] else values.take(self._columns, axis=1)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Table:
        return self[:]


def _filled(hold: ZeroOrderHold, rows: Table) -> tuple[Table, list[int]]:
    """Return the held values, and the rows of them that follow a gap."""
    tables, gaps, count = [], [], 0
    for stretch in hold.fill(rows):
        if stretch.after_gap:
            gaps.append(count)
        tables.append(stretch.rows[:, FIRST:])
        count += len(stretch.rows)
    return np.concatenate(tables), gaps


def _between(unfit: Sequence[Span], length: int) -> list[Span]:
    runs, start = [], 0
    for first, stop in (*unfit, (length, length)):
        if start < first:
            runs.append((start, first))
        start = max(start, stop)
    return runs
