"""From a local clock's times to UTC, through the hour that autumn repeats."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

_EPOCH = datetime(1970, 1, 1)

_GRAIN = 900.0
"""Clocks change on a quarter hour, so one look-up serves every time within it."""


class LocalTime:
    """Converts a file's local times, in the file's order.

    A repeated hour is first taken at its first passing, and at its second once a sensor's time
    has turned back. A file that runs newest first meets them the other way round.
    """

    def __init__(self, zone: tzinfo, newest_first: bool, step: float) -> None:
        self._zone = zone
        self._direction = -1 if newest_first else 1
        self._step = step
        self._latest: dict[int, tuple[float, bool]] = {}

    def to_utc(self, local: NDArray[np.float64], tags: NDArray[np.int64]) -> NDArray[np.float64]:
        """Convert times that a local clock showed. `tags` says whose each one is."""
        quarters, which = np.unique(local // _GRAIN * _GRAIN, return_inverse=True)
        offsets = np.array([self._offsets(quarter) for quarter in quarters]).reshape(-1, 2)[which]
        times: NDArray[np.float64] = local - offsets[:, 0]
        for row in np.flatnonzero(offsets[:, 0] > offsets[:, 1]):
            repeat = offsets[row, 0] - offsets[row, 1]
            if self._has_turned(int(tags[row]), local[row], repeat) == (self._direction > 0):
                times[row] += repeat
        return times

    def _offsets(self, local: float) -> list[float]:
        shown = _EPOCH + timedelta(seconds=local)
        return [
            (
                shown.replace(tzinfo=UTC) - shown.replace(tzinfo=self._zone, fold=fold)
            ).total_seconds()
            for fold in (0, 1)
        ]

    def _has_turned(self, tag: int, local: float, repeat: float) -> bool:
        latest, turned = self._latest.get(tag, (np.inf, False))
        advance = (local - latest) * self._direction
        if abs(advance) >= repeat:
            turned = False
        # Hourly rows turn back by standing still. A slight disorder is no turn.
        elif advance < -repeat / 8 or (advance == 0 and self._step >= repeat):
            turned = True
        self._latest[tag] = (local, turned)
        return turned
