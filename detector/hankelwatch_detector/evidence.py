"""The statistics that are held against limits.

Each tick of 8 samples is summarised by four *signals* for each sensor: the interquartile mean of
its innovations, of its offsets and of its readings, and the logarithm of the spread of its
innovations. Medians of three are then taken three times over, for 3, 9 and 27 ticks: the remedian
of Rousseeuw and Bassett (1990), which no spike can move. Every statistic is a function of the last
`REACH` ticks alone, so it can be worked out again with other sensors set aside.
"""

import math
from typing import NamedTuple

import numpy as np

from hankelwatch_detector.arrays import Array, Singles

TICK = 8
REACH = 39
INNOVATION, OFFSET, LEVEL, NOISE = range(4)

TESTS = (
    "sudden innovation",
    "sudden offset",
    "quick offset",
    "quick level",
    "slow offset",
    "slow level",
    "steady offset",
    "range",
    "noise",
    "spread",
)
"""The first two judge each sample against the median of the last 9 ticks. The others judge each
tick: *quick* is 3 ticks against the 9 before, *slow* is 9 against 27 before those, and the rest
are 9 ticks against what was learned."""
QUICK, SLOW, STEADY, RANGE, LOUD, SPREAD = 2, 4, 6, 7, 8, 9
"""Places in `TESTS`. After each of the first three comes the same test of the level."""
STEP_TESTS = np.array([INNOVATION, *range(QUICK, STEADY + 1)])
"""The tests whose statistic a lasting step moves by its own size."""
SPANS = TICK * np.array([1 / TICK] * 2 + [3] * 2 + [9] * 6)
"""The samples that each test weighs."""
QUICK_LAG, SLOW_LAG = 6 * TICK, 21 * TICK
"""Samples from the middle of a test's reference to the middle of what it judges."""

_TAIL = 18
_SUMMARY = np.array([[0, 0, 1, 1, 1, 1, 0, 0], [0, -1, -1, 0, 0, 1, 1, 0]], np.float32) / 4


class Ticks(NamedTuple):
    """What the k ticks that some samples completed show."""

    values: Singles
    """(k, tests, p) The first two are left for the samples' own tests, and are zero."""
    trust: Singles | None
    """The same shape: below 1 where a statistic rests on fewer ticks than it should."""
    medians: Singles
    """(4, _TAIL + k, signals, p): over 1, 3, 9 and 27 ticks, each ending with these k."""


class _Sheet:
    """The arrays in which k ticks are worked out, and named parts of them.

    A stream keeps the sheet for one tick, since slicing would cost as much as the arithmetic.
    """

    def __init__(self, count: int, width: int) -> None:
        by_tick = np.full((_TAIL + count, 4, 4, width), np.nan, np.float32)
        self.earlier, self.latest = by_tick[:_TAIL].reshape(-1), by_tick[count:].reshape(-1)
        self.medians = one, three, nine, all_27 = by_tick.swapaxes(0, 1)
        self.summary = np.empty((count, 2, 3 * width), np.float32)
        self.summed_means = self.summary[:, 0].reshape(count, NOISE, width)
        self.scatter = self.summary[:, 1, :width]
        self.means, self.noise = one[_TAIL:, :NOISE], one[_TAIL:, NOISE]
        self.cascade = [
            (
                short[_TAIL:],
                short[_TAIL - gap : -gap],
                short[_TAIL - 2 * gap : -2 * gap],
                long[_TAIL:],
            )
            for short, long, gap in ((one, three, 1), (three, nine, 3), (nine, all_27, 9))
        ]
        self.values = values = np.zeros((count, len(TESTS), width), np.float32)
        self.changes = [
            (
                new[_TAIL:, OFFSET:NOISE],
                old[_TAIL - lag : -lag, OFFSET:NOISE],
                values[:, at : at + 2],
            )
            for at, new, old, lag in ((QUICK, three, nine, 3), (SLOW, nine, all_27, 12))
        ]
        self.nines, self.steady = nine[_TAIL:, OFFSET:], values[:, STEADY:SPREAD]
        row, item = by_tick.strides[0], by_tick.itemsize
        first = (_TAIL - 8) * row + LEVEL * width * item
        self.runs: Singles = np.ndarray(
            (9, count, width), np.float32, by_tick, first, (row, row, item)
        )
        self.spread, self.reference = values[:, SPREAD], nine[-1, :LEVEL].reshape(-1)


class Statistics:
    """Works out one stream's statistics, from a whole tick on."""

    def __init__(self, floors: Array) -> None:
        self._width = width = floors.shape[1]
        self._noise_floor, self._spread_floor = floors.astype(np.float32)[:, None]
        self.pending = np.full((TICK, 3 * width), np.nan)
        """The residuals and readings of the tick that has begun, over those of the one before."""
        self.pending_rows = [(row[: 2 * width], row[2 * width :]) for row in self.pending]
        self.filled = 0
        self._last = _Sheet(1, width)
        self._known = np.zeros((REACH, 2, width), bool)
        self.whole = False
        """Whether no tick within reach is missing."""
        self.reference: Array = np.full(2 * width, np.nan)
        """(2p,) The recent innovations and offsets, from which a sudden one departs."""

    def push(
        self, residuals: Array, readings: Array | Singles
    ) -> tuple[Array | Singles, Ticks | None]:
        """Take n samples. Return the (n, 2p) references of each, and the ticks they complete."""
        filled, count = self.filled, len(readings)
        rows = np.empty((filled + count, 3 * self._width), np.float32)
        rows[:filled] = self.pending[:filled]
        rows[filled:, : 2 * self._width], rows[filled:, 2 * self._width :] = residuals, readings
        whole, self.filled = divmod(len(rows), TICK)
        if whole:
            self.pending[:] = rows[(whole - 1) * TICK : whole * TICK]
        self.pending[: self.filled] = rows[whole * TICK :]
        if not whole:
            return self.reference[None].repeat(count, axis=0), None
        rows = rows[: whole * TICK]
        ticks = self.close(rows.reshape(whole, TICK, -1), math.isnan(np.vdot(rows, rows)))
        references = ticks.medians[2, -whole - 1 :, :2].reshape(whole + 1, -1)
        return references.repeat(TICK, axis=0)[filled : filled + count], ticks

    def close(self, ticks: Singles, holed: bool) -> Ticks:
        """Take whole (k, TICK, 3p) ticks, and overwrite them. The result lasts until the next."""
        ticks.sort(axis=1)
        last = self._last
        sheet = last if len(ticks) == 1 else _Sheet(len(ticks), self._width)
        sheet.earlier[:] = last.latest
        np.matmul(_SUMMARY, _stretched(ticks) if holed else ticks, sheet.summary)
        sheet.means[:] = sheet.summed_means
        np.log(sheet.scatter + self._noise_floor, out=sheet.noise)
        trust = self._trust(sheet.medians[0, _TAIL:]) if holed or not self.whole else None
        median = _median if trust is None else _median_of_known
        for three_and_median in sheet.cascade:
            median(*three_and_median)
        for new, old, change in sheet.changes:
            np.subtract(new, old, out=change)
        sheet.steady[:] = sheet.nines
        spread = np.maximum.reduce(sheet.runs) - np.minimum.reduce(sheet.runs)
        np.negative(np.log(spread + self._spread_floor), out=sheet.spread)
        if sheet is not last:
            last.latest[:] = sheet.latest
        self.reference = last.reference.astype(float)
        return Ticks(sheet.values, trust, sheet.medians)

    def _trust(self, ticks: Singles) -> Singles:
        """Return each statistic's standard error with no tick missing, over what it is."""
        known = np.concatenate([self._known, ~np.isnan(ticks[:, OFFSET:NOISE])])
        self._known = known[-REACH:].copy()
        self.whole = bool(self._known.all())
        sums, count = np.cumsum(known, axis=0, dtype=np.float32), len(ticks)

        def within(span: int, lag: int) -> Singles:
            end = REACH - lag
            return (
                sums[end : end + count] - sums[end - span : end - span + count] + np.float32(1e-9)
            )

        trust = np.ones((count, len(TESTS), self._width), np.float32)
        for test, new, old, lag in ((QUICK, 3, 9, 3), (SLOW, 9, 27, 12)):
            ratio = (1 / new + 1 / old) / (1 / within(new, 0) + 1 / within(old, lag))
            trust[:, test : test + 2] = np.sqrt(ratio)
        known_share = within(9, 0) / 9
        trust[:, STEADY:LOUD] = np.sqrt(known_share)
        # The first innovations after a gap rest on part of a window, and are larger.
        trust[:, LOUD] = known_share[:, 0]
        return trust


def _stretched(ticks: Singles) -> Singles:
    """Spread the known values of sorted ticks over their holes, if at least half are known."""
    known = TICK - np.isnan(ticks).sum(axis=1, keepdims=True)
    places = (2 * np.arange(TICK)[:, None] + 1) * known // (2 * TICK)
    return np.take_along_axis(ticks, np.where(2 * known < TICK, TICK - 1, places), axis=1)


def _median(a: Singles, b: Singles, c: Singles, out: Singles) -> None:
    np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c), out=out)


def _median_of_known(a: Singles, b: Singles, c: Singles, out: Singles) -> None:
    _median(a, b, c, out)
    middle = (np.fmin(np.fmin(a, b), c) + np.fmax(np.fmax(a, b), c)) / 2
    np.copyto(out, middle, where=np.isnan(out))
