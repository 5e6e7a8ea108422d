"""Counters, whose level means nothing: their increments are judged."""

import numpy as np

from hankelwatch_detector.arrays import Array

_LEAST_RISES = 2
"""One rise is a switch that was thrown."""
_RISES_PER_RESET = 20
"""A sensor that falls more often than this is no counter, however far it falls."""


def increments(counts: Array) -> Array:
    """Return the steps between rows. A fall to below half is a reset, and so a missing step."""
    steps = counts[1:] - counts[:-1]
    return np.where((steps < 0) & (2 * counts[1:] < counts[:-1]), np.nan, steps)


def is_counter(readings: Array) -> bool:
    """Say whether one sensor's readings only rise, but for rare resets."""
    steps = increments(readings)
    rises, resets = int(np.sum(steps > 0)), int(np.sum(readings[1:] < readings[:-1]))
    return bool(rises >= max(_LEAST_RISES, _RISES_PER_RESET * resets) and not (steps < 0).any())
