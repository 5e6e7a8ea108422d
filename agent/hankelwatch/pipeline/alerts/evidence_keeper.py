"""Keeps the samples around each alert, observed and expected, at their full rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.alerts.alert import Alert
from hankelwatch.pipeline.samples import FIRST, TIME, Table
from hankelwatch.pipeline.score.history import History
from hankelwatch.pipeline.score.scored import Scored
from hankelwatch.pipeline.state import Saved

LEAD = 60
"""Samples before an alert's onset, and after its end."""
MAX_SAMPLES = 1000
"""Samples that are kept from the one at which an alert is raised."""


@dataclass(frozen=True)
class Evidence:
    """A piece of one alert's evidence. The pieces come in order."""

    alert_id: str
    sensors: tuple[str, ...]
    times: NDArray[np.float64]
    observed: Table
    """(samples, sensors), with NaN for whatever is missing."""
    expected: Table


class EvidenceKeeper:
    _wanted: Saved[dict[str, int]]
    """The samples still to be kept for each alert."""

    def __init__(self) -> None:
        self._wanted = {}
        self._pieces: list[Evidence] = []

    def take(self) -> list[Evidence]:
        pieces, self._pieces = self._pieces, []
        return pieces

    def follow(self, scored: Scored, events: Sequence[Alert]) -> None:
        """Take in samples, and the alerts that they raised and cleared."""
        if not events and not self._wanted:
            return
        times, starts = scored.rows[:, TIME].tolist(), {}
        for alert in events:
            index = sum(time < alert.time for time in times)
            if alert.event == "raised":
                starts[alert.id] = self.open(
                    alert, scored.sensors, scored.before, scored.period, times
                )
                self._wanted[alert.id] += index
            elif alert.id in self._wanted:
                self._wanted[alert.id] = min(self._wanted[alert.id], index + LEAD)
        for name, wanted in tuple(self._wanted.items()):
            part = slice(starts.get(name, 0), wanted)
            self._keep(name, scored.sensors, scored.rows[part], scored.expected[part])
            self._wanted[name] -= len(times)
            if wanted <= len(times):
                del self._wanted[name]

    def open(
        self,
        alert: Alert,
        sensors: tuple[str, ...],
        past: History,
        period: float,
        coming: Sequence[float] = (),
    ) -> int:
        """Keep what led up to an alert. Return the first of the `coming` times that is wanted."""
        self._wanted[alert.id] = MAX_SAMPLES
        rows, since = past.rows(), alert.onset - LEAD * period
        times, first = [*rows[:, TIME].tolist(), coming[0] if coming else math.inf], len(rows)
        # Time may have been wound back within these samples. Only the last pass counts.
        while first and since <= times[first - 1] < times[first]:
            first -= 1
        self._keep(alert.id, sensors, rows[first:], past.expected()[first:])
        return sum(time < since for time in coming)

    def _keep(self, name: str, sensors: tuple[str, ...], rows: Table, expected: Table) -> None:
        if len(rows):
            self._pieces.append(Evidence(name, sensors, rows[:, TIME], rows[:, FIRST:], expected))
