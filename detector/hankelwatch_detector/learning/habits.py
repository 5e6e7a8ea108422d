"""How each sensor holds and repeats its readings when nothing is wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hankelwatch_detector.arrays import Array, Mask
from hankelwatch_detector.learning.recordings import readings_of
from hankelwatch_detector.repeats import (
    SLOTS,
    STRETCH,
    TICK,
    Prints,
    fingerprints,
    is_noise,
)

STILL_MARGIN = 6.0
"""A sensor is frozen once it has stood still for this many times its longest in learning."""
LEAST_CHANGES = 20
"""With fewer changes than this, how long a sensor may rest is not known."""
LEAST_LEVELS = 5
"""A sensor with fewer values than this is a switch, and not a slow analyser."""
BRIEF_RUNS = 0.1
"""A slow analyser holds less than this share of its readings for only one sample."""
KEPT_PRINTS = SLOTS // 4
"""Fingerprints of the newest learning data to keep. Of older ticks, one each is kept."""


@dataclass(frozen=True)
class Habits:
    """One entry for each sensor."""

    longest_still: Array
    changes: Array
    hold: Array
    """The mean samples between the updates of a slow analyser; 1 for other sensors."""

    @property
    def still_limits(self) -> Array:
        return np.where(self.changes >= LEAST_CHANGES, STILL_MARGIN * self.longest_still, np.inf)


def habits_of(parts: Sequence[Array], counters: Mask) -> Habits:
    """Measure the runs of equal readings."""
    longest, changes, hold = np.ones((3, len(counters)))
    for i, counter in enumerate(counters):
        readings = readings_of(parts, i, counter)
        readings = readings[~np.isnan(readings)]
        starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
        runs = np.diff(starts, append=len(readings))
        longest[i], changes[i] = runs.max(initial=0), len(runs) - 1
        if (
            np.sum(runs == 1) < BRIEF_RUNS * len(runs)
            and len(np.unique(readings[starts])) >= LEAST_LEVELS
        ):
            hold[i] = runs.mean()
    return Habits(longest, changes, hold)


def repeats_of(parts: Sequence[Array], counters: Mask, scale: Array) -> tuple[Mask, Prints]:
    """Return which sensors never repeated a stretch, and (2, k) fingerprints to remember."""
    unrepeating = np.ones(len(counters), bool)
    kept = [np.zeros((2, 0), np.uint32)]
    ends = np.arange(0, sum(map(len, parts)) + len(parts) - STRETCH, TICK)
    lacking = np.ones(len(ends), bool)
    newest = np.arange(len(ends))[::-1] < KEPT_PRINTS // len(counters)
    for i, counter in enumerate(counters if len(ends) else ()):
        readings = readings_of(parts, i, counter)
        slots, checks = (hashes[:, 0] for hashes in fingerprints(readings[:, None]))
        stretches = readings[ends + np.arange(1, STRETCH + 1)[:, None]]
        noise = is_noise(stretches, scale[i])
        hashes = slots.astype(np.int64) << 32 | checks
        known, stored = np.sort(hashes), hashes[ends[noise]]
        copies = np.searchsorted(known, stored, "right") - np.searchsorted(known, stored)
        unrepeating[i] = not (copies > 1).any()
        if unrepeating[i]:
            chosen = ends[noise & (lacking | newest)]
            kept.append(np.array([slots[chosen], checks[chosen]]))
            lacking &= ~noise
    return unrepeating, np.hstack(kept)
