"""Which sensor an alarm is about, and since when."""

import numpy as np

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.judging.findings import KINDS
from hankelwatch_detector.repeats import TICK

_SHARPNESS = 6
"""Evidence is raised to this power, since a lie in one sensor also shows in its neighbours."""
_STUCK = 4
"""Equal readings in a row that point to a sensor which never stood still while learning."""
_CERTAIN = 10.0
"""How many times the rest of the evidence a freeze or a replay weighs."""


class Blame:
    """Weighs the evidence against each sensor."""

    def __init__(self, baseline: Baseline) -> None:
        width = len(baseline.centre)
        self._per_lasting = 1 / baseline.lasting_limits[:, None]
        limits = baseline.sudden_limits / np.repeat([1.5, 1], width)
        self._per_sudden = 1 / limits
        self._restless = baseline.still_limits < TICK

    def weights(self, averages: Array, evidence: Array, recent: Array) -> Array:
        """Return (n, kinds, p) weights. `recent` are the n samples, after a tick of earlier ones."""
        count, width = len(evidence), recent.shape[1]
        power = np.sum(np.abs(averages * self._per_lasting) ** _SHARPNESS, axis=0)
        power[:, : 2 * width] += np.abs(evidence[:, : 2 * width] * self._per_sudden) ** _SHARPNESS
        weights = np.zeros((count, len(KINDS), width))
        weights[:, 0] = power[:, :width] + power[:, width : 2 * width]
        weights[:, 1] = power[:, 2 * width :]
        stuck = np.broadcast_to(self._restless, (count, width))
        for age in range(1, _STUCK):
            stuck = stuck & (recent[TICK:] == recent[TICK - age : -age])
        weights[:, 2] = stuck * _CERTAIN * power.sum(axis=1)[:, None]
        return weights

    @staticmethod
    def add_repeats(weights: Array, flags: Array) -> None:
        """Add the frozen and the replayed sensors to one sample's weights."""
        weights[2:] += (flags > 0) * _CERTAIN * (1 + weights[:2].sum())


def onset_of(evidence: Array, column: int) -> int:
    """Return how many rows before the last one a column's mean most likely changed."""
    sums = np.cumsum(evidence[::-1, column])
    return int(np.argmax(sums**2 / np.arange(1, len(sums) + 1)))
