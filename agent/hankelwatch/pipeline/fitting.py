"""Turns aligned samples into a model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hankelwatch.errors import InputError
from hankelwatch.pipeline.channels import Channel
from hankelwatch.pipeline.habits import MAX_HOLE, ON_CHANGE, Habit, Habits, learn_habit
from hankelwatch.pipeline.holding import Holder
from hankelwatch.pipeline.naming import listed, matches
from hankelwatch.pipeline.ring import ABSENT, FIRST, STEP, Table
from hankelwatch.pipeline.settings import MAX_SENSORS, MonitorSettings
from hankelwatch.units import format_duration
from hankelwatch_detector import Model, fit

MIN_COVERAGE = 0.3
"""A sensor with a usable value in less of the learning data than this is left out."""
_OUTAGE = 10
"""A pause of every sensor that is this many times their usual longest is an outage, not a habit."""


def fit_samples(
    tables: Sequence[Table],
    channels: Sequence[Channel],
    period: float | None,
    settings: MonitorSettings,
) -> Model:
    """Learn from one or more recordings, each with a cell for every channel."""
    habits = learn_habits(tables, channels)
    recordings = [part for table in tables for part in evenly_spaced(table, habits)]
    usable = np.sum([np.isfinite(part).sum(axis=0) for part in recordings], axis=0)
    if not np.any(usable):
        raise InputError("no sensor has a usable value: every reading is missing or bad")
    good = usable >= MIN_COVERAGE * usable.max()
    kept = {c.name: i for i, c in enumerate(channels) if c.name is not None and good[i]}
    if len(kept) > MAX_SENSORS:
        raise InputError(
            f"{len(kept)} sensors are more than the {MAX_SENSORS} that a model takes: "
            "split them into groups that are physically related"
        )
    if len(kept) < len(channels):
        recordings = [part[:, list(kept.values())] for part in recordings]
    origins = {name: origin for name, i in kept.items() if (origin := channels[i].origin)}
    budget = settings.false_alerts
    model = fit(
        recordings,
        list(kept),
        inputs=inputs_among(list(kept), Habits(origins=origins), settings),
        false_alert_rate=budget.per_sample(period) if budget else None,
    )
    sparse = [c.name for c in channels if c.name is not None and c.name not in kept]
    if sparse:
        warning = f"left out for having too few usable values: {listed(sparse, 20)}"
        model = replace(model, warnings=(*model.warnings, warning))
    return Habits(period, {name: habits[i] for name, i in kept.items()}, origins).stored_in(model)


def learn_habits(tables: Sequence[Table], channels: Sequence[Channel]) -> list[Habit]:
    gaps = np.concatenate([np.diff(table[:, STEP], prepend=table[0, STEP] - 1) for table in tables])
    outage = max(MAX_HOLE, _OUTAGE * float(np.quantile(gaps, 0.9)))
    steps = np.cumsum(np.where(gaps > outage, 1, gaps))
    present = np.concatenate([table[:, FIRST:] != ABSENT for table in tables])
    return [
        ON_CHANGE if channel.on_change else learn_habit(steps[present[:, index]], steps[-1])
        for index, channel in enumerate(channels)
    ]


def evenly_spaced(table: Table, habits: Sequence[Habit]) -> list[NDArray[np.float64]]:
    """Return the values as the detector is given them, cut at each gap. Overwrites the table."""
    parts: list[list[NDArray[np.float64]]] = []
    for stretch in Holder(habits, 1.0).fill(table):
        if stretch.after_gap or not parts:
            parts.append([])
        parts[-1].append(stretch.rows[:, FIRST:])
    return [np.concatenate(part) for part in parts]


def names_of(sensor: str, habits: Habits, settings: MonitorSettings) -> list[str]:
    """Return every name by which the settings may refer to one of a model's sensors."""
    origin = habits.origins.get(sensor)
    return [sensor, *origin.aliases(settings)] if origin else [sensor]


def inputs_among(sensors: Sequence[str], habits: Habits, settings: MonitorSettings) -> list[str]:
    return [name for name in sensors if matches(names_of(name, habits, settings), settings.inputs)]


def mismatch(model: Model, settings: MonitorSettings) -> str | None:
    """Say why a model cannot serve under these settings, if it cannot."""
    habits = Habits.of(model)
    learned, wanted = habits.period, settings.period
    if learned and wanted and abs(learned - wanted) > 0.02 * wanted:
        return (
            f"it was learned at a period of {format_duration(learned)}, "
            f"and the period is set to {format_duration(wanted)}"
        )
    judged = [s for s in inputs_among(model.sensors, habits, settings) if s not in model.inputs]
    if judged:
        return f"it was learned without {listed(judged)} among its inputs"
    return None
