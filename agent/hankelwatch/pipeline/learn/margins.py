"""Widens a provisional model's limits by as much as its data leave in doubt.

The detector sets its limits by what the learning data did. Two things are beyond those data:
events that are rarer than the data are long, and movements that are slower.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hankelwatch.pipeline.learn.spacing import BLOCK_CELLS, Part
from hankelwatch.pipeline.samples import Table
from hankelwatch_detector import Model

RARE, SLOW = 1 / 6, 1 / 2
"""Limits grow as a power of how much longer commissioning is than the data. RARE is how the
largest error grows with time where errors have the tail of Student's t with 6 degrees of freedom.
As far as the plant is drifting SLOW is added, which is how the range of a random walk grows."""
LEAST = 2.0
"""The least margin, which falls evenly to 1. Slow data have their first model when a good part of
commissioning is over, so RARE gives them little, but their plant has as much left to show."""
GROSS, GROSS_DRIFT = 4.0, 2.5
"""Deviations. No limit is widened so far that a step of the first would pass, unless the sensor
has hardly moved. Drift widens none beyond the second, and less so with time."""
PARTS = 8
"""What differs between the means of so many parts of the data counts as drift."""
UNSEEN = 0.25
"""A sensor that is coarse or interpolated can lie still, or on a line, for hours, and that says
nothing of how it moves. After n such samples, a step must be this over √n of its reading: 1% at
first. Each bend in the line lessens that."""
DIGITS, MOST_OF_READING = 1.5, 0.5
"""A sensor that lies still may also move by this many units of its last digit, within this share
of its reading: a switch that flips is still seen."""
_ROUNDING = 2e-6
"""Of a reading: what seven digits leave in the second differences of a straight line."""
_WIDEST = 1e6


class Spread(NamedTuple):
    """By sensor."""

    means: Table
    deviations: Table
    drift: Table
    """The share of the variance that lies between the parts of the data."""
    bends: Table
    """The readings that are not in line with their neighbours."""


def with_margins(model: Model, parts: Sequence[Part], share: float) -> Model:
    """`share` is the length of the model's data over that of commissioning."""
    if share >= 1:
        return model
    means, deviations, drift, bends = spread_of(parts)
    steps = np.maximum(model.smallest_steps, np.finfo(np.float32).tiny)
    rare = max(share**-RARE, 1 + (LEAST - 1) * (1 - share))
    # What drifts in one sensor is the state of the plant, which the others may yet show.
    slow = share ** -(RARE + SLOW * drift.max())
    widened = (
        np.minimum(rare, GROSS * deviations / steps),
        np.minimum(slow, GROSS_DRIFT * (1 - share) * deviations / steps),
        UNSEEN * np.abs(means) / (np.sqrt(model.samples) * (1 + bends) * steps),
        np.array([_flicker(readings) for readings in model.excerpt.T]) / steps,
    )
    margins = np.max(widened, axis=0).clip(1, _WIDEST)
    return replace(model, margins=tuple(margins.tolist()))


def _flicker(readings: Table) -> float:
    """Return how far a sensor that mostly lies still may move by its last digit alone."""
    still = np.abs(readings[1:][np.diff(readings) == 0].astype(float))
    if 2 * len(still) < len(readings):
        return 0.0
    for unit in 0.1 ** np.arange(7):
        if (np.abs(still - unit * np.rint(still / unit)) <= _ROUNDING * still).all():
            return float(min(DIGITS * unit, MOST_OF_READING * still.max()))
    return 0.0


def spread_of(parts: Sequence[Part]) -> Spread:
    width, length = parts[0].shape[1], sum(map(len, parts))
    counts, sums, squares = np.zeros((3, PARTS, width))
    bends = np.zeros(width)
    origin, done = np.full(width, np.nan), 0
    size = max(3, min(BLOCK_CELLS // width, length // (4 * PARTS)))
    for part in parts:
        for start in range(0, len(part), size):
            rows, which = part[start : start + size].clip(-1e100, 1e100), done * PARTS // length
            origin = np.where(np.isnan(origin), np.fmin.reduce(rows), origin)
            moved = np.nan_to_num(rows - origin)
            counts[which] += np.isfinite(rows).sum(axis=0)
            sums[which] += moved.sum(axis=0)
            squares[which] += np.square(moved).sum(axis=0)
            bends += (np.abs(np.diff(rows, 2, axis=0)) > _ROUNDING * np.abs(rows[1:-1])).sum(axis=0)
            done += len(rows)
    total = np.maximum(counts.sum(axis=0), 1)
    means = sums.sum(axis=0) / total
    variances = (squares.sum(axis=0) / total - means**2).clip(0)
    between = (sums**2 / np.maximum(counts, 1)).sum(axis=0) / total - means**2
    drift = np.divide(between, variances, out=np.zeros(width), where=variances > 0).clip(0, 1)
    return Spread(np.nan_to_num(origin) + means, np.sqrt(variances), drift, bends)
