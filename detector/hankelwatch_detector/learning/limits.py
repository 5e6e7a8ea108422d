"""How large each kind of evidence may grow without an attack."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.evidence import LOUDEST, SPANS, Averages
from hankelwatch_detector.learning.wander import Wander
from hankelwatch_detector.sensitivity import DEFAULT_RATE, deviations

SEGMENTS = 20
"""The learning data are cut into this many parts, and the worst part is taken for a fluke."""
MARGIN = 1.5
"""A limit is at least this many times the peak of the others, for real tails are heavy."""
BRIEF_SURPRISE = 1.3
"""A brief surprise must be this many times as large, since one sample is little to go by..."""
GLITCHES = 0.7
"""...and this many times more from a sensor whose surprises are spiky."""
GAUSSIAN_NOISE, SPIKY_NOISE = 0.78, 0.68
"""The mean size of unit surprises that are nearly Gaussian, and of those that are spiky."""
FREEDOM = 6.0
"""The degrees of freedom granted to an average, for each of its spans in the learning data."""
OFFSET_FREEDOM = 0.6
"""An offset has no more than this for each independent value, as its slowest swings go unseen."""
SCARCITY = 3.0
"""Limits widen by this over the root of the samples, since the predictor has errors of its own."""
UNEXPLORED = 0.8
"""...and by this over the root of a sensor's swings, as it will go further than it went."""
SKEW = 0.45
"""Noise cannot fall below zero, so its averages lean upward: by this over the root of the span."""
LEAST_NOISE_CHANGE = 10.0
"""A change of noise is no evidence below this over the root of the samples."""
LEAST_NOISE_SPREAD = 0.5
"""The deviation of a surprise's size is taken as at least this, which is nearly a Gaussian's."""
WANDER_LIMIT = 3.0
"""An offset may also be this many times the sensor's wander."""
UNSETTLED_GLITCHES = 1.5
UNSETTLED_SURPRISE = 1.6
UNSETTLED_OFFSET = 100.0
UNSETTLED_NOISE = 0.7
"""A plant that drifted while learning will drift on in ways not seen. The first of these then adds
to `GLITCHES`. The others are least limits, the offset's over the root of its worth."""

_AT_ONCE = 64
"""Samples averaged in one go: few enough to stay in the processor's cache."""
_SPANS = SPANS[:, None]


@dataclass(frozen=True)
class Extent:
    """What the averages of the evidence did in some samples."""

    size: Array
    """(spans, 3p), as a root mean square."""
    peaks: Array
    """(segments, spans, 3p), smallest first."""
    typical_noise: Array


def typical_noise_of(residuals: Iterable[Array], count: int) -> Array:
    """Return the mean size of each surprise."""
    sums = [np.minimum(np.abs(np.hsplit(chunk, 2)[0]), LOUDEST).sum(axis=0) for chunk in residuals]
    typical: Array = np.sum(sums, axis=0) / count
    return typical


def extent_of(residuals: Iterable[Array], count: int, typical_noise: Array) -> Extent:
    """Average the evidence as the detector will, and measure it."""
    averages, seen = Averages(typical_noise), 0
    squares, peaks = np.zeros_like(averages.latest), np.zeros((SEGMENTS, *averages.latest.shape))
    size = min(_AT_ONCE, 1 + count // SEGMENTS)
    for chunk in residuals:
        for start in range(0, len(chunk), size):
            averaged = averages.over(chunk[start : start + size])
            averages.latest[:] = averaged[-1]
            averaged *= averaged
            squares += averaged.sum(axis=0)
            segment = peaks[seen * SEGMENTS // count]
            np.maximum(segment, averaged.max(axis=0), out=segment)
            seen += len(averaged)
    return Extent(np.sqrt(squares / count), np.sqrt(np.sort(peaks, axis=0)), typical_noise)


def limits_of(
    extent: Extent, count: int, worth: Array, spread: Array, wander: Wander, hold: Array
) -> tuple[Array, Array]:
    """Return the deviation of each average, and its limit at the default rate of false alerts.

    `worth` is how many independent values each residual took, `spread` its size in deviations, and
    `hold` for how many samples each sensor holds a reading.
    """
    width = len(hold)
    surprise, offset, noise = (slice(k * width, (k + 1) * width) for k in range(3))
    least = np.maximum(extent.size[0], np.repeat([1, 1, LEAST_NOISE_SPREAD], width))
    usual = np.maximum(extent.size, least / np.sqrt(2 * _SPANS - 1))
    # A held sensor's surprises all come at its updates.
    usual[:, surprise] *= np.sqrt(np.maximum(1, hold / _SPANS))

    freedom = 2 + FREEDOM * count / _SPANS / np.concatenate([hold, np.ones(width), hold])
    freedom[:, offset] = np.minimum(freedom[:, offset], 2 + OFFSET_FREEDOM * worth[offset])
    limits = usual * _student(deviations(DEFAULT_RATE, width), freedom)
    limits *= 1 + SCARCITY / count**0.5
    limits[:, : 2 * width] *= 1 + UNEXPLORED * (1 - wander.unsettled) / np.sqrt(
        np.tile(wander.swings, 2)
    )
    limits[:, noise] *= 1 + SKEW / np.sqrt(_SPANS)
    limits = np.maximum(limits, MARGIN * extent.peaks[-2])

    least = np.empty_like(limits)
    least[:, surprise] = UNSETTLED_SURPRISE
    least[:, offset] = UNSETTLED_OFFSET / np.sqrt(worth[offset])
    least[:, noise] = UNSETTLED_NOISE
    # A drift grows with the root of time, so the slowest average sees more of it.
    least *= wander.unsettled * np.sqrt(np.maximum(1, _SPANS / SPANS[-2]))
    least[:, noise] = np.maximum(least[:, noise], LEAST_NOISE_CHANGE / count**0.5)
    limits = np.hypot(limits, least)
    reach = wander.reach / spread[offset]
    usual[:, offset] = np.hypot(usual[:, offset], reach)
    limits[:, offset] = np.hypot(limits[:, offset], WANDER_LIMIT * reach)
    spiky = np.interp(extent.typical_noise, (SPIKY_NOISE, GAUSSIAN_NOISE), (1, 0))
    glitches = spiky * (GLITCHES + wander.unsettled * UNSETTLED_GLITCHES)
    brief = (BRIEF_SURPRISE + glitches) * limits[0, surprise]
    limits[:2, surprise] = limits[0, noise] = brief
    return usual, limits


def _student(gaussian: float, freedom: Array) -> Array:
    """Return nearly the quantile of Student's t that is as rare as this one of a Gaussian."""
    quantile: Array = np.sqrt(
        freedom * np.expm1(gaussian**2 * (freedom - 1.5) / (freedom - 1) ** 2)
    )
    return quantile
