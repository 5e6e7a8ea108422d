"""How large each kind of evidence may grow without an attack."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.evidence import LOUDEST, PIECE, SPANS, averages, evidence_of
from hankelwatch_detector.sensitivity import DEFAULT_RATE, deviations

SEGMENTS = 20
"""The learning data are cut into this many parts, and the worst part is taken for a fluke."""
MARGIN = 1.5
"""A limit is at least this many times the peak of the others, for real tails are heavy."""
LONE_SURPRISE = 1.5
"""A brief surprise must be this many times as large, because real sensors glitch."""
FREEDOM = 6.0
"""The degrees of freedom granted to an average, for each of its spans in the learning data."""
SWING_FREEDOM = 2.0
"""The degrees of freedom granted to a residual, for each independent value of it."""
SCARCITY = 3.0
"""Limits widen by this over the root of the samples, since the predictor has errors of its own."""
SKEW = 0.45
"""Noise cannot fall below zero, so its averages lean upward: by this over the root of the span."""
LEAST_NOISE_CHANGE = 10.0
"""A change of noise is no evidence below this over the root of the samples."""
LEAST_NOISE_SPREAD = 0.5
"""The deviation of a surprise's size is taken as at least this, which is nearly a Gaussian's."""
WANDER_LIMIT = 3.0
"""An offset may also be this many times the sensor's wander."""
UNSETTLED_LONE = 2.0
UNSETTLED_SURPRISE = 1.3
UNSETTLED_OFFSET = 100.0
UNSETTLED_NOISE = 0.7
"""A plant that drifted while learning will drift on in ways not seen. These are then the least
limits, in deviations; that of the offset is divided by the root of its swings."""

_SPANS = np.append(1, SPANS)[:, None]


@dataclass(frozen=True)
class Extent:
    """What evidence did in some samples. Rows are for one sample and for each span: (4, 3p)."""

    size: Array
    peaks: Array
    """(segments, 4, 3p), smallest first."""


def typical_noise_of(residuals: Iterable[Array], count: int) -> Array:
    """Return the mean size of each surprise."""
    sums = [np.minimum(np.abs(np.hsplit(chunk, 2)[0]), LOUDEST).sum(axis=0) for chunk in residuals]
    typical: Array = np.sum(sums, axis=0) / count
    return typical


def extent_of(residuals: Iterable[Array], count: int, typical_noise: Array) -> Extent:
    """Average the evidence as the detector will, and measure it."""
    shape = (len(_SPANS), 3 * len(typical_noise))
    squares, peaks = np.zeros(shape), np.zeros((SEGMENTS, *shape))
    latest, seen = np.zeros((len(SPANS), 1, shape[1])), 0
    size = min(PIECE, 1 + count // SEGMENTS)
    for chunk in residuals:
        evidence = evidence_of(chunk, typical_noise)
        for start in range(0, len(evidence), size):
            piece = evidence[start : start + size]
            averaged = averages(piece, latest, np.ones(1))
            latest = averaged[:, -1:]
            sizes = np.abs(np.concatenate([piece[None], averaged]))
            squares += np.einsum("snf,snf->sf", sizes, sizes)
            segment = peaks[seen * SEGMENTS // count]
            np.maximum(segment, sizes.max(axis=1), out=segment)
            seen += len(piece)
    return Extent(np.sqrt(squares / count), np.sort(peaks, axis=0))


def limits_of(
    extent: Extent, count: int, swings: Array, wander: Array, hold: Array, unsettled: float
) -> Array:
    """Return (4, 3p) limits for the default rate of false alerts.

    `swings` (2p,) is what each residual is worth in independent values, `wander` is in the
    offsets' units, and `hold` is for how many samples each sensor holds a reading.
    """
    width = len(wander)
    surprise, offset, noise = (slice(k * width, (k + 1) * width) for k in range(3))
    least = np.maximum(extent.size[0], np.repeat([1, 1, LEAST_NOISE_SPREAD], width))
    size = np.maximum(extent.size, least / np.sqrt(2 * _SPANS - 1))
    # A held sensor's surprises all come at its updates.
    size[:, surprise] *= np.sqrt(np.maximum(1, hold / _SPANS))
    independent = np.append(swings, swings[surprise]) / np.tile(hold, 3) ** np.repeat(
        [1, 0, 1], width
    )
    freedom = 2 + 1 / (_SPANS / (FREEDOM * count) + 1 / (SWING_FREEDOM * independent))
    limits = size * _student(deviations(DEFAULT_RATE, width), freedom) * (1 + SCARCITY / count**0.5)
    limits[:, noise] *= 1 + SKEW / np.sqrt(_SPANS)
    limits = np.maximum(limits, MARGIN * extent.peaks[-2])

    floor = np.empty_like(limits)
    floor[:, surprise] = UNSETTLED_SURPRISE
    floor[:, offset] = UNSETTLED_OFFSET / np.sqrt(swings[offset])
    floor[:, noise] = UNSETTLED_NOISE
    # A drift grows with the root of time, so the slowest average sees more of it.
    limits = np.hypot(limits, unsettled * floor * np.sqrt(np.maximum(1, _SPANS / SPANS[-2])))
    limits[:, offset] = np.hypot(limits[:, offset], WANDER_LIMIT * wander)
    limits[:, noise] = np.hypot(limits[:, noise], LEAST_NOISE_CHANGE / count**0.5)
    limits[:2, surprise] = (LONE_SURPRISE + unsettled * UNSETTLED_LONE) * limits[0, surprise]
    return limits


def _student(gaussian: float, freedom: Array) -> Array:
    """Return nearly the quantile of Student's t that is as rare as this one of a Gaussian."""
    quantile: Array = np.sqrt(
        freedom * np.expm1(gaussian**2 * (freedom - 1.5) / (freedom - 1) ** 2)
    )
    return quantile
