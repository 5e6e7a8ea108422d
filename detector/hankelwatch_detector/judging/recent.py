"""The recent samples of a stream, and the centres that follow its drift."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import LARGEST, Array, tamed
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.counters import increments
from hankelwatch_detector.judging.findings import State

ROUND = 128
"""Whatever adapts does so between rounds of this many samples, however they are handed in."""
HISTORY = 160
"""Samples kept from before the round, in which to look for an onset. An even number of ticks."""


class Recent:
    """`rows` holds the history and then this round, with increments in place of counters."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._window = baseline, baseline.window
        self._counters = np.flatnonzero(baseline.counters)
        self._counts = np.full(len(self._counters), np.nan)
        self._written = HISTORY
        self.rows: Array = np.full((HISTORY + ROUND, len(baseline.centre)), np.nan)
        self.holes_until = HISTORY + self._window
        """Windows that end before this row may lack a reading."""
        self._flat = self.rows.reshape(-1)
        self._move_to(baseline.centre)

    @property
    def drift(self) -> float:
        baseline = self._baseline
        moved = np.abs(self._centre - baseline.centre) / baseline.scale
        shares = np.divide(moved, baseline.allowance, out=0 * moved, where=baseline.allowance > 0)
        return min(float(shares.max()), 1.0)

    def write(self, start: int, samples: Array) -> Array:
        """Store samples from row `start` on, and return a copy of them that is safe to use."""
        self._written = stop = start + len(samples)
        if np.vdot(samples, samples) < LARGEST:
            samples = samples.copy()
        else:
            samples, self.holes_until = tamed(samples), stop + self._window
        self.rows[start:stop] = samples
        if self._counters.size:
            counts = np.vstack([self._counts, samples[:, self._counters]])
            self.rows[start:stop, self._counters] = steps = increments(counts)
            self._counts = counts[-1]
            if np.isnan(steps).any():
                self.holes_until = stop + self._window
        return samples

    def centred(self, start: int, stop: int) -> Array:
        """Return these rows and the window before them, less the centres."""
        return self.rows[start - self._window : stop] - self._centre

    def window_at(self, row: int) -> Array:
        """Return the same for one row, flat."""
        end = (row + 1) * len(self._centre)
        return self._flat[end - len(self._centres) : end] - self._centres

    def forget(self) -> None:
        self.rows[:] = self._counts[:] = np.nan
        self.holes_until = self._written + self._window

    def follow(self, offsets: Array) -> None:
        """Move each centre a round's worth toward its offset, within its allowance."""
        baseline = self._baseline
        step = offsets * baseline.spread[len(offsets) :] * (ROUND / baseline.drift_time)
        moved = (self._centre - baseline.centre) / baseline.scale + step
        moved = np.maximum(np.minimum(moved, baseline.allowance), -baseline.allowance)
        self._move_to(baseline.centre + moved * baseline.scale)

    def _move_to(self, centre: Array) -> None:
        self._centre: Array = centre
        self._centres: Array = np.concatenate([centre] * (self._window + 1))

    def shift(self) -> None:
        """Make room for the next round."""
        self.rows[:HISTORY] = self.rows[ROUND:]
        self._written -= ROUND
        self.holes_until = max(self.holes_until - ROUND, 0)

    def snapshot(self) -> State:
        return {
            "rows": self.rows.copy(),
            "counts": self._counts.copy(),
            "centre": self._centre.copy(),
            "filled": np.array([self._written, self.holes_until]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.rows[:], self._counts = state["rows"], state["counts"].copy()
        self._move_to(state["centre"].copy())
        self._written, self.holes_until = state["filled"].tolist()
