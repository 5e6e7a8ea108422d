"""Passes recordings through the same alignment, detection and alerting as the bus."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hankelwatch.errors import InputError
from hankelwatch.pipeline.channels import Channel
from hankelwatch.pipeline.clock import LATENESS, Delivery
from hankelwatch.pipeline.drops import OnDrop
from hankelwatch.pipeline.fitting import evenly_spaced, fit_samples
from hankelwatch.pipeline.habits import Habit, Habits
from hankelwatch.pipeline.naming import is_selected, listed, matches
from hankelwatch.pipeline.period import PLENTY, interval_of
from hankelwatch.pipeline.ring import ABSENT, BREAK, FIRST, STEP, TIME, Table
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.slots import Slots
from hankelwatch.pipeline.timeline import Timeline
from hankelwatch.readings import Rows
from hankelwatch.units import format_duration
from hankelwatch_detector import Model

_DEVICE = "the recording"
_NOTABLE = 0.01
"""The share of a recording's rows that may be left out before a warning says so."""
_WHY = {
    "late": "were out of order",
    "future": "were dated too far ahead",
    "surplus": "came within one period of another",
}


class RowAligner:
    """Aligns a recording. Without a period or without times, each row is one step."""

    def __init__(
        self, columns: Sequence[int | None], period: float | None, on_drop: OnDrop
    ) -> None:
        """`columns` gives each sensor's column, or None where the recording lacks it."""
        self.count = 0
        self._period = period
        self._columns = [column for column in columns if column is not None]
        self._cells = [FIRST + i for i, column in enumerate(columns) if column is not None]
        self.slots = Slots(period or 1.0, FIRST + len(columns), on_drop)
        self.timeline = Timeline(period or 1.0, self.slots, on_drop, live=False)

    def feed(self, rows: Rows) -> Iterator[Table]:
        values = rows.values[:, self._columns]
        cells = np.where(np.isfinite(values), values, ABSENT)
        if rows.bad is not None:
            cells[rows.bad[:, self._columns]] = np.nan
        numbers = np.arange(self.count, self.count + len(values))
        self.count += len(values)
        times = (
            (numbers + 1).astype(float)
            if rows.times is None or self._period is None
            else rows.times
        )
        said = np.flatnonzero((cells != ABSENT).any(axis=1))
        place = self.timeline.place
        for start in range(0, len(said), PLENTY):
            part = said[start : start + PLENTY]
            # The last few go one by one, since the next rows may still add to their samples.
            bulk = part[: -LATENESS - 3]
            first = self.timeline.skip(_DEVICE, times[bulk]) if len(bulk) else None
            if first is not None:
                yield from self._close(math.inf)
                yield self._whole(first, numbers[bulk], times[bulk], cells[bulk])
                part = part[len(bulk) :]
            for number, time, row in zip(
                numbers[part].tolist(), times[part].tolist(), cells[part].tolist(), strict=True
            ):
                place(_DEVICE, Delivery(time, 0.0, self._cells, row, False, number))
            yield from self._close(self.timeline.head - LATENESS - 2)

    def finish(self) -> Iterator[Table]:
        self.timeline.doubts.finish()
        yield from self._close(math.inf)

    def _whole(
        self, first: int, numbers: NDArray[np.int_], times: NDArray[np.float64], cells: Table
    ) -> Table:
        """Return the samples of rows that each have a step to themselves."""
        table = np.full((len(cells), self.slots.width), ABSENT)
        table[:, STEP], table[:, TIME], table[:, BREAK] = first + np.arange(len(cells)), times, 0
        table[:, self._cells] = cells
        self.slots.floor = first + len(cells)
        if self.slots.on_place:
            for step, number in enumerate(numbers.tolist(), first):
                self.slots.on_place(number, step, True)
        return table

    def _close(self, through: float) -> Iterator[Table]:
        table = self.slots.close(0.0, through)
        if table is not None:
            yield table


def learn_recordings(
    columns: Sequence[str], recordings: Iterable[Iterable[Rows]], settings: MonitorSettings
) -> Model:
    """Learn from attack-free recordings that have the same columns."""
    names = [settings.rename.get(column, column) for column in columns]
    chosen = [i for i, name in enumerate(names) if is_selected([name, columns[i]], settings)]
    if not chosen:
        raise InputError("no column is left to learn from")
    for pattern in settings.inputs:
        if not matches((names[index] for index in chosen), [pattern]):
            raise InputError(f"no column matches the input {pattern!r}; there are {listed(names)}")
    dropped: Counter[str] = Counter()
    tables, periods, count = [], [], 0
    for recording in recordings:
        timed, interval, blocks = _peek(iter(recording))
        if timed and interval is not None:
            periods.append(interval)
        period = (settings.period or next(iter(periods), None)) if timed else None
        aligner = RowAligner(chosen, period, lambda reason, _: dropped.update([reason]))
        parts = [*chain.from_iterable(map(aligner.feed, blocks)), *aligner.finish()]
        count += aligner.count
        if parts:
            tables.append(np.concatenate(parts))
        del parts
    if not tables:
        raise InputError("the recording has no values to learn from")
    if not settings.period and periods and max(periods) > 1.25 * min(periods):
        raise InputError(
            f"one recording has a row every {format_duration(min(periods))} and another every "
            f"{format_duration(max(periods))}: a model has one period, which --period sets"
        )
    channels = [Channel(None, names[i], matches([names[i]], settings.on_change)) for i in chosen]
    model = fit_samples(tables, channels, settings.period or next(iter(periods), None), settings)
    return replace(model, warnings=(*model.warnings, *describe_drops(dropped, count)))


def align_recording(
    model: Model, columns: Sequence[str], blocks: Iterable[Rows]
) -> list[NDArray[np.float64]]:
    """Return a recording's samples as the detector is given them, cut at each gap."""
    habits = Habits.of(model)
    timed, _, blocks = _peek(iter(blocks))
    period = habits.period if timed else None
    aligner = RowAligner(match_columns(model, columns), period, lambda reason, detail: None)
    parts = [*chain.from_iterable(map(aligner.feed, blocks)), *aligner.finish()]
    if not parts:
        raise InputError("the recording has no values for the model's sensors")
    each = [habits.sensors.get(name, Habit()) for name in model.sensors]
    return evenly_spaced(np.concatenate(parts), each)


def match_columns(model: Model, columns: Sequence[str]) -> list[int | None]:
    """Return the column of each of the model's sensors, or None where there is none."""
    positions = {name: index for index, name in enumerate(columns)}
    found = [positions.get(name) for name in model.sensors]
    if all(column is None for column in found):
        raise InputError(
            f"the recording has none of the model's sensors: the model has "
            f"{listed(model.sensors)}, and the recording has {listed(columns)}"
        )
    return found


def describe_drops(dropped: Counter[str], rows: int) -> list[str]:
    """Return warnings about the rows of a recording that could not be used."""
    warnings = [
        f"{dropped[reason]} of {rows} rows {why}, and were left out"
        for reason, why in _WHY.items()
        if dropped[reason] > (_NOTABLE * rows if reason == "surplus" else 0)
    ]
    if dropped["clock_step"]:
        warnings.append(f"time runs back {dropped['clock_step']} times; each is taken as a gap")
    return warnings


def _peek(blocks: Iterator[Rows]) -> tuple[bool, float | None, Iterator[Rows]]:
    """Say whether a recording has times, and the interval of its first rows."""
    first: list[Rows] = []
    while sum(len(rows.values) for rows in first) < PLENTY and (rows := next(blocks, None)):
        first.append(rows)
    times = [rows.times for rows in first if rows.times is not None]
    interval = interval_of(np.concatenate(times)[:PLENTY]) if times else None
    return bool(times), interval, chain(first, blocks)
