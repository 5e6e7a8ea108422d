"""From the tolerated rate of false alerts to a limit for each statistic."""

import numpy as np

from hankelwatch_detector.arrays import Array, Singles
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.evidence import (
    INNOVATION,
    LOUD,
    OFFSET,
    QUICK,
    QUICK_LAG,
    RANGE,
    SLOW,
    SLOW_LAG,
    SPANS,
    SPREAD,
    STEADY,
    TESTS,
)
from hankelwatch_detector.parameters import Parameters

DEFAULT_RATE = 1e-5
"""False alerts per sample, where the period is not known."""
DEFAULT_INTERVAL = 30 * 86400.0
"""Seconds between false alerts, where it is."""
MOST_OFTEN = 0.01
"""Alerts last for some samples, so they cannot come oftener than this."""
_INDEPENDENT_TESTS = 4
"""A sensor's tests overlap so far as to count as this many."""
_GAUSSIAN_TAIL = 0.08
"""What Hill's estimator gives for the peaks of Gaussian noise in a few thousand samples."""
_NEVER = 1e18
"""A limit that no standardised reading reaches."""


def default_rate(period: float | None) -> float:
    """Return the false alerts per sample that are tolerated if nobody says."""
    if period is None:
        return DEFAULT_RATE
    if not 0 < period < np.inf:
        raise DataError(f"period must be a number of seconds above 0, not {period}")
    return min(period / DEFAULT_INTERVAL, MOST_OFTEN / 5)


def checked_rate(rate: float) -> float:
    """Return the rate, if it is a probability."""
    if not 0 < rate <= 1:
        raise DataError(f"false_alert_rate must be above 0 and at most 1 per sample, not {rate}")
    return float(rate)


def limits_of(parameters: Parameters, rate: float) -> Array:
    """Return the (tests, p) limits at this many false alerts per sample.

    Each is the larger of what the held-out peaks give, and what Gaussian noise would.
    """
    tuning, seen = parameters.tuning, parameters.calibration
    per_sensor = float(np.clip(rate, 1e-30, MOST_OFTEN)) / parameters.judged.sum()
    per_test = per_sensor / _INDEPENDENT_TESTS

    # Peaks over a threshold, with an exponential tail (Davison and Smith, 1990). The threshold
    # is passed by one upset, and by as many more as the sensor's share of the alerts allows.
    passing = min(1 + per_sensor * seen.samples, len(seen.peaks) - 1)
    weights = np.maximum(1 - np.abs(np.arange(len(seen.peaks)) - passing), 0)
    peak = np.tensordot(weights, seen.peaks, 1)
    rarer = np.log((passing + 1) / (per_test * seen.samples))
    observed = tuning.margin * peak
    observed[[*range(QUICK, RANGE), SPREAD]] *= tuning.seasons
    observed[:RANGE] *= 1 + max(rarer, 0) * _heaviness(parameters)
    slow = np.minimum(2 * seen.sizes[RANGE] ** 2, 1)
    scarcity = _scarcity(parameters, slow)
    limits = np.maximum(observed, _gaussian(parameters, per_test) * scarcity)

    unexplored = 1 + tuning.unexplored / (1 + swings(parameters)[1])
    limits[RANGE] = peak[RANGE] * (1 + unexplored) * scarcity[RANGE]
    limits = np.maximum(limits, seen.least)
    # The median of a fast sensor with few states may have stood quite still, and can leap.
    limits[QUICK + 1] = np.maximum(limits[QUICK + 1], 2 * (1 - slow))
    # The offset of a very smooth sensor is erratic, and its innovation sees any step far sooner.
    limits[OFFSET] *= np.where(limits[OFFSET] > 10 * limits[INNOVATION], 2, 1)
    # A median of a signal with two states stands still or leaps, so its past says little.
    limits[SLOW:STEADY] = np.maximum(limits[SLOW:STEADY], limits[QUICK:SLOW] / 2)
    limits[STEADY] = np.maximum(limits[STEADY], limits[SLOW] / 2)
    limits[[TESTS.index(name) for name in tuning.without if name in TESTS]] = np.inf
    return np.where(parameters.judged, np.minimum(limits, _NEVER), _NEVER)


def _heaviness(parameters: Parameters) -> float:
    """Return by how much the plant's tail index exceeds a Gaussian's, by Hill's (1975) estimator.

    A plant that had many upsets has not shown its worst. The index is the median of its sensors',
    for the sudden tests or the quick ones, so that one sensor's spikes do not raise it.
    """
    peaks = parameters.calibration.peaks[1:, :SLOW, parameters.judged]
    peaks = peaks + parameters.tuning.least_limit
    indices = np.median(np.log(peaks / peaks[-1]).mean(axis=0).reshape(2, -1), axis=1)
    return float(np.clip(indices.min() - _GAUSSIAN_TAIL, 0, parameters.tuning.heaviest))


def _scarcity(parameters: Parameters, slow: Singles) -> Array:
    """Return the (tests, p) factors on the limits of a short learning period.

    It shows little of a `slow` sensor, whose medians vary nearly as much as its readings. And a
    predictor that saw few operating points has errors of its own at the others.
    """
    tuning, seen = parameters.tuning, parameters.calibration
    scarce = min((tuning.scarce / seen.samples) ** 2, 1)
    factors = np.ones(seen.sizes.shape)
    factors[:LOUD] += scarce * slow
    factors[[QUICK, SLOW]] *= 1 + scarce
    return factors


def swings(parameters: Parameters) -> Array:
    """Return (2, p): how many independent values each offset and each level took in learning.

    The slow test's variance over twice the steady one's is 1 - ρ, for the autocorrelation ρ at
    its lag. A first-order process forgets its past in that lag over 1 - ρ.
    """
    seen = parameters.calibration
    quick, slow, steady = seen.sizes[QUICK:LOUD].astype(float).reshape(3, 2, -1) ** 2 + 1e-30
    slow[seen.sizes[SLOW:STEADY] == 0] = np.inf
    renewed = np.minimum(
        np.minimum(slow / steady / 2, 1) / SLOW_LAG, quick / steady / 2 / QUICK_LAG
    )
    count: Array = seen.samples * renewed
    return count


def _gaussian(parameters: Parameters, rate: float) -> Array:
    """Return Student's limits, which widen where a size was estimated from few values."""
    from scipy.special import stdtrit

    tuning, seen = parameters.tuning, parameters.calibration
    values = np.tile(seen.samples / SPANS[:, None], len(parameters.judged))
    values[STEADY] = np.minimum(values[STEADY], tuning.freedom * swings(parameters)[0])
    chance = np.minimum(rate * np.sqrt(SPANS[:, None]) / 2, MOST_OFTEN)
    limits: Array = -seen.sizes * stdtrit(2 + tuning.freedom * values, chance)
    return limits


def loosened(learned: Singles, before: Array, after: Array) -> Array:
    """Return the limits for a predictor whose (2p,) residual variances have grown like this.

    What the predictor no longer explains may be as slow as the sensor's level is.
    """
    limits: Array = learned.astype(float)
    before, after = before.reshape(2, -1), np.maximum(before, after).reshape(2, -1)
    growth = np.sqrt(after / before)
    limits[:QUICK] *= growth
    for test in (QUICK, SLOW, STEADY):
        level = np.minimum(limits[test + 1], limits[RANGE])
        added = np.hypot(limits[test], level * np.sqrt(after[1] - before[1]))
        limits[test] = np.maximum(limits[test] * growth[1], added)
    limits[LOUD] += np.log(growth[0])
    return limits
