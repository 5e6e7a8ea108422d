"""Standardises a stream's readings, and keeps the recent ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import LARGEST, Array, Mask, Singles, tamed
from hankelwatch_detector.conditioning import FARTHEST, Scaling, held, is_reset
from hankelwatch_detector.evidence import REACH, TICK
from hankelwatch_detector.judging.findings import State

ROUND = 16 * TICK
"""The most samples that are taken at once."""
HISTORY = (REACH + 2) * TICK
"""Samples kept from before them: all that the statistics depend on, and a window."""


class Intake:
    """`rows` holds the history and then this round. Its first row is sample number `origin`."""

    def __init__(self, scaling: Scaling) -> None:
        self._scaling = scaling
        safe = (FARTHEST * scaling.scale - np.abs(scaling.centre)).clip(0, LARGEST).min()
        self.largest = float(safe**2 * scaling.plain)
        """Samples whose squares sum to less than this need only be shifted and scaled."""
        width = len(scaling.centre)
        self.rows: Singles = np.full((HISTORY + ROUND, width), np.nan, np.float32)
        self.now = 0
        """The samples that have been written."""
        self.origin = -HISTORY
        self.holed = 0
        """The last sample that may lack a reading lies before this one."""
        self._previous, self._counts = np.full((2, width), np.nan)
        self._coded = np.zeros(width)

    def write(self, samples: Array) -> tuple[Array, Mask | None]:
        """Store samples. Return a safe copy of them, and where counters fell, if any did."""
        scaling, fell = self._scaling, None
        self.now += len(samples)
        rows = self.between(self.now - len(samples), self.now)
        if np.vdot(samples, samples) < self.largest:
            rows[:] = (samples - scaling.centre) / scaling.scale
            return samples.copy(), None
        samples = self._decoded(tamed(samples))
        values = scaling.standardised(scaling.movement(samples, self._previous))
        rows[:], self._previous = values, samples[-1]
        if np.isnan(values).any():
            self.holed = self.now
        if scaling.counters.any():
            counts = held(samples, self._counts)
            self._counts = counts[-1]
            reset = scaling.resets & is_reset(counts[1:], counts[:-1])
            fell = scaling.counters & (counts[1:] < counts[:-1]) & ~reset
        return samples, fell if fell is not None and fell.any() else None

    def turn(self) -> None:
        """Make room for the next round, once this one is full."""
        self.rows[:HISTORY] = self.rows[ROUND:]
        self.origin += ROUND

    def _decoded(self, samples: Array) -> Array:
        """Take a learned code for a missing reading, unless it lasts: then it is judged."""
        coded = samples == self._scaling.codes
        if not coded.any():
            self._coded[:] = 0
            return samples
        runs = self._coded + np.cumsum(coded, axis=0)
        runs -= np.maximum.accumulate(runs * ~coded)
        self._coded = runs[-1]
        return np.where(coded & (runs <= HISTORY), np.nan, samples)

    def between(self, start: int, stop: int) -> Singles:
        """Return the standardised samples with these numbers."""
        return self.rows[start - self.origin : stop - self.origin]

    def forget(self) -> None:
        self.rows[:], self.holed = np.nan, self.now
        self._previous, self._counts = np.full((2, len(self._coded)), np.nan)

    def snapshot(self) -> State:
        return {
            "history": self.between(self.now - HISTORY, self.now).copy(),
            "latest": np.array([self._previous, self._counts, self._coded]),
            "now": np.array([self.now], np.int64),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.now = self.holed = int(state["now"][0])
        self.origin = self.now - self.now % ROUND - HISTORY
        self.rows[:] = np.nan
        self.between(self.now - HISTORY, self.now)[:] = state["history"]
        self._previous, self._counts, self._coded = state["latest"].copy()
