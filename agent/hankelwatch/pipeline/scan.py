"""Judges a recording, and gives each of its rows the verdict that stood at that row."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.alerting import Alerting
from hankelwatch.pipeline.alerts import Alert
from hankelwatch.pipeline.habits import model_period
from hankelwatch.pipeline.holding import Mask
from hankelwatch.pipeline.period import PLENTY, interval_of
from hankelwatch.pipeline.recordings import RowAligner, describe_drops, match_columns
from hankelwatch.pipeline.ring import FIRST, STEP, Table
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.watcher import Watcher
from hankelwatch.readings import Rows
from hankelwatch.units import format_duration
from hankelwatch_detector import Model, Verdicts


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


@dataclass(frozen=True, slots=True)
class _Outcome:
    score: float
    alarm: bool
    suspects: tuple[str, ...]
    observed: NDArray[np.float64]
    expected: NDArray[np.float64]


class Scan:
    """One pass over one recording, in memory that does not grow with its length."""

    def __init__(
        self,
        model: Model,
        columns: Sequence[str],
        settings: MonitorSettings | None = None,
        name: str = "scan",
    ) -> None:
        self._settings = settings or MonitorSettings()
        names = [self._settings.rename.get(column, column) for column in columns]
        self._columns = match_columns(model, names)
        self.ignored = tuple(name for name in names if name not in model.sensors)
        self.missing = tuple(name for name in model.sensors if name not in names)
        self.alerts: list[Alert] = []
        self.dropped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._model = model
        self._name = name
        self._times: deque[float] = deque()
        self._given = 0
        self._steps: dict[int, int] = {}
        """The step of each row that is the last to add to its sample, or repeats it afterwards."""
        self._rows: dict[int, list[int]] = {}
        self._outcomes: dict[int, _Outcome] = {}
        nothing = np.full(len(model.sensors), np.nan)
        self._previous = _Outcome(np.nan, False, (), nothing, nothing)

    def run(self, blocks: Iterable[Rows]) -> Iterator[Judged]:
        """Yield one entry for each row, in order, as soon as it is decided."""
        blocks = iter(blocks)
        first = next(blocks, None)
        if first is None:
            return
        period = self._settings.period or model_period(self._model)
        timed = first.times is not None
        if timed and period is None:
            period = self._own_period(first)
        elif first.times is not None and period:
            self._compare_periods(interval_of(first.times[:PLENTY]), period)
        aligner = RowAligner(self._columns, period if timed else None, self._count)
        aligner.slots.on_place = self._place
        alerting = Alerting(self._name, timed)
        cells = range(FIRST, FIRST + len(self._columns))
        watcher = Watcher(self._model, cells, period, self._settings, alerting, timed)
        watcher.on_verdicts = self._record
        for rows in chain([first], blocks):
            numbers = range(aligner.count + 1, aligner.count + 1 + len(rows.values))
            self._times.extend(numbers if rows.times is None else rows.times.tolist())
            for table in aligner.feed(rows):
                watcher.judge(table)
            yield from self._decided(aligner, alerting)
        for table in aligner.finish():
            watcher.judge(table)
        yield from self._decided(aligner, alerting)
        self.warnings += describe_drops(self.dropped, aligner.count)

    def _own_period(self, rows: Rows) -> float:
        """Return the period for a model that was learned without times."""
        return (rows.times is not None and interval_of(rows.times[:PLENTY])) or 1.0

    def _compare_periods(self, interval: float | None, period: float) -> None:
        if interval and not 0.8 < interval / period < 1.25:
            self.warnings.append(
                f"the recording has a row every {format_duration(interval)}, and the model was "
                f"learned at {format_duration(period)}: fit one at the recording's own rate"
            )

    def _count(self, reason: str, detail: str) -> None:
        self.dropped[reason] += 1

    def _place(self, row: int, step: int, added: bool) -> None:
        if added:
            # The sample now rests on this row, which the earlier ones must not see.
            for earlier in self._rows.pop(step, ()):
                self._steps.pop(earlier, None)
        self._steps[row] = step
        self._rows.setdefault(step, []).append(row)

    def _record(self, rows: Table, verdicts: Verdicts, alarms: Mask) -> None:
        steps = rows[:, STEP].astype(int).tolist()
        for index, (step, score, alarm) in enumerate(
            zip(steps, verdicts.scores.tolist(), alarms.tolist(), strict=True)
        ):
            if step in self._rows:
                names = tuple(s.sensor for s in verdicts[index].suspects) if alarm else ()
                observed, expected = rows[index, FIRST:], verdicts.expected[index]
                self._outcomes[step] = _Outcome(score, alarm, names, observed, expected)

    def _decided(self, aligner: RowAligner, alerting: Alerting) -> Iterator[Judged]:
        doubts = [clock.doubts[0] for clock in aligner.timeline.clocks.values() if clock.doubts]
        end = min((doubt.delivery.row for doubt in doubts), default=aligner.count)
        floor = aligner.slots.floor
        nothing = np.full(len(self._columns), np.nan)
        outcomes = []
        while self._given < end:
            step = self._steps.get(self._given)
            if step is not None and step >= floor:
                break
            self._steps.pop(self._given, None)
            self._given += 1
            previous = self._previous
            outcome = None if step is None else self._outcomes.get(step)
            self._previous = outcome or _Outcome(
                np.nan, previous.alarm, previous.suspects, nothing, nothing
            )
            outcomes.append(self._previous)
        wanted = {*self._steps.values(), *aligner.slots.recent()}
        self._outcomes = {s: outcome for s, outcome in self._outcomes.items() if s in wanted}
        self._rows = {step: rows for step, rows in self._rows.items() if step in wanted}
        if outcomes:
            events = alerting.take_events()
            self.alerts += events
            yield Judged(
                np.array([self._times.popleft() for _ in outcomes], dtype=float),
                np.array([outcome.score for outcome in outcomes]),
                np.array([outcome.alarm for outcome in outcomes]),
                [outcome.suspects for outcome in outcomes],
                np.array([outcome.observed for outcome in outcomes]),
                np.array([outcome.expected for outcome in outcomes]),
                events,
            )
        elif not self._times:
            self.alerts += alerting.take_events()
