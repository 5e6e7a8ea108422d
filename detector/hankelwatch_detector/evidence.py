"""What is averaged, and over how long."""

import numpy as np

from hankelwatch_detector.arrays import Array

SPANS = np.array([4.0, 16.0, 64.0])
"""Time constants, in samples. Each sees changes half the size of the one before."""
LOUDEST = 3.0
"""Noise counts a surprise as at most this many deviations, so that spikes do not pass for it."""
PIECE = 32
"""Samples averaged in one matrix product, whose cost per sample grows with this."""

GAIN = 1 / SPANS[:, None, None]
_AGES = np.subtract.outer(np.arange(PIECE), np.arange(PIECE))
WEIGHTS = np.where(_AGES >= 0, GAIN * (1 - GAIN) ** _AGES, 0)
"""(3, PIECE, PIECE): the weight of each sample of a piece in the average at each other."""
CARRY = (1 - GAIN) ** np.arange(1, PIECE + 1)[:, None]
"""(3, PIECE, 1): the weight of the average before the piece."""


def evidence_of(residuals: Array, typical_noise: Array) -> Array:
    """Return (n, 3p): the surprises, the offsets, and the surprises' size above the typical."""
    noise = np.minimum(np.abs(residuals[:, : residuals.shape[1] // 2]), LOUDEST)
    return np.concatenate((residuals, noise - typical_noise), axis=1)


def averages(evidence: Array, before: Array, unit: Array) -> Array:
    """Return (3, n, 3p) running averages, times `unit`, for at most `PIECE` samples.

    `before` is (3, 1, 3p): the last row of the previous result.
    """
    count = len(evidence)
    result: Array = GAIN * evidence if count == 1 else WEIGHTS[:, :count, :count] @ evidence
    result *= unit
    result += CARRY[:, :count] * before
    return result
