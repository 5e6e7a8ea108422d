"""Keeps the curves around each attack alert while a recording streams past, in bounded memory."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hankelwatch.pipeline import Alert, Judged
from hankelwatch.report.envelope import Array, Envelope

MOST_CLOSEUPS = 200
"""Beyond this a page is slow to open, so only the alerts with the highest scores keep theirs."""
MOST_SUSPECTS = 3
"""With the score, these make two rows of charts."""
_CONTEXT = 60
"""Steps shown before an alert's onset and after its clearing."""
_HISTORY = 1000
"""Rows remembered, from which to draw what led up to an alert."""
_SLOTS = 400
"""About one for each pixel of a narrow chart."""

Curve = tuple[Array, Array]


@dataclass(frozen=True)
class Closeup:
    """One alert's curves."""

    peak: float
    rows: int
    """How many of its rows were at the alert level or above."""
    score: Curve
    suspects: dict[str, tuple[Curve, Curve]]
    """Observed and expected, for the suspect that the alert named first, and then for others."""
    blame: dict[str, float]
    """The share of those rows in which each of these was the likeliest suspect."""

    @property
    def strength(self) -> tuple[float, int]:
        return self.peak, self.rows


@dataclass
class _Watch:
    """An alert whose curves are still growing. It follows every sensor, as suspects may change."""

    raised: Alert
    envelope: Envelope
    peak: float
    end: float = math.inf
    leads: Counter[str] = field(default_factory=Counter)


class Closeups:
    """Takes a scan's blocks in order."""

    def __init__(self, sensors: tuple[str, ...], step: float) -> None:
        self._sensors = sensors
        self._step = step
        # A row holds the time, the score, each sensor as observed, and each as expected.
        self._history: Array = np.empty((0, 2 + 2 * len(sensors)))
        self._watches: dict[str, _Watch] = {}
        self._kept: dict[str, Closeup] = {}

    def add(self, judged: Judged) -> None:
        """Take the next block."""
        rows = np.column_stack([judged.times, judged.scores, judged.observed, judged.expected])
        rows = rows[~np.isnan(judged.scores)]
        known = np.concatenate([self._history, rows])
        self._history = known[-_HISTORY:]
        alerts = [alert for alert in judged.alerts if alert.kind == "attack"]
        ends = {alert.id: alert.time for alert in alerts if alert.event == "cleared"}
        for watch in list(self._watches.values()):
            self._follow(watch, rows, judged, ends)
        for alert in alerts:
            if alert.event == "raised":
                envelope = Envelope(rows.shape[1], self._step, _SLOTS)
                self._watches[alert.id] = watch = _Watch(alert, envelope, alert.score or 0.0)
                self._follow(watch, known, judged, ends)

    def finish(self) -> dict[str, Closeup]:
        """Return the close-ups by alert id."""
        for watch in list(self._watches.values()):
            self._close(watch)
        return self._kept

    def _follow(self, watch: _Watch, rows: Array, judged: Judged, ends: dict[str, float]) -> None:
        watch.end = ends.get(watch.raised.id, watch.end)
        standing = judged.alarms & (watch.raised.time <= judged.times) & (judged.times < watch.end)
        watch.peak = float(np.fmax.reduce(judged.scores[standing], initial=watch.peak))
        # While an alert dies away, its suspects are only noise.
        for row in np.flatnonzero(standing & (judged.scores >= 1)).tolist():
            watch.leads.update(judged.suspects[row][:1])
        times, margin = rows[:, 0], _CONTEXT * self._step
        inside = rows[(watch.raised.onset - margin <= times) & (times <= watch.end + margin)]
        watch.envelope.add(inside[:, 0], inside)
        if len(times) and times[-1] >= watch.end + margin:
            self._close(watch)

    def _close(self, watch: _Watch) -> None:
        del self._watches[watch.raised.id]
        named = [suspect.sensor for suspect in watch.raised.suspects]
        ranked = (*named[:1], *(sensor for sensor, _ in watch.leads.most_common()), *named)
        curve, suspects = watch.envelope.curve, {}
        for sensor in list(dict.fromkeys(ranked))[:MOST_SUSPECTS]:
            column = 2 + self._sensors.index(sensor)
            suspects[sensor] = curve(column), curve(column + len(self._sensors))
        rows = watch.leads.total()
        blame = {sensor: watch.leads[sensor] / (rows or 1) for sensor in suspects}
        self._kept[watch.raised.id] = Closeup(watch.peak, rows, curve(1), suspects, blame)
        if len(self._kept) > MOST_CLOSEUPS:
            del self._kept[min(reversed(self._kept), key=lambda id_: self._kept[id_].strength)]
