"""The normal behaviour of a plant with noise, as arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Baseline:
    """A plant's p sensors, the Hankel predictor that ties them, and the limits of its errors.

    A window is the past samples and the present one, standardised, oldest first: d readings.
    """

    counters: Mask
    """(p,) The sensors that only rise. Everything below is about their increments."""
    centre: Array
    """(p,)"""
    scale: Array
    """(p,)"""
    judged: Mask
    """(p,) False for known inputs."""
    precision: Array
    """(d, d) The inverse covariance of a window. Every prediction is read off it."""
    spread: Array
    """(2p,) The size of each surprise and each offset on samples that were not fitted."""
    typical_noise: Array
    """(p,) The mean size of each surprise."""
    usual: Array
    """(spans, 3p) The deviation of each average of the evidence, by which blame is shared out."""
    limits: Array
    """(spans, 3p) The size of each average at which the alarm is raised."""
    allowance: Array
    """(p,) How far, in scales, each centre may follow a drift."""
    drift_time: float
    """The time constant of that following, in samples."""
    still_limits: Array
    """(p,) For how many samples each sensor may stand still."""
    unrepeating: Mask
    """(p,) The sensors that never repeated a stretch of their own readings."""
    fingerprints: NDArray[np.uint32]
    """(2, k) Stretches of the learning data, by which to know a replay of them."""

    @property
    def window(self) -> int:
        return len(self.precision) // len(self.centre) - 1
