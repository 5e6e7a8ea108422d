"""How each sensor holds and repeats its readings when nothing is wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hankelwatch_detector.arrays import Array, Mask, tamed
from hankelwatch_detector.learning.recordings import readings_of
from hankelwatch_detector.repeats import (
    LONGEST,
    SLOTS,
    STRETCH,
    TICK,
    Prints,
    fingerprints,
    is_noise,
)

STILL_MARGIN = 4.0
"""A sensor is frozen once it has stood still for this many times its longest in learning."""
LEAST_CHANGES = 20
"""With fewer changes than this, how long a sensor may rest is not known."""
LEAST_LEVELS = 5
"""A sensor with fewer values than this is a switch, and not a slow analyser."""
CHECKED_ROWS = 50_000
"""Rows searched for a sensor's own repeats. A longer period would outlast the detector's memory."""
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
        if np.mean(runs == 1) < 0.1 and len(np.unique(readings[starts])) >= LEAST_LEVELS:
            hold[i] = runs.mean()
    return Habits(longest, changes, hold)


def repeats_of(parts: Sequence[Array], counters: Mask, scale: Array) -> tuple[Mask, Prints]:
    """Return which sensors never repeated a stretch, and (2, k) fingerprints to remember."""
    width = len(counters)
    ticks = sum(map(len, parts)) // TICK
    kept, seen = [np.zeros((3, 0), np.uint32)], 0
    repeating = np.zeros(width, bool)
    known = np.zeros(0, np.uint64)
    size = (LONGEST - STRETCH) // TICK * TICK
    every, stored = [np.zeros((0, width), np.uint64)], [np.zeros((0, width), np.uint64)]
    for part in parts:
        for start in range(1, len(part) - STRETCH - TICK + 1, size):
            block = tamed(part[start - 1 : start + STRETCH + size])
            rows = np.where(counters, block[1:] - block[:-1], block[1:]).copy(order="C")
            slots, checks = fingerprints(rows)
            ends = np.arange(TICK - 1, len(slots), TICK)
            stretches = rows[ends + np.arange(1, STRETCH + 1)[:, None]].reshape(STRETCH, -1)
            noise = is_noise(stretches, np.tile(scale, len(ends))).reshape(-1, width)
            if seen * TICK < CHECKED_ROWS:
                hashes = slots.astype(np.uint64) << np.uint64(32) | checks
                every.append(hashes)
                stored.append(hashes[ends] * noise)
            seen += len(ends)
            if (ticks - seen) * width > KEPT_PRINTS:
                noise &= np.cumsum(noise, axis=1) == 1
            sensors = np.nonzero(noise)[1]
            kept.append(np.array([slots[ends][noise], checks[ends][noise], sensors], np.uint32))
    for i in range(width):
        known = np.sort(np.concatenate([hashes[:, i] for hashes in every]))
        wanted = np.concatenate([hashes[:, i] for hashes in stored])
        wanted = wanted[wanted > 0]
        counts = np.searchsorted(known, wanted, "right") - np.searchsorted(known, wanted)
        repeating[i] = (counts > 1).any()
    prints = np.hstack(kept)
    return ~repeating, prints[:2, ~repeating[prints[2]]].copy()
