"""The zero-order hold: carries slow sensors on, bridges short holes, and notices silence."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.align.cadence import MAX_HOLE, Cadence
from hankelwatch.pipeline.samples import ABSENT, BREAK, FIRST, STEP, TIME, Mask, Table
from hankelwatch.pipeline.state import Saved

MAX_HELD_HOLE = 3600
"""Empty steps that are filled in where every sensor holds its value."""
_CHUNK = 8192
"""Steps filled at a time, which bounds the memory that sparse readings can take."""


class Silence(NamedTuple):
    """The point at which sensors fell silent, in a time without samples."""

    time: float
    onset: float
    sensors: Mask


class HeldSamples(NamedTuple):
    """Samples at consecutive steps, with NaN for whatever is missing."""

    rows: Table
    after_gap: bool = False
    skipped: float = 0
    """The steps of that gap."""
    silence: Silence | None = None
    """What the gap before it amounted to."""
    silent: Mask | None = None
    """(samples, sensors), or None where no sensor is silent."""
    heard: Mask | None = None
    """The samples that had a reading, or None where all had."""
    ages: NDArray[np.float64] | None = None
    """(samples, sensors): steps since the last usable reading. Present with `silent`."""
    fresh: Mask | None = None
    """(samples, sensors): which values are new readings. None where all are."""

    def part(self, rows: slice) -> "HeldSamples":
        gap = self[1:4] if rows.start == 0 else (False, 0, None)
        masks: list[Any] = [None if each is None else each[rows] for each in self[4:]]
        return HeldSamples(self.rows[rows], *gap, *masks)


class ZeroOrderHold:
    """Carries each sensor's last reading from one block of samples to the next."""

    step: Saved[float | None]
    time: Saved[float]
    _value: Saved[Table]
    _read_at: Saved[Table]
    _good_at: Saved[Table]
    _shaky: Saved[Mask]

    def __init__(self, cadences: Sequence[Cadence], period: float) -> None:
        self._period = period
        self.expect(cadences)
        self.step, self.time = None, math.nan
        self._value = np.full(len(cadences), np.nan)
        self._read_at = np.zeros(len(cadences))
        self._good_at = np.zeros(len(cadences))
        self._shaky = np.zeros(len(cadences), dtype=bool)
        self._all_well = False

    def expect(self, cadences: Sequence[Cadence]) -> None:
        self._hold = np.array([cadence.hold for cadence in cadences], dtype=float)
        self.stale = np.array([cadence.stale for cadence in cadences], dtype=float)
        self._stands, self._unheld = self._hold == math.inf, self._hold == 0
        self.patience = float(self.stale.min()) * self._period
        """The seconds after which the first sensor would count as silent."""

    def forget(self, keep: Mask) -> None:
        """Stop holding the values that would stand for ever, but for these."""
        self._value[self._stands & ~keep] = np.nan

    def silence_by(self, step: float) -> Silence | None:
        """Say when one more sensor falls silent, if nothing at all is read before `step`."""
        if self.step is None:
            return None
        standing = self._stands & np.isfinite(self._value)
        due = np.where(standing, math.inf, np.floor(self._good_at + self.stale) + 1)
        coming = np.where(due > self.step, due, math.inf)
        first = max(float(coming.min()), self.step + 1)
        if first >= step:
            return None
        onset = float(self._good_at[coming <= first].min()) + 1
        return Silence(
            self.time + (first - self.step) * self._period,
            self.time + (onset - self.step) * self._period,
            np.isfinite(due),
        )

    def fill(self, rows: Table) -> Iterator[HeldSamples]:
        """Yield the rows as stretches of consecutive steps. The rows may be changed in place."""
        first, last = rows.item(0, STEP), rows.item(-1, STEP)
        follows = first - 1 == self.step and last - first == len(rows) - 1
        follows = follows and not (rows.item(0, BREAK) if first == last else rows[:, BREAK].any())
        if follows and self._all_well and np.count_nonzero(np.isfinite(rows)) == rows.size:
            self._read_at.fill(last)
            self._good_at.fill(last)
            self.step, self.time, self._value = last, rows.item(-1, TIME), rows[-1, FIRST:].copy()
            yield HeldSamples(rows)
            return
        if self.step is None:
            self.step, self.time = first - 1, rows.item(0, TIME) - self._period
            self._good_at[:] = self.step
        if follows and len(rows) < _CHUNK:
            yield self._stretch(rows, False)
            return
        holes = np.diff(rows[:, STEP], prepend=self.step) - 1
        longest = max(MAX_HOLE, min(MAX_HELD_HOLE, float(self._hold.min())))
        gaps = (holes > longest) | (rows[:, BREAK] != 0)
        # A device is declared dead some time after it stops, so what it held until then is void.
        gaps |= (holes > 0) & np.isnan(rows[:, FIRST:]).all(axis=1) & (longest > MAX_HOLE)
        chunks = np.cumsum(np.where(gaps, 1, holes + 1)) // _CHUNK
        starts = np.flatnonzero(gaps[1:] | (np.diff(chunks) != 0)) + 1
        for start, part in zip([0, *starts], np.split(rows, starts), strict=True):
            yield self._stretch(part, bool(gaps[start]))

    def inherit(self, other: "ZeroOrderHold", columns: Sequence[int]) -> None:
        """Go on from another model's hold. `columns` has each sensor's place there, or -1."""
        if other.step is not None:
            self.step, self.time = other.step, other.time
            self._value = np.append(other._value, np.nan)[columns]
            self._read_at = np.append(other._read_at, 0)[columns]
            self._good_at = np.append(other._good_at, other.step)[columns]
            self._shaky = np.append(other._shaky, False)[columns]

    def _stretch(self, given: Table, after_gap: bool) -> HeldSamples:
        assert self.step is not None
        first, last = given.item(0, STEP), given.item(-1, STEP)
        silence = self.silence_by(first) if after_gap else None
        start = first if after_gap else self.step + 1
        skipped = start - self.step - 1
        steps = np.arange(start, last + 1)
        heard = None
        rows = given
        if len(steps) > len(given):
            heard = np.isin(steps, given[:, STEP])
            rows = np.full((len(steps), given.shape[1]), ABSENT)
            rows[:, STEP], rows[:, BREAK] = steps, 0
            rows[heard] = given
            offsets = np.append(self.time - self.step * self._period, given[:, TIME])
            offsets[1:] -= given[:, STEP] * self._period
            rows[~heard, TIME] = (offsets[np.cumsum(heard)] + steps * self._period)[~heard]
        rows[0, BREAK] = after_gap

        cells, step = rows[:, FIRST:], steps[:, None]
        present = cells != ABSENT
        fresh = np.isfinite(cells)
        read_at = _newest(step, present, self._read_at)
        value = _carried(cells, present, self._value)
        cells[:] = np.where(step - read_at <= self._hold, value, np.nan)

        good = fresh | (self._stands & np.isfinite(cells))
        good_at = _newest(step, good, self._good_at)
        # One reading does not end a regular sensor's silence, or a slow one would flap.
        before = np.vstack([self._good_at, good_at[:-1]]) if len(rows) > 1 else self._good_at
        shaky = _carried((step - 1 - before > self.stale) & self._unheld, good, self._shaky)
        ages = step - good_at
        silent = (ages > self.stale) | shaky

        self.step, self.time = last, rows.item(-1, TIME)
        self._value, self._read_at = value[-1].copy(), read_at[-1].copy()
        self._good_at, self._shaky = good_at[-1].copy(), shaky[-1].copy()
        self._all_well = False not in fresh[-1].tolist() and True not in silent[-1].tolist()
        if not np.count_nonzero(silent):
            return HeldSamples(rows, after_gap, skipped, silence, heard=heard, fresh=fresh)
        return HeldSamples(rows, after_gap, skipped, silence, silent, heard, ages, fresh)


def _carried(cells: NDArray[Any], known: Mask, before: NDArray[Any]) -> NDArray[Any]:
    """Return, for each cell, the last known one at or above it in its column."""
    if len(cells) == 1:
        return np.where(known, cells, before)
    index = np.maximum.accumulate(np.where(known, np.arange(1, len(cells) + 1)[:, None], 0), axis=0)
    return np.take_along_axis(np.vstack([before, cells]), index, axis=0)


def _newest(steps: Table, known: Mask, before: Table) -> Table:
    """Return, for each cell, the step of the last known one at or above it in its column."""
    found = np.where(known, steps, before)
    return found if len(found) == 1 else np.maximum.accumulate(found, axis=0)
