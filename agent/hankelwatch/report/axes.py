"""Where values fall along an axis, and which of them get a label."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

LARGEST = 1e300
"""Values are clipped to this, so that the distance between two of them is finite."""
_QUIET_SHARE = 0.3
"""How much of a score axis lies below the alert level, however high the peak."""
_TOP_SCORE = 1000
"""Higher scores are drawn at the top, so that one huge alert does not flatten the others."""
_DAY = 86400
_TIME_STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY * days for days in (1, 2, 4, 7, 14)),
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Ticks = tuple[tuple[float, str], ...]


@dataclass(frozen=True)
class Axis:
    """Runs from `low` to `high`."""

    low: float
    high: float
    ticks: Ticks
    logarithmic_above_one: bool = False

    def place(self, values: ArrayLike) -> NDArray[np.float64]:
        """Return each value's position from 0 to 1. NaN stays NaN."""
        inside = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        if not self.logarithmic_above_one:
            return np.asarray((inside - self.low) / (self.high - self.low))
        above = np.log(np.maximum(inside, 1)) / math.log(self.high)
        return np.asarray(_QUIET_SHARE * np.minimum(inside, 1) + (1 - _QUIET_SHARE) * above)


def number_axis(low: float, high: float, most: int, whole: bool = False) -> Axis:
    """Return a linear axis with up to about `most` round labels."""
    # Beyond twelve figures, neighbouring labels could not be told apart.
    if high - low <= max(abs(low), abs(high)) * 1e-12 + 1 / LARGEST:
        margin = max(abs(low) / 100, 1.0)
        low, high = low - margin, high + margin
    step = max(_round_step((high - low) / most), 1.0 if whole else 0.0)
    largest, power = max(abs(low), abs(high)), math.floor(math.log10(step))
    if largest < 1e9 and power > -6:
        form = f",.{max(0, -power)}f"
    else:
        form = f".{math.floor(math.log10(largest)) - power + 1}g"
    return Axis(low, high, tuple((at, format(at, form)) for at in _multiples(low, high, step)))


def score_axis(peak: float, most: int) -> Axis:
    """Return an axis on which both the alert level and the peak can be read."""
    if peak <= 1 / _QUIET_SHARE:
        return number_axis(0, 1.1 * max(peak, 1.1), most)
    high = min(peak * 1.15, _TOP_SCORE)
    marks = (2, 5, 10) if peak < 12 else (3, 10, 30) if peak < 80 else (10, 100, _TOP_SCORE)
    ticks = tuple(
        (mark, f"{mark}+" if mark == _TOP_SCORE else str(mark))
        for mark in (0, 1, *marks)
        if mark <= high
    )
    return Axis(0, high, ticks, logarithmic_above_one=True)


def time_axis(low: float, high: float, most: int) -> Axis:
    """Return an axis of seconds since the epoch, labelled at round times in UTC."""
    if high - low < 0.01:
        low, high = low - 1, high + 1
    least = (high - low) / most
    if least > _TIME_STEPS[-1]:
        return Axis(low, high, _month_ticks(low, high, least))
    step = _round_step(least) if least < 0.5 else next(s for s in _TIME_STEPS if s >= least)
    return Axis(low, high, tuple((at, _time_label(at, step)) for at in _multiples(low, high, step)))


def _time_label(seconds: float, step: float) -> str:
    instant = _EPOCH + timedelta(milliseconds=round(seconds * 1000))
    if step < 1:
        return instant.time().isoformat("milliseconds")
    if seconds % _DAY == 0:
        return f"{instant.day} {instant:%b}"
    return f"{instant:%H:%M:%S}" if step < 60 else f"{instant:%H:%M}"


def _month_ticks(low: float, high: float, least: float) -> Ticks:
    months = least / (31 * _DAY)
    step = next((s for s in (1, 2, 3, 6, 12) if s >= months), 12 * _round_step(months / 12))
    first, last = (_EPOCH + timedelta(seconds=end) for end in (low, high))
    counts = _multiples(12 * first.year + first.month, 12 * last.year + last.month - 1, step)
    starts = [datetime(int(n // 12), int(n % 12) + 1, 1, tzinfo=UTC) for n in counts]
    return tuple((at.timestamp(), f"{at:%b %Y}" if step < 12 else f"{at:%Y}") for at in starts)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next((power * factor for factor in (1, 2, 5) if power * factor >= least), power * 10)


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
