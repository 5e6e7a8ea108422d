"""Judges aligned samples with one model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.alerting import Alerting
from hankelwatch.pipeline.fitting import names_of
from hankelwatch.pipeline.habits import MAX_HOLE, ON_CHANGE, Habit, Habits
from hankelwatch.pipeline.holding import Holder, Mask, Silence, Stretch
from hankelwatch.pipeline.naming import is_selected, matches
from hankelwatch.pipeline.ring import BREAK, FIRST, STEP, TIME, Ring, Table
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch_detector import Detector, Model, Suspect, Verdicts

MIN_SILENCE = 3.0
"""Seconds. However short the period, a pause below this is a hiccup of the network."""
_HISTORY_CELLS = 24_000
_HISTORY_ROWS = (512, 4096)
"""The ring holds what an operator may accept as normal, in about 200 kB."""
_EPISODES = 4
"""Cleared alerts whose samples are kept for the same purpose."""
_WARM_UPS = 3
"""A detector that gives no verdict in the time of so many warm-ups is blind."""
STARVED = "the samples have too many holes to be judged: check that the period is the data's"
_NEVER_SILENT = Habit(stale=math.inf)

Arrays = dict[str, NDArray[Any]]


class Watcher:
    """Holds values, runs the detector, and tells `alerting` where alarms and silences change."""

    def __init__(
        self,
        model: Model,
        cells: Sequence[int],
        period: float | None,
        settings: MonitorSettings,
        alerting: Alerting,
        timed: bool = True,
    ) -> None:
        """Where the samples are not `timed`, their times count rows."""
        self.model = model
        self.cells = tuple(cells)
        budget = settings.false_alerts
        self.detector = Detector(model, budget.per_sample(period) if budget else None)
        learned = Habits.of(model)
        habits = [_habit(name, learned, period, settings) for name in model.sensors]
        self._period = period if period and timed else 1.0
        self.holder = Holder(habits, self._period)
        self.unwanted = [cell for cell, h in zip(cells, habits, strict=True) if h is _NEVER_SILENT]
        """Cells of the model's sensors that the settings leave out."""
        self.silent: tuple[str, ...] = ()
        self.peak: float | None = None
        self.filled_in = 0
        """Samples that had no reading of their own."""
        self.on_verdicts: Callable[[Table, Verdicts, Mask], None] | None = None
        """Given each stretch, its verdicts, and where an attack alert stands in it."""
        self._on_change = np.array(
            [matches(names_of(s, learned, settings), settings.on_change) for s in model.sensors]
        )
        self._alerting = alerting
        self._columns = np.array([STEP, TIME, BREAK, *cells])
        width = len(self._columns)
        self._history = Ring(int(np.clip(_HISTORY_CELLS // width, *_HISTORY_ROWS)), width)
        self._unjudged = 0
        self._episodes: dict[str, Table] = {}
        self._latest: tuple[Table, Verdicts] | None = None

    @property
    def is_starved(self) -> bool:
        """Whether samples keep coming, but never enough of them in a row for a verdict."""
        return self._unjudged > _WARM_UPS * max(self.model.window, MAX_HOLE)

    def judge(self, rows: Table) -> None:
        for stretch in self.holder.fill(rows.take(self._columns, axis=1)):
            if stretch.silence:
                self.fall_silent(stretch.silence)
            if stretch.after_gap:
                self.detector.restart()
            if stretch.heard is not None:
                self.filled_in += int(np.count_nonzero(~stretch.heard))
            # In pieces, so that an episode's samples are in the ring when it clears.
            size = self._history.capacity // 2
            for start in range(0, len(stretch.rows), size):
                self._judge(stretch, slice(start, start + size))

    def warm_up(self, learned: Table) -> None:
        """Go on from the end of the learning data, so that the next sample can be judged."""
        tail: list[Table] = []
        for stretch in self.holder.fill(learned.take(self._columns, axis=1)):
            tail = [stretch.rows] if stretch.after_gap else [*tail[-1:], stretch.rows]
        self.detector.run(np.concatenate(tail)[-self.model.window :, FIRST:])

    def inherit(self, previous: "Watcher") -> None:
        """Go on from another model's watcher, with the values that it was holding."""
        self.holder.inherit(previous.holder, previous.cells, self.cells)
        self.silent = tuple(name for name in previous.silent if name in self.model.sensors)

    def snapshot(self) -> tuple[dict[str, Any], Arrays]:
        arrays = {f"detector.{key}": array for key, array in self.detector.snapshot().items()}
        return {"unjudged": self._unjudged}, arrays | self.holder.snapshot()

    def restore(self, facts: dict[str, Any], arrays: Arrays) -> None:
        own = {k.removeprefix("detector."): v for k, v in arrays.items() if "detector." in k}
        self._unjudged = int(facts["unjudged"])
        self.detector.restore(own)
        self.holder.restore(arrays)
        # A protocol's promise holds only for a listener who missed nothing.
        self.holder.forget(self.holder.holding(math.inf) & ~self._on_change)

    def fall_silent(self, silence: Silence) -> None:
        self.silent = self._named(silence.sensors)
        if "blind" not in self._alerting.standing:
            self._alerting.raise_blind(silence.time, silence.onset, self.silent)

    def latest(self) -> tuple[float | None, list[float], list[float], tuple[Suspect, ...]]:
        """Return the newest sample's score, observed values, expected values and suspects."""
        if self._latest is None or math.isnan(self._latest[1].scores[-1]):
            return None, [], [], ()
        rows, verdicts = self._latest
        verdict = verdicts[len(rows) - 1]
        observed, expected = rows[-1, FIRST:].tolist(), verdicts.expected[-1].tolist()
        return verdict.score, observed, expected, verdict.suspects

    def episode(self, alert_id: str | None) -> NDArray[np.float64] | None:
        """Return an attack alert's samples, if they are kept. None means the newest alert."""
        standing = self._alerting.standing.get("attack")
        if standing and alert_id in (None, standing.id):
            rows = self._since(standing.onset)
        else:
            kept = self._episodes.get(alert_id or next(reversed(self._episodes), ""))
            if kept is None:
                return None
            rows = kept
        return max(np.split(rows[:, FIRST:], np.flatnonzero(rows[:, BREAK])), key=len)

    def _since(self, onset: float) -> Table:
        rows = self._history.rows()
        lead = 2 * self.model.window * self._period
        return rows[rows[:, TIME] >= onset - lead]

    def _judge(self, stretch: Stretch, part: slice) -> None:
        rows = stretch.rows[part]
        verdicts = self.detector.run(rows[:, FIRST:])
        self._history.append(rows)
        self._latest = rows, verdicts
        peak = float(np.fmax.reduce(verdicts.scores))
        if peak == peak and (self.peak is None or peak > self.peak):
            self.peak = peak
        alarms, standing = verdicts.alarms, self._alerting.standing
        if (
            standing
            or stretch.silent is not None
            or alarms.any()
            or math.isnan(verdicts.scores.sum())
        ):
            alarms = self._follow(stretch, part, verdicts)
        else:
            self._unjudged = 0
        if self.on_verdicts:
            self.on_verdicts(rows, verdicts, alarms)

    def _follow(self, stretch: Stretch, part: slice, verdicts: Verdicts) -> Mask:
        """Raise and clear alerts sample by sample, and return where an attack alert stands."""
        alerting, standing = self._alerting, self._alerting.standing
        times = stretch.rows[part, TIME].tolist()
        silent = None if stretch.silent is None else stretch.silent[part]
        blind = np.zeros(len(times), bool) if silent is None else np.asarray(silent.any(axis=1))
        heard = [True] * len(times) if stretch.heard is None else stretch.heard[part].tolist()
        attacked = np.empty(len(times), dtype=bool)
        usable = np.asarray(np.isfinite(stretch.rows[part, FIRST:]).any(axis=1))
        alarms, scores = verdicts.alarms.tolist(), verdicts.scores.tolist()
        for index, (time, alarm, score) in enumerate(zip(times, alarms, scores, strict=True)):
            if alarm and "attack" not in standing:
                verdict = verdicts[index]
                onset = time - verdict.onset * self._period
                alerting.raise_attack(time, onset, verdict, len(self.cells) == 1)
            elif alarm:
                alerting.note_score(score)
            elif "attack" in standing and not math.isnan(score):
                self._keep_episode(time)
                alerting.clear("attack", time)
            attacked[index] = "attack" in standing
            self._unjudged = self._unjudged + int(usable[index]) if math.isnan(score) else 0
            if blind[index] and "blind" not in standing:
                assert silent is not None
                assert stretch.ages is not None
                age = float(stretch.ages[part][index, silent[index]].max())
                onset = time - max(0, age - 1) * self._period
                alerting.raise_blind(time, onset, self._named(silent[index]))
            elif self.is_starved:
                if "blind" not in standing:
                    alerting.raise_blind(time, time, self.model.sensors, STARVED)
            elif "blind" in standing and heard[index] and not blind[index]:
                alerting.clear("blind", time)
        if silent is not None and blind[-1]:
            self.silent = self._named(silent[-1])
        elif "blind" not in standing:
            self.silent = ()
        return attacked

    def _keep_episode(self, end: float) -> None:
        alert = self._alerting.standing["attack"]
        rows = self._since(alert.onset)
        self._episodes[alert.id] = rows[rows[:, TIME] <= end]
        if len(self._episodes) > _EPISODES:
            del self._episodes[next(iter(self._episodes))]

    def _named(self, sensors: Mask) -> tuple[str, ...]:
        return tuple(self.model.sensors[index] for index in np.flatnonzero(sensors))


def _habit(name: str, habits: Habits, period: float | None, settings: MonitorSettings) -> Habit:
    """Return how a sensor was learned to report, as the settings amend it."""
    names = names_of(name, habits, settings)
    if not is_selected(names, settings):
        return _NEVER_SILENT
    habit = ON_CHANGE if matches(names, settings.on_change) else habits.sensors.get(name, Habit())
    if period is None:
        return habit
    if settings.stale_after is None:
        return replace(habit, stale=max(habit.stale, MIN_SILENCE / period))
    stale = max(1.0, settings.stale_after / period)
    irregular = habit.hold == habit.stale
    return Habit(stale if irregular else habit.hold, stale)
