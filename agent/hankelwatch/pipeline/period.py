"""Infers a monitor's period from the times of its readings."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

ENOUGH = 32
"""Readings of the typical sensor that fix its interval to about 1%, even under heavy jitter."""
PLENTY = 1000
"""Readings of the fastest sensor after which the slow ones are not waited for."""
_ONE_INTERVAL = 1.75
"""Longer than any jittered interval, and shorter than most that span a lost reading."""
_ROUND_NUMBERS = np.array(
    [unit * digit for unit in (0.001, 0.01, 0.1) for digit in (1, 2, 2.5, 5)]
    + [unit * count for unit in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 15, 20, 30)]
    + [3600 * count for count in (1, 2, 3, 4, 6, 8, 12, 24)]
)


def interval_of(times: ArrayLike) -> float | None:
    """Return the usual time between these instants, or None if they are all one."""
    gaps = np.diff(np.unique(np.asarray(times, dtype=float)))
    if len(gaps) == 0:
        return None
    single = gaps[gaps <= _ONE_INTERVAL * np.quantile(gaps, 0.5, method="lower")]
    single = gaps[gaps <= _ONE_INTERVAL * single.mean()]
    mean = float(single.mean())
    # Jitter cancels between neighbours, so the error shrinks with the count and not its root,
    # but for each interval left out. Heavy jitter can also hide a lost reading.
    runs = 1 + len(gaps) - len(single)
    error = (3 * runs**0.5 + 4) * float(single.std()) / len(single) + 0.002 * mean
    nearest = float(_ROUND_NUMBERS[np.argmin(np.abs(_ROUND_NUMBERS - mean))])
    return float(f"{nearest if abs(nearest - mean) <= error else mean:.4g}")


class PeriodFinder:
    """Collects each sensor's times until the typical sensor's interval is known."""

    def __init__(self) -> None:
        self._times: defaultdict[Hashable, list[float]] = defaultdict(list)

    def note(self, sensors: Iterable[Hashable], time: float) -> None:
        for sensor in sensors:
            times = self._times[sensor]
            if len(times) < PLENTY and (not times or times[-1] != time):
                times.append(time)

    def period(self, now_or_never: bool = False) -> float | None:
        """Return the median sensor's interval, or None while it is too early to tell."""
        series: Sequence[list[float]] = sorted(
            (times for times in self._times.values() if len(times) > 2), key=len
        )
        if not series:
            return None
        typical = series[len(series) // 2]
        if len(typical) < ENOUGH and len(series[-1]) < PLENTY and not now_or_never:
            return None
        return interval_of(typical)
