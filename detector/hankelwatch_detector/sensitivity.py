"""The one setting: how many false alerts can be tolerated."""

from statistics import NormalDist

from hankelwatch_detector.errors import DataError

DEFAULT_RATE = 1e-5
"""False alerts per sample: at a sample a minute, one in ten weeks."""
_TESTS_PER_SENSOR = 3.0
"""The kinds of evidence and their spans overlap so far as to count as this many tests."""
_MOST_OFTEN = 0.01
"""Alerts last for some samples, so they cannot come oftener than this."""


def checked_rate(rate: float) -> float:
    """Return the rate, if it is a probability."""
    if not 0 < rate <= 1:
        raise DataError(f"false_alert_rate must be above 0 and at most 1 per sample, not {rate}")
    return float(rate)


def deviations(rate: float, sensor_count: int) -> float:
    """Return the limit, in deviations, that Gaussian evidence passes at this rate."""
    tests = _TESTS_PER_SENSOR * sensor_count
    return -NormalDist().inv_cdf(max(min(rate, _MOST_OFTEN) / tests, 1e-300))


def strictness(rate: float, sensor_count: int) -> float:
    """Return the factor on limits that were set for the default rate."""
    return deviations(rate, sensor_count) / deviations(DEFAULT_RATE, sensor_count)
