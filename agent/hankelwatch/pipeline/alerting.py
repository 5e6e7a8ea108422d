"""Turns verdicts and silence into alerts that are raised once and cleared once."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hankelwatch.pipeline.alerts import Alert, Kind
from hankelwatch.pipeline.naming import listed
from hankelwatch.units import format_duration
from hankelwatch_detector import Suspect, Verdict

MAX_SUSPECTS = 20
"""Sensors named in one alert."""
_FINDINGS = {
    "noise": "scatters unlike what was learned",
    "frozen": "has stopped changing",
    "replayed": "repeats earlier readings exactly",
}


class Alerting:
    """At most one alert of each kind stands at a time."""

    def __init__(self, monitor: str, timed: bool = True) -> None:
        self.standing: dict[Kind, Alert] = {}
        self._monitor = monitor
        self._timed = timed
        self._events: list[Alert] = []
        self._peak = 0.0

    def take_events(self) -> list[Alert]:
        events, self._events = self._events, []
        return events

    def raise_attack(self, time: float, onset: float, verdict: Verdict, alone: bool) -> None:
        """`alone` says that the monitor has a single sensor."""
        suspects = verdict.suspects[:MAX_SUSPECTS]
        self._peak = 0.0
        self._raise("attack", time, onset, verdict.score, suspects, _accuse(suspects, alone))

    def raise_blind(
        self, time: float, onset: float, silent: Sequence[str], why: str | None = None
    ) -> None:
        suspects = tuple(
            Suspect(name, math.nan, math.nan, 1 / len(silent)) for name in silent[:MAX_SUSPECTS]
        )
        self._raise(
            "blind", time, onset, None, suspects, why or f"no usable readings from {listed(silent)}"
        )

    def note_score(self, score: float) -> None:
        if score > self._peak:
            self._peak = score

    def clear(self, kind: Kind, time: float, why: str | None = None) -> None:
        raised = self.standing.pop(kind)
        time = max(time, raised.time)
        length = time - raised.time
        after = format_duration(length) if self._timed else f"{length:.0f} rows"
        news = "the plant behaves as learned" if kind == "attack" else "every sensor reports"
        peak = None if raised.score is None else max(self._peak, raised.score)
        summary = why or f"{news} again" + (f", after {after}" if length else "")
        self._events.append(
            replace(raised, event="cleared", time=time, score=peak, summary=summary)
        )

    def snapshot(self) -> dict[str, Any]:
        return {
            "peak": _stored(self._peak),
            "standing": [
                {
                    **{key: _stored(value) for key, value in vars(alert).items()},
                    "suspects": [
                        {key: _stored(value) for key, value in vars(s).items()}
                        for s in alert.suspects
                    ],
                }
                for alert in self.standing.values()
            ],
        }

    def restore(self, facts: dict[str, Any]) -> None:
        self._peak = facts["peak"] or 0.0
        for stored in facts["standing"]:
            suspects = tuple(
                Suspect(**{**suspect, **{k: math.nan for k, v in suspect.items() if v is None}})
                for suspect in stored["suspects"]
            )
            alert = Alert(**{**stored, "suspects": suspects})
            self.standing[alert.kind] = alert

    def _raise(
        self,
        kind: Kind,
        time: float,
        onset: float,
        score: float | None,
        suspects: tuple[Suspect, ...],
        summary: str,
    ) -> None:
        # The same readings give the same id, so an alert repeated after a crash is known as one.
        name = hashlib.sha256(f"{self._monitor}\n{kind}\n{time:.3f}".encode()).hexdigest()[:16]
        alert = Alert(name, self._monitor, kind, "raised", time, onset, score, suspects, summary)
        self.standing[kind] = alert
        self._events.append(alert)


def _stored(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _accuse(suspects: Sequence[Suspect], alone: bool) -> str:
    if not suspects:
        return "the plant has stopped behaving as learned"
    first = suspects[0]
    if first.evidence in _FINDINGS:
        return f"{first.sensor} {_FINDINGS[first.evidence]}"
    error = first.observed - first.expected
    if not math.isfinite(error) or error == 0:
        return f"{first.sensor} has stopped behaving as learned"
    basis = "its own past implies" if alone else "the other sensors imply"
    side = "above" if error > 0 else "below"
    return f"{first.sensor} reads {abs(error):.3g} {side} what {basis}"
