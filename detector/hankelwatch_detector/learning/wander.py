"""How far each sensor's level is pinned down by the learning data."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hankelwatch_detector.arrays import Array, Mask
from hankelwatch_detector.learning.covariance import Folds
from hankelwatch_detector.learning.recordings import Stream

SETTLED = 30.0
"""A level that swung this often may yet move by its deviation; one that swung less, by more."""
DRIFTING = 17.0
"""A level that swung fewer times than this was drifting."""
STEEPNESS = 6
"""One that swung more counts as drifting by the ratio of the two, to this power."""
UNSETTLED = 0.2
"""A plant is wholly unsettled if this share of its sensors was drifting."""
MOST_WANDER = 100.0
"""Beyond this many deviations the level is as good as ignored."""
_POINTS = 4000
"""Longer series are averaged down to this many points, since only slow swings matter."""
_UNCORRELATED = 0.05
"""The autocorrelation is summed until it first falls below this; the rest is its own noise."""


def size_and_swings(chunks: Iterable[Array], count: int) -> tuple[Array, Array]:
    """Return each column's root mean square, and how many independent values it is worth."""
    stride = -(-count // _POINTS)
    sums, squares, seen = np.zeros(0), np.zeros(0), 0
    for chunk in chunks:
        if not seen:
            sums = np.zeros((-(-count // stride), chunk.shape[1]))
            squares = np.zeros(chunk.shape[1])
        points, starts = np.unique((seen + np.arange(len(chunk))) // stride, return_index=True)
        sums[points] += np.add.reduceat(chunk, starts)
        squares += np.sum(chunk**2, axis=0)
        seen += len(chunk)
    mean = sums.sum(axis=0) / count
    series = sums[: count // stride] / stride - mean
    long_run = np.array([_long_run_variance(column) for column in series.T]) * stride
    variance = squares / count - mean**2
    swings = np.where(long_run > 1e-20, count * variance / np.maximum(long_run, 1e-20), count)
    return np.sqrt(squares / count), swings.clip(1, count)


def _long_run_variance(series: Array) -> float:
    power = np.abs(np.fft.rfft(series, 2 * len(series))) ** 2
    covariances = np.fft.irfft(power)[: len(series) // 2] / len(series)
    counted = np.cumprod(covariances > _UNCORRELATED * covariances[0])
    return float(2 * covariances @ counted - covariances[0])


@dataclass(frozen=True)
class Wander:
    """One entry for each sensor."""

    reach: Array
    """How far, in deviations, its level may move without meaning anything."""
    drift: Array
    """From 0 if its level was settled to 1 if it was drifting all through the learning data."""
    swings: Array
    """How often its own readings swung to and fro."""
    unsettled: float
    """The same as `drift`, for the plant."""


def wander_of(stream: Stream, folds: Folds, moving: Mask) -> Wander:
    """Measure the wander. A level is settled if it swung often, or if its offset did."""
    width, count = len(moving), len(folds.ends)
    offsets = (chunk[:, width:] for chunk in folds.held_out(np.zeros(width)))
    size, offset_swings = size_and_swings(offsets, count)
    _, own_swings = size_and_swings(stream.windows(folds.ends, 0), count)
    swings = np.maximum(offset_swings, own_swings)
    reach = np.minimum(size * (SETTLED / swings) ** 2, MOST_WANDER) * moving
    drift = np.minimum(1, (DRIFTING / swings) ** STEEPNESS) * moving
    return Wander(reach, drift, own_swings, min(1, drift.sum() / max(moving.sum(), 1) / UNSETTLED))
