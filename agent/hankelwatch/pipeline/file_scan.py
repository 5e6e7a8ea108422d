"""Joins the stages for a file, and gives each of its rows the verdict that stood at that row."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.alerts.alert import Alert
from hankelwatch.pipeline.alerts.alerter import Alerter
from hankelwatch.pipeline.align.aligner import Aligned, Aligner
from hankelwatch.pipeline.align.clock import LATENESS
from hankelwatch.pipeline.align.drops import describe_drops
from hankelwatch.pipeline.align.metadata import model_period
from hankelwatch.pipeline.align.period import peek
from hankelwatch.pipeline.backtest import Operator
from hankelwatch.pipeline.samples import FIRST, STEP, Mask
from hankelwatch.pipeline.score.scored import Scored
from hankelwatch.pipeline.score.scorer import Scorer
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.readings import Rows
from hankelwatch.units import format_duration
from hankelwatch_detector import Model


@dataclass(frozen=True)
class Judged:
    """Consecutive rows of a recording. A row with no sample of its own has no score."""

    times: NDArray[np.float64]
    """Seconds since the epoch, or row numbers from 1 where the recording has no times."""
    scores: NDArray[np.float64]
    alarms: Mask
    suspects: list[tuple[str, ...]]
    observed: NDArray[np.float64]
    expected: NDArray[np.float64]
    alerts: list[Alert]
    """What was raised and cleared since the rows before."""


_Outcome = tuple[float, bool, tuple[str, ...], NDArray[np.float64], NDArray[np.float64]]
"""One row's score, alarm, suspects, observed values and expected values."""


class Scan:
    """One pass over one recording, in memory that does not grow with its length."""

    def __init__(
        self,
        model: Model,
        columns: Sequence[str],
        settings: MonitorSettings | None = None,
        name: str = "scan",
        accept_after: float | None = None,
    ) -> None:
        """With `accept_after`, an attack alert that has stood so long is accepted as normal."""
        self.alerts: list[Alert] = []
        self.accepts: list[float] = []
        """When an alert was accepted."""
        self.off_samples = 0
        self.dropped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._settings = settings or MonitorSettings()
        self._model, self._columns, self._name = model, tuple(columns), name
        self._accept_after = accept_after
        self.ignored, self.missing = self._aligner(None).follow_columns(model, self._columns)
        self._times: deque[float] = deque()
        self._given = 0
        self._steps: dict[int, int] = {}
        """The step of each row that is the last to add to its sample, or repeats it afterwards."""
        self._rows: dict[int, list[int]] = {}
        self._outcomes: dict[int, _Outcome] = {}
        self._nothing = np.full(len(model.sensors), np.nan)
        self._previous: _Outcome = math.nan, False, (), self._nothing, self._nothing

    def run(self, blocks: Iterable[Rows]) -> Iterator[Judged]:
        """Yield one entry for each row, in order, as soon as it is decided."""
        timed, interval, blocks = peek(blocks)
        period = self._settings.period or model_period(self._model)
        if timed and period is None:
            period = interval or 1.0
        elif interval and period and not 0.8 < interval / period < 1.25:
            self.warnings.append(
                f"the recording has a row every {format_duration(interval)}, and the model was "
                f"learned at {format_duration(period)}: fit one at the recording's own rate"
            )
        aligner = self._aligner(period if timed else None)
        aligner.follow_columns(self._model, self._columns)
        aligner.buffer.on_place = self._place

        def scorer_for(model: Model) -> Scorer:
            return Scorer(model, aligner.cells, aligner.cadences, period, self._settings, timed)

        alerter = Alerter(self._name, timed)
        operator = Operator(scorer_for, self._model, alerter, self._accept_after)
        self.accepts = operator.accepts
        for rows in blocks:
            numbers = range(aligner.rows_taken + 1, aligner.rows_taken + 1 + len(rows.values))
            self._times.extend(numbers if rows.times is None else rows.times.tolist())
            self._judge(aligner.take_rows(self._columns, rows), operator)
            yield from self._decided(aligner, alerter)
        self._judge(aligner.finish(), operator)
        yield from self._decided(aligner, alerter)
        self.warnings += [*describe_drops(self.dropped, aligner.rows_taken), *operator.problems]

    def _aligner(self, period: float | None) -> Aligner:
        return Aligner(self._settings, period, self._count, live=False)

    def _count(self, reason: str, detail: str) -> None:
        self.dropped[reason] += 1

    def _place(self, row: int, step: int, added: bool) -> None:
        if added:
            # The sample now rests on this row, which the earlier ones must not see.
            for earlier in self._rows.pop(step, ()):
                self._steps.pop(earlier, None)
        self._steps[row] = step
        self._rows.setdefault(step, []).append(row)

    def _judge(self, samples: Iterable[Aligned], operator: Operator) -> None:
        for aligned in samples:
            for scored, alarms in operator.judge(aligned):
                self.off_samples += 0 if scored.verdict else len(scored.rows)
                self._record(scored, alarms or [False] * len(scored.rows))

    def _record(self, scored: Scored, alarms: list[bool]) -> None:
        steps, values = scored.rows[:, STEP].astype(int).tolist(), scored.rows[:, FIRST:]
        for index, (step, score) in enumerate(zip(steps, scored.scores.tolist(), strict=True)):
            if step in self._rows:
                alarm = alarms[index]
                names = tuple(s.sensor for s in scored.suspects(index)) if alarm else ()
                self._outcomes[step] = score, alarm, names, values[index], scored.expected[index]

    def _decided(self, aligner: Aligner, alerter: Alerter) -> Iterator[Judged]:
        end, floor, outcomes = aligner.rows_placed(), aligner.buffer.floor, []
        while self._given < end:
            step = self._steps.get(self._given)
            if step is not None and step >= floor:
                break
            self._steps.pop(self._given, None)
            self._given += 1
            _, alarm, names, _, _ = self._previous
            blank = math.nan, alarm, names, self._nothing, self._nothing
            self._previous = blank if step is None else self._outcomes.get(step, blank)
            outcomes.append(self._previous)
        wanted = {*self._steps.values(), *range(floor - LATENESS - 2, floor)}
        self._outcomes = {s: outcome for s, outcome in self._outcomes.items() if s in wanted}
        self._rows = {step: rows for step, rows in self._rows.items() if step in wanted}
        if outcomes:
            events = alerter.take_events()
            self.alerts += events
            times = np.array([self._times.popleft() for _ in outcomes], dtype=float)
            scores, alarms, suspects, observed, expected = zip(*outcomes, strict=True)
            arrays = np.array(observed), np.array(expected)
            yield Judged(times, np.array(scores), np.array(alarms), list(suspects), *arrays, events)
        elif not self._times:
            self.alerts += alerter.take_events()
