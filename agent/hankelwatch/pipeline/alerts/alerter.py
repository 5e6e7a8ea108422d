"""Turns verdicts and silence into alerts that are raised once and cleared once."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hankelwatch.pipeline.alerts import wording
from hankelwatch.pipeline.alerts.alert import Alert, Kind, alert_id
from hankelwatch.pipeline.align.hold import Silence
from hankelwatch.pipeline.samples import TIME
from hankelwatch.pipeline.score.scored import UNDECIDED, Blind, Finding, Scored
from hankelwatch.pipeline.state import Saved
from hankelwatch_detector import Suspect

MAX_SUSPECTS = 20
"""Sensors named in one alert."""


class Alerter:
    """At most one alert of each kind stands. One about a further sensor supersedes it."""

    standing: Saved[dict[str, Alert]]
    """By kind."""
    blind: Saved[list[str]]
    """The sensors that are not being judged, of which an alert has told."""
    _peak: Saved[float]
    _episode: Saved[int]
    """The detector's alarm that has been told, or UNDECIDED after a change of detector."""
    _accused: Saved[list[str]]
    """The sensors of the findings that have been told."""
    _passes: Saved[dict[str, tuple[float, int]]]
    """For each kind, the time of the last alert, and how often time has been wound back."""

    def __init__(self, monitor: str, timed: bool = True) -> None:
        self.standing, self.blind, self._accused, self._passes = {}, [], [], {}
        self._peak, self._episode = 0.0, 0
        self.provisional = False
        """Marks the alerts that are raised from now on."""
        self.events: list[Alert] = []
        self._monitor = monitor
        self._timed = timed

    def take_events(self) -> list[Alert]:
        events, self.events = self.events, []
        return events

    def follow(self, scored: Scored) -> list[bool] | None:
        """Raise and clear alerts, and return where an attack alert stands: None for nowhere."""
        if scored.silence:
            self.fall_silent(scored.silence, scored.sensors)
        calm = not self.standing and scored.blind is None and scored.findings is None
        if calm and max(scored.episodes) <= 0:
            self._episode = 0
            return None
        blind = scored.blind
        changes = {0}
        if blind is not None and len(blind) > 1:
            changes.update(np.flatnonzero((blind[1:] != blind[:-1]).any(axis=1)) + 1)
        attacked = []
        for index, time in enumerate(scored.rows[:, TIME].tolist()):
            self._follow_attack(scored, index, time)
            if index in changes or (not self.blind and "blind" in self.standing):
                self._follow_blindness(scored, index, time)
            attacked.append("attack" in self.standing)
        return attacked

    def fall_silent(self, silence: Silence, sensors: tuple[str, ...]) -> None:
        silent = {sensors[index]: Blind.SILENT for index in np.flatnonzero(silence.sensors)}
        self._tell_blindness(silence.time, silence.onset, silent)

    def change_detector(self) -> None:
        """Take the next alarm for the one that stands, since a new detector numbers them anew."""
        self._episode = UNDECIDED if "attack" in self.standing else 0

    def clear(self, kind: Kind, time: float, why: str, successor: str | None = None) -> None:
        raised = self.standing.pop(kind)
        peak = None if raised.score is None else max(self._peak, raised.score)
        time = time if successor else max(time, raised.time)
        cleared = replace(raised, event="cleared", time=time, score=peak, summary=why)
        self.events.append(replace(cleared, superseded_by=successor))

    def _follow_attack(self, scored: Scored, index: int, time: float) -> None:
        episode, score = scored.episodes[index], float(scored.scores[index])
        finding = scored.findings[index] if scored.findings else None
        standing = self.standing.get("attack")
        if finding:
            self._tell_finding(finding, time, score)
        elif scored.verdict or episode != UNDECIDED:
            self._accused = []
        if episode > 0 and episode != self._episode and scored.verdict:
            verdict = scored.verdict(index)
            suspects = verdict.suspects[:MAX_SUSPECTS]
            told = self._episode == UNDECIDED or (suspects and suspects[0].sensor in self._accused)
            if not (told and "attack" in self.standing):
                summary = wording.accusation(suspects, len(scored.sensors) == 1)
                onset = time - verdict.onset * scored.period
                self._raise("attack", time, onset, verdict.score, suspects, summary)
        if episode != UNDECIDED:
            self._episode = episode
        if standing and episode == 0 and not finding:
            news = "the plant behaves as learned again" if scored.verdict else "the machine is off"
            self._end(standing, time, news)
        elif score > self._peak:
            self._peak = score

    def _tell_finding(self, finding: Finding, time: float, score: float) -> None:
        standing, accused = self.standing.get("attack"), self._accused
        self._accused = [suspect.sensor for suspect in finding.suspects]
        named = [suspect.sensor for suspect in standing.suspects[:1]] if standing else []
        if standing is None or not {*accused, *named}.issuperset(self._accused):
            suspects = tuple(sorted(finding.suspects, key=lambda s: s.sensor in accused))
            summary = wording.contradiction(finding._replace(suspects=suspects))
            self._raise("attack", time, finding.onset, score, suspects[:MAX_SUSPECTS], summary)

    def _follow_blindness(self, scored: Scored, index: int, time: float) -> None:
        marks = () if scored.blind is None else scored.blind[index].tolist()
        causes = {
            name: Blind(mark) for name, mark in zip(scored.sensors, marks, strict=False) if mark
        }
        if max(causes.values(), default=Blind.NO) > Blind.FADING:
            age = 0.0
            if scored.ages is not None:
                new = [
                    causes.get(s) == Blind.SILENT and s not in self.blind for s in scored.sensors
                ]
                age = float(scored.ages[index, new].max(initial=0))
            self._tell_blindness(time, time - max(0.0, age - 1) * scored.period, causes)
            return
        self.blind = []
        if "blind" in self.standing and (scored.heard is None or scored.heard[index]):
            self._end(self.standing["blind"], time, "every sensor reports again")

    def _tell_blindness(self, time: float, onset: float, causes: Mapping[str, Blind]) -> None:
        known = set(self.blind) if "blind" in self.standing else set()
        if not any(cause > Blind.FADING and name not in known for name, cause in causes.items()):
            self.blind = [name for name in causes if name in known]
            return
        self.blind = list(causes)
        names = sorted(causes, key=lambda name: (name in known, causes[name] == Blind.FADING))
        suspects = (Suspect(name, math.nan, math.nan, 1 / len(names)) for name in names)
        summary = wording.blindness({name: causes[name] for name in names})
        self._raise("blind", time, onset, None, tuple(suspects)[:MAX_SUSPECTS], summary)

    def _end(self, raised: Alert, time: float, news: str) -> None:
        length = max(0.0, time - raised.time)
        self.clear(raised.kind, time, wording.all_clear(news, length, self._timed))

    def _raise(
        self,
        kind: Kind,
        time: float,
        onset: float,
        score: float | None,
        suspects: tuple[Suspect, ...],
        summary: str,
    ) -> None:
        last, passes = self._passes.get(kind, (-math.inf, 0))
        _, passes = self._passes[kind] = time, passes + (time <= last)
        name = alert_id(self._monitor, kind, time, suspects[0].sensor if suspects else "", passes)
        earlier = self.standing.get(kind)
        if earlier:
            self.clear(kind, time, f"this goes on in a new alert: {summary}", name)
        if kind == "attack":
            self._peak = 0.0
        self.standing[kind] = alert = Alert(
            *(name, self._monitor, kind, "raised", time, onset, score, suspects, summary),
            supersedes=earlier.id if earlier else None,
            provisional=self.provisional,
        )
        self.events.append(alert)
