"""Readings that stand still or repeat. Both are easy to predict, so no residual shows them."""

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Mask

Prints = NDArray[np.uint32]

TICK = 16
"""Samples between two looks. Looking at each sample would cost more than all the rest."""
STRETCH = 24
"""Samples in a fingerprint: with `_VARIETY`, too many to repeat by chance in years."""
SLOTS = 1 << 15
"""Fingerprints remembered, for all sensors together. New ones displace old ones at random."""
LONGEST = 256
"""The most rows that can be fingerprinted at once."""
_VARIETY = 8
"""A stretch is noise, and so cannot recur, if it bends by this many different amounts..."""
_WIGGLES = 5
"""...and changes the way that it bends this often."""

_BASE = 0x9E3779B97F4A7C15
_POWERS, _INVERSES = (
    np.array([pow(_BASE, sign * k, 1 << 64) for k in range(1, LONGEST + 1)], np.uint64)[:, None]
    for sign in (1, -1)
)
_HALF = np.uint64(32)
_SLOT_BITS = np.uint64(64 - SLOTS.bit_length() + 1)


def fingerprints(rows: Array) -> tuple[NDArray[np.intp], Prints]:
    """Return a slot and a check, each (n, p), for the stretches that end at rows[STRETCH:].

    This is a polynomial hash in integers, so it does not depend on where the rows begin.
    """
    words = rows.view(np.uint64)
    sums = np.cumsum((words ^ (words >> _HALF)) * _POWERS[: len(rows)], axis=0)
    hashes = (sums[STRETCH:] - sums[:-STRETCH]) * _INVERSES[: len(rows) - STRETCH]
    hashes += _POWERS[np.arange(rows.shape[1]) % LONGEST, 0]
    return (hashes >> _SLOT_BITS).view(np.intp), (hashes ^ (hashes >> _HALF)).astype(np.uint32)


def is_noise(stretches: Array, scale: Array) -> Mask:
    """Say which columns of a (STRETCH, k) array are too irregular to recur by themselves."""
    bends = np.round(np.diff(stretches, 2, axis=0) / scale, 6)
    variety = 1 + np.sum(np.diff(np.sort(bends, axis=0), axis=0) > 0, axis=0)
    wiggles = np.sum(bends[1:] * bends[:-1] < 0, axis=0)
    noise: Mask = (variety >= _VARIETY) & (wiggles >= _WIGGLES)
    return noise


def still_values(rows: Array) -> Array:
    """Return for each tick the one value that each sensor read throughout, or NaN."""
    ticks = rows.reshape(-1, TICK, rows.shape[1])
    highest = np.fmax.reduce(ticks, axis=1)
    still = highest == np.fmin.reduce(ticks, axis=1)
    if still.any():
        still &= np.isnan(ticks).sum(axis=1) <= TICK // 4
    return np.where(still, highest, np.nan)
