"""Counts, for each sensor, the readings that were due and got no verdict.

The count is a one-sided CUSUM (Page, "Continuous Inspection Schemes", 1954). Each step adds two
thirds of the readings that it should bring, each judged reading takes one off, and a reading that
was left out for its date adds one. So however readings are lost, a sensor passes the limit if,
over any stretch of time, its judged readings fall that far short of two thirds of those due.
"""

import math
from collections.abc import Sequence

import numpy as np

from hankelwatch.pipeline.align.cadence import LEFT_OUT, Cadence
from hankelwatch.pipeline.align.hold import HeldSamples
from hankelwatch.pipeline.samples import FIRST, Mask, Table
from hankelwatch.pipeline.state import Saved

SHARE = 2 / 3
LIMIT = 20
"""Readings, beside those of one warm-up. At 20% random loss, chance passes it once in 10⁹ steps."""
_FADE = 0.99
"""The exported ratio remembers about a hundred steps."""


class Coverage:
    _shortfall: Saved[Table]
    _thin: Saved[Mask]

    def __init__(self, cadences: Sequence[Cadence], warm_up: int) -> None:
        self._shortfall, self._thin = np.zeros(len(cadences)), np.zeros(len(cadences), bool)
        self._warm_up = warm_up
        self._missed = 0.0
        self._settled = False
        self.expect(cadences)

    def expect(self, cadences: Sequence[Cadence]) -> None:
        # A sensor with no fixed interval counts as read at each step at which its value stands.
        self._irregular = np.array([cadence.rate == 0 for cadence in cadences])
        due = np.array([0.0 if c == LEFT_OUT else c.rate or 1.0 for c in cadences], float)
        self._owed, self._limit = SHARE * due, LIMIT + self._warm_up * due
        self._weights = np.divide(1, due * np.count_nonzero(due), out=0 * due, where=due > 0)
        """What one reading adds to the share of a sample's that were judged."""
        self._stale = np.array([cadence.stale for cadence in cadences])

    def ratio(self, quiet_steps: float = 0) -> float:
        """Return the share of the readings due lately that were judged."""
        return min(1.0, max(0.0, 1 - self._missed)) * math.pow(_FADE, quiet_steps)

    def note_all_judged(self, count: int) -> bool:
        """Take the short way for samples that lack nothing, if no sensor has ground to make up."""
        if self._settled:
            self._missed *= _FADE**count
        return self._settled

    def count(self, stretch: HeldSamples, judged: Mask, refused: Mask | None) -> Mask | None:
        """Return (samples, sensors): which sensors are too thinly judged, or None if none is."""
        got = np.isfinite(stretch.rows[:, FIRST:]) & judged[:, None]
        if stretch.fresh is not None:
            got &= stretch.fresh | self._irregular
        changes = self._owed - got
        if refused is not None:
            changes += refused & (self._owed > 0)
        if stretch.silent is not None:
            # An alert tells of a silence already. Only the steps that led up to it count.
            changes[stretch.silent] = 0
        if stretch.skipped:
            changes[0] += self._owed * np.minimum(stretch.skipped, self._stale)
            self._missed = 1 - (1 - self._missed) * _FADE**stretch.skipped
        for share in got.dot(self._weights).tolist():
            self._missed += (1 - _FADE) * (1 - share - self._missed)

        sums = self._shortfall + (changes.cumsum(axis=0) if len(got) > 1 else changes)
        lowest = np.minimum.accumulate(sums, axis=0) if len(got) > 1 else sums
        shortfalls, thin = sums - np.minimum(0, lowest), None
        if np.count_nonzero((shortfalls > self._limit) | self._thin):
            thin = np.array([self._step(change) for change in changes])
        else:
            self._shortfall = shortfalls[-1].copy()
        self._settled = not np.count_nonzero(self._shortfall)
        return thin

    def _step(self, change: Table) -> Mask:
        shortfall, limit = self._shortfall + change, self._limit
        if np.count_nonzero((shortfall > limit) & ~self._thin):
            # Those that are half way are named with it, and not each in an alert of its own.
            self._thin = self._thin | (shortfall > limit / 2)
        self._shortfall = np.minimum(np.maximum(shortfall, 0), limit)
        self._thin = np.where(self._shortfall > 0, self._thin, False)
        return self._thin
