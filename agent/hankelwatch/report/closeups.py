"""Keeps the curves around each attack alert while a recording streams past, in bounded memory."""

import math
from dataclasses import dataclass

import numpy as np

from hankelwatch.pipeline.alerts import Alert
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
    score: Curve
    suspects: dict[str, tuple[Curve, Curve]]
    """Observed and expected, likeliest suspect first."""


@dataclass
class _Watch:
    """An alert whose curves are still growing. It follows every sensor, as suspects may change."""

    raised: Alert
    envelope: Envelope
    cleared: Alert | None = None


class Closeups:
    """Rows hold the score, then each sensor as observed, then each as expected."""

    def __init__(self, sensors: tuple[str, ...], step: float) -> None:
        self._sensors = sensors
        self._step = step
        self._times: Array = np.empty(0)
        self._rows: Array = np.empty((0, 1 + 2 * len(sensors)))
        self._watches: dict[str, _Watch] = {}
        self._kept: dict[str, Closeup] = {}

    def add(self, times: Array, rows: Array, alerts: list[Alert]) -> None:
        """Take the next rows, and the attack alerts that were raised or cleared in them."""
        fresh = len(self._times)
        times, rows = np.concatenate([self._times, times]), np.concatenate([self._rows, rows])
        self._times, self._rows = times[-_HISTORY:], rows[-_HISTORY:]
        cleared = {alert.id: alert for alert in alerts if alert.event == "cleared"}
        for watch in list(self._watches.values()):
            self._feed(watch, times[fresh:], rows[fresh:], cleared)
        for alert in alerts:
            if alert.event == "raised":
                watch = _Watch(alert, Envelope(rows.shape[1], self._step, _SLOTS))
                self._watches[alert.id] = watch
                self._feed(watch, times, rows, cleared)

    def finish(self) -> dict[str, Closeup]:
        """Return the close-ups by alert id."""
        for watch in list(self._watches.values()):
            self._close(watch)
        return self._kept

    def _feed(self, watch: _Watch, times: Array, rows: Array, cleared: dict[str, Alert]) -> None:
        watch.cleared = cleared.get(watch.raised.id, watch.cleared)
        start = watch.raised.onset - _CONTEXT * self._step
        end = watch.cleared.time + _CONTEXT * self._step if watch.cleared else math.inf
        inside = (start <= times) & (times <= end)
        watch.envelope.add(times[inside], rows[inside])
        if len(times) and times[-1] >= end:
            self._close(watch)

    def _close(self, watch: _Watch) -> None:
        del self._watches[watch.raised.id]
        curve, count = watch.envelope.curve, len(self._sensors)
        columns = {
            sensor: 1 + self._sensors.index(sensor)
            for sensor in _suspects(watch.raised, watch.cleared)
        }
        suspects = {sensor: (curve(at), curve(at + count)) for sensor, at in columns.items()}
        score = curve(0)
        # The curve also holds the neighbouring alerts, so it speaks only for one that still stands.
        peak = watch.cleared.score if watch.cleared else np.fmax.reduce(score[1], initial=0.0)
        self._kept[watch.raised.id] = Closeup(float(peak or 0.0), score, suspects)
        if len(self._kept) > MOST_CLOSEUPS:
            del self._kept[min(reversed(self._kept), key=lambda id_: self._kept[id_].peak)]


def _suspects(raised: Alert, cleared: Alert | None) -> list[str]:
    """The likeliest at either end of the alert come first, then the runners-up."""
    later = cleared.suspects if cleared else ()
    ranked = (*raised.suspects[:1], *later[:1], *raised.suspects[1:], *later[1:])
    return list(dict.fromkeys(suspect.sensor for suspect in ranked))[:MOST_SUSPECTS]
