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
_VARIETY = 8
"""A stretch is noise, and so cannot recur, if it bends by this many different amounts..."""
_WIGGLES = 5
"""...and changes the way that it bends this often."""

_ODD = [np.array(n, np.uint32) for n in (0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D, 0x27D4EB2F)]
_FOLD = np.array(15, np.uint32)
_SLOT_SHIFT = np.array(33 - SLOTS.bit_length(), np.uint32)


def fingerprints(rows: Array) -> tuple[Prints, Prints]:
    """Return a slot and a check, each (n, p), for the stretches that end at rows[STRETCH:].

    They are hashes in integers, of a stretch's last third and of all of it. A sensor that is
    given another one's past is noticed too.
    """
    halves = rows[1:].view(np.uint32)
    hashes = halves[:, ::2] ^ halves[:, 1::2]
    hashes ^= hashes >> _FOLD
    for factor, gap in zip(_ODD, (1, 2, 4), strict=False):
        hashes = hashes[gap:] * factor + hashes[:-gap]
    last = hashes[16:] * _ODD[3]
    return last >> _SLOT_SHIFT, (last + hashes[8:-8]) * _ODD[3] + hashes[:-16]


def is_noise(stretches: Array, scale: Array) -> Mask:
    """Say which columns of a (STRETCH, k) array are too irregular to recur by themselves."""
    bends = np.round(np.diff(stretches, 2, axis=0) / scale, 6)
    variety = 1 + np.sum(np.diff(np.sort(bends, axis=0), axis=0) > 0, axis=0)
    wiggles = np.sum(bends[1:] * bends[:-1] < 0, axis=0)
    noise: Mask = (variety >= _VARIETY) & (wiggles >= _WIGGLES) & ~np.isnan(bends).any(axis=0)
    return noise


def still_values(rows: Array) -> Array:
    """Return for each tick the one value that each sensor read throughout, or NaN."""
    ticks = rows.reshape(-1, TICK, rows.shape[1])
    if np.count_nonzero(np.abs(ticks[:, 0] - ticks[:, -1]) > 0) == ticks[:, 0].size:
        return np.full(ticks[:, 0].shape, np.nan)
    highest = np.fmax.reduce(ticks, axis=1)
    still = highest == np.fmin.reduce(ticks, axis=1)
    if np.count_nonzero(still):
        still &= np.isnan(ticks).sum(axis=1) <= TICK // 4
    return np.where(still, highest, np.nan)
