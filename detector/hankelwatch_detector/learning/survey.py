"""The first pass over the learning data: what kind of sensor each is, and a sample to scale by."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import LARGEST, Array, Mask, tamed
from hankelwatch_detector.conditioning import TURN, Scaling, held, is_reset, only_rise, wrapped
from hankelwatch_detector.errors import DataError, TooLittleDataError
from hankelwatch_detector.learning.recordings import Recordings, samples_needed
from hankelwatch_detector.replay_memory import landmarks_of
from hankelwatch_detector.tuning import TUNING

SAMPLE_READINGS = 250_000
STRETCH = 64
"""The sample has about that many readings, in evenly spread stretches of this many rows."""
LANDMARKS = 1024
FAR = 10.0
"""A reading is wild if it lies this many times the range of the others outside it."""
_USUAL_CODES = re.compile(r"-?(9{3,}(\.9+)?|3276[678]|6553[45]|214748364[78]|429496729[45])|-127")


@dataclass(frozen=True)
class Survey:
    """Arrays are (p,) unless they say otherwise."""

    samples: int
    """The rows that have a reading."""
    scaling: Scaling
    sample: Array
    """(n, p) Standardised stretches, with an empty row before each."""
    constant: Mask
    fences: Array
    """(2, p) A standardised reading outside these belongs to an upset."""
    wild: Mask
    resolution: Array
    """The smallest step between two readings, in deviations. Zero for a switch."""
    landmarks: NDArray[np.uint32]


def survey(recordings: Recordings, names: Sequence[str], judged: Mask, angles: Mask) -> Survey:
    """Read the recordings once, or twice if they turn out to hold a missing-value code."""
    codes = np.full(len(names), np.nan)
    tally = _Tally(recordings, codes)
    if tally.samples < (needed := samples_needed(len(names))):
        raise TooLittleDataError(
            f"{tally.samples} samples are too few to learn {len(names)} sensors from: "
            f"at least {needed} are needed",
            needed,
        )
    for name, first in zip(names, tally.first, strict=True):
        if np.isnan(first):
            raise DataError(f"{name!r} has no usable reading: leave it out")
    codes = np.array([_code(column) for column in tally.sample.T])
    if np.isfinite(codes).any():
        tally = _Tally(recordings, codes)

    counters = only_rise(tally.rises, tally.falls, tally.resets)
    counters &= judged & ~angles
    sample = tally.sample
    bearing = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(sample * angles)), axis=0)))
    turning = angles & (np.abs(wrapped(sample - bearing)) > TURN / 3).any(axis=0)
    centre, ones = bearing % TURN * (angles & ~turning), np.ones(len(names))
    scaling = Scaling(centre, ones, counters, counters & (tally.resets > 0), angles, turning, codes)
    moved = scaling.movement(sample, sample[0])
    firsts = np.where(scaling.differenced, 0, tally.first)
    fences = _fences(moved)
    centre, scale, resolution = np.array(list(map(measures_of, moved.clip(*fences).T, firsts))).T
    # A counter's increments inherit the rounding of its far larger total.
    constant = scale <= np.maximum(np.where(counters, 1e-5, 1e-12) * np.abs(centre), 1e-30)
    scale = np.where(
        constant, np.maximum(np.where(counters, 0.1, 1e-3) * np.abs(centre), 1e-9), scale
    )
    scaling = replace(scaling, centre=centre, scale=scale)
    sample = scaling.standardised(moved)
    wild = np.fmax.reduce(np.abs(sample)) > FAR
    return Survey(
        tally.samples,
        scaling,
        sample,
        constant,
        scaling.standardised(fences),
        wild,
        resolution / scale,
        tally.landmarks,
    )


class _Tally:
    def __init__(self, recordings: Recordings, codes: Array) -> None:
        width, length = recordings.width, recordings.length
        self.samples = 0
        self.rises, self.falls, self.resets = np.zeros((3, width))
        self.first = last = empty = np.full(width, np.nan)
        every = max(1, -(-length // max(SAMPLE_READINGS // width, 40 * width)))
        stride = max(1, -(-length // LANDMARKS))
        stretches, landmarks = [empty[None]], [np.zeros(0, np.uint32)]
        for start, first, given in recordings.pieces():
            rows = tamed(given)
            landmarks.append(landmarks_of(rows[-start % stride :: stride]))
            rows[rows == codes] = np.nan
            self.samples += int((~np.isnan(rows)).any(axis=1).sum())
            known = held(rows, empty if first else last)
            last, self.first = known[-1], np.where(np.isnan(self.first), known[-1], self.first)
            resets = is_reset(known[1:], known[:-1])
            self.rises += (known[1:] > known[:-1]).sum(axis=0)
            self.resets += resets.sum(axis=0)
            self.falls += ((known[1:] < known[:-1]) & ~resets).sum(axis=0)
            numbers = start + np.arange(len(rows))
            chosen = numbers // STRETCH % every == 0
            begins = (numbers % STRETCH == 0) & (every > 1) | (numbers == start) & first
            stretches.append(
                np.insert(rows[chosen], np.flatnonzero(begins[chosen]), np.nan, axis=0)
            )
        self.sample = np.concatenate(stretches)
        self.landmarks = np.concatenate(landmarks)


def _fences(sample: Array) -> Array:
    """Return (2, p) bounds: a whole range outside the range that three parts of the data reach."""
    parts = np.array_split(sample, TUNING.parts)
    low = np.sort([np.fmin.reduce(part, initial=np.inf) for part in parts], axis=0)[2]
    high = np.sort([np.fmax.reduce(part, initial=-np.inf) for part in parts], axis=0)[-3]
    known = high > low
    low, high = np.where(known, low, -LARGEST), np.where(known, high, LARGEST)
    return np.array([2 * low - high, 2 * high - low])


def _code(readings: Array) -> float:
    """Return an extreme reading that recurs exactly, and that no instrument would give, or NaN."""
    values, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    for end, rest in ((0, values[1:]), (-1, values[:-1])) if len(values) > 3 else ():
        value, gap = float(values[end]), np.abs(rest - values[end]).min() / np.ptp(rest)
        usual = _USUAL_CODES.fullmatch(f"{value:.12g}")
        if counts[end] > 1 and gap > (1 if usual else FAR**2) and value != 0:
            return value
    return np.nan


def measures_of(values: Array, otherwise: float) -> tuple[float, float, float]:
    """Return a sensor's mean and deviation, with wild readings pulled in, and its resolution."""
    values = values[~np.isnan(values)]
    if not len(values):
        return otherwise, 0, 0
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    if high > low:
        values = values.clip(2 * low - high, 2 * high - low)
    steps = np.diff(np.unique(values))
    return values.mean(), values.std(), float(np.median(steps)) if len(steps) > 1 else 0
