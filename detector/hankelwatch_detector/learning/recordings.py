"""Recordings as they come, made fit to learn from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Index, Mask, tamed
from hankelwatch_detector.counters import increments, is_counter
from hankelwatch_detector.errors import DataError

CHUNK_READINGS = 250_000
"""Readings handled at once, which bounds the memory of a fit."""
CONSTANT = 1e-12
"""A sensor that varies by less than this share of its value is constant: the rest is arithmetic."""
STEADY_COUNT = 1e-5
"""The same for a counter's increments, which inherit the rounding of its far larger total."""
CONSTANT_SCALE = 1e-3
"""The scale given to a constant sensor, as a share of its value, so that any real change shows."""
WILD_SHARE = 0.01
"""At most this share of a sensor's readings can be wild. More would be its habit."""
WILD_GAP = 2.5
"""Wild spikes are this many times the largest of the others."""
WILD_RANGES = 10.0
"""So is any reading that lies this many times the usual range outside it."""


def samples_needed(sensor_count: int) -> int:
    """Return the fewest samples that `fit` accepts. Ten times as many give a far keener model."""
    return max(60, 3 * sensor_count + 20)


@dataclass(frozen=True)
class Stream:
    """Standardised recordings, end to end, with an empty row before each."""

    values: NDArray[np.float32]
    counters: Mask
    centre: Array
    scale: Array
    constant: Mask
    wild: Index
    """How many of each sensor's readings were set aside."""

    def ends(self, window: int) -> Index:
        """Return the rows that end a window in which nothing is missing."""
        rows = np.arange(len(self.values))
        last_hole = np.maximum.accumulate(rows * np.isnan(self.values.sum(axis=1)))
        return np.flatnonzero(rows - last_hole > window)

    def windows(self, ends: Index, window: int) -> Iterator[Array]:
        """Yield the windows that end at these rows, some at a time."""
        lags = np.arange(-window, 1)
        size = 1 + CHUNK_READINGS // (len(lags) * len(self.centre))
        for start in range(0, len(ends), size):
            rows = ends[start : start + size, None] + lags
            yield self.values[rows].reshape(len(rows), -1).astype(float)

    def fill_holes(self) -> None:
        """Interpolate the missing readings of every row that has some others."""
        heard = ~np.isnan(self.values).all(axis=1)
        for column in self.values.T:
            known = np.flatnonzero(~np.isnan(column))
            wanted = np.flatnonzero(np.isnan(column) & heard)
            column[wanted] = np.interp(wanted, known, column[known])


def readings_of(parts: Sequence[Array], sensor: int, counter: bool = False) -> Array:
    """Return one sensor's readings, or its increments, laid out as in a `Stream`."""
    readings = tamed(np.concatenate([np.append(np.nan, part[:, sensor]) for part in parts]))
    return np.append(np.nan, increments(readings)) if counter else readings


def standardise(parts: Sequence[Array], sensors: Sequence[str], judged: Mask) -> Stream:
    """Return the recordings with counters differenced and wild readings taken out."""
    width = len(sensors)
    values = np.empty((sum(map(len, parts)) + len(parts), width), np.float32)
    counters, constant = np.zeros((2, width), bool)
    centre, scale = np.zeros((2, width))
    wild = np.zeros(width, np.intp)
    for i, name in enumerate(sensors):
        readings = readings_of(parts, i)
        if np.isnan(readings).all():
            raise DataError(f"{name!r} has no usable reading: leave it out")
        wild[i] = _drop_wild(readings) if judged[i] else 0
        counters[i] = judged[i] and is_counter(readings)
        if counters[i]:
            readings = np.append(np.nan, increments(readings))
            wild[i] += _drop_wild(readings)
        centre[i], scale[i] = np.nanmean(readings), np.nanstd(readings)
        least = (STEADY_COUNT if counters[i] else CONSTANT) * abs(centre[i])
        constant[i] = scale[i] <= max(least, 1e-30)
        if constant[i]:
            scale[i] = max(CONSTANT_SCALE * abs(centre[i]), 1e-9)
            scale[i] *= 100 if counters[i] else 1
        values[:, i] = (readings - centre[i]) / scale[i]
    return Stream(values, counters, centre, scale, constant, wild)


def _drop_wild(readings: Array) -> int:
    """Mark as missing the few readings that are far beyond all the others, and count them."""
    rows = np.flatnonzero(~np.isnan(readings))
    values = readings[rows]
    few = max(3, int(WILD_SHARE * len(values)))
    if len(values) < 10 * few:
        return 0
    low, high = np.partition(values, (few, -few - 1))[[few, -few - 1]]
    beyond = np.maximum(low - values, values - high)
    wild = (beyond > WILD_RANGES * (high - low)) & (high > low)

    around = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "reflect"), 5)
    spikes = np.abs(values - np.sort(around, axis=1)[:, 2])
    largest = np.sort(spikes)[: -few - 2 : -1]
    gaps = np.flatnonzero((largest[:-1] > WILD_GAP * largest[1:]) & (largest[1:] > 0))
    if len(gaps):
        usual = values[spikes < largest[gaps[-1]]]
        wild |= np.maximum(usual.min() - values, values - usual.max()) > largest[gaps[-1] + 1]
    readings[rows[wild]] = np.nan
    return int(wild.sum())
