"""Which sensor an alarm is about, and since when."""

from functools import cached_property

import numpy as np

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.evidence import LOUDEST
from hankelwatch_detector.judging.findings import KINDS
from hankelwatch_detector.repeats import TICK

_STEP_WEIGHT = 1.5
"""A step that fits outweighs an average of the same size, since it explains every sensor."""
_PLAIN = 100.0
"""Residuals are scaled down to this, which leaves no doubt, so that their powers stay finite."""
_STUCK = 4
"""Equal readings in a row that point to a sensor which never stood still while learning."""
_STUCK_WEIGHT = 100.0
"""They multiply the evidence against it by this, which settles any near tie."""
_CERTAIN = 10.0
"""How many times the rest of the evidence a freeze or a replay weighs."""


class Blame:
    """Weighs the evidence against each sensor."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline = baseline
        self.steps = np.zeros(len(baseline.centre))
        """For each sensor, the squared deviations by which a step in it stands out."""
        self._restless = baseline.still_limits < TICK

    def weights(self, averaged: Array, readings: Array) -> Array:
        """Return (n, kinds, p) weights for n samples, whose `readings` begin a tick earlier."""
        count, width = len(averaged), readings.shape[1]
        # A high power, since a lie in one sensor also shows in its neighbours.
        squares = np.square(averaged / self._baseline.usual)
        power = np.sum(squares * squares * squares, axis=1)
        power[:, :width] += (_STEP_WEIGHT * self.steps) ** 3
        weights = np.zeros((count, len(KINDS), width))
        weights[:, 0] = power[:, :width] + power[:, width : 2 * width]
        weights[:, 1] = power[:, 2 * width :]
        stuck = self._restless
        for age in range(1, _STUCK):
            stuck = stuck & (readings[TICK:] == readings[TICK - age : -age])
        weights[:, 2] = stuck * _STUCK_WEIGHT * (weights[:, 0] + weights[:, 1])
        return weights

    @staticmethod
    def add_repeats(weights: Array, flags: Array) -> None:
        """Add the frozen and the replayed sensors to one sample's weights."""
        weights[2:] += (flags > 0) * _CERTAIN * (1 + weights[:2].sum())

    def fit_steps(self, residuals: Array) -> None:
        """Find how well a step in each sensor, at its best onset, explains these rows.

        The averages say that something is wrong. This costlier test is sharper at saying what.
        """
        baseline, width = self._baseline, len(self._baseline.centre)
        shapes, sizes = self._step_shapes
        surprises = residuals[::-1, :width] / max(1, np.abs(residuals).max() / _PLAIN)
        weighted = surprises * baseline.spread[:width] * baseline.precision.diagonal()[-width:]
        fits = weighted @ shapes
        match, size = np.cumsum(fits[-1], axis=0), np.outer(1 + np.arange(len(weighted)), sizes[-1])
        for age in range(min(baseline.window, len(weighted))):
            match[age:] += (fits[age] - fits[-1])[: len(weighted) - age]
            size[age:] += sizes[age] - sizes[-1]
        self.steps = np.max(match**2 / size, axis=0) * baseline.judged

    @cached_property
    def _step_shapes(self) -> tuple[Array, Array]:
        """What a step in each sensor does to the prediction errors at each age, and how much."""
        width = len(self._baseline.centre)
        blocks = self._baseline.precision[-width:].reshape(width, -1, width)[:, ::-1].swapaxes(0, 1)
        pulls = np.cumsum(blocks, axis=0)
        shapes: Array = np.linalg.inv(blocks[0]) @ pulls
        return shapes, np.sum(shapes * pulls, axis=1)

    def age(self, residuals: Array, column: int) -> int:
        """Return how many rows before the last one a column of evidence most likely changed."""
        if (sensor := column - residuals.shape[1]) >= 0:
            loudness = np.minimum(np.abs(residuals[:, sensor]), LOUDEST)
            series = loudness - self._baseline.typical_noise[sensor]
        else:
            series = residuals[:, column]
        sums = np.cumsum(series[::-1])
        return int(np.argmax(sums**2 / np.arange(1, len(sums) + 1)))
