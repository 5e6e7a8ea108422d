"""Silence and sensitivity of a monitor that is given a whole recording, and no settings.

Sensitivity is tried on copies of the monitor: a step is written into
each analogue sensor in turn, and is caught if an attack alert is raised while it lasts and the
clean run raised none there. Deviations are those of the whole recording.
"""

import csv
import gzip
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline import Alert, Monitor, MonitorSettings
from hankelwatch.pipeline.learn.collection import DEFAULT_STEPS
from hankelwatch.readings import Frame
from hankelwatch_detector import DetectorError

Array = NDArray[np.float64]

EPOCH = 1_700_000_000.0
BATCH = 100
"""Rows that arrive together. A step lasts for one batch."""
STEP, GROSS = 3, 10
"""Deviations."""
TRIES = 8
"""Times, evenly spread, at which a step is tried. The last is 30 batches before the end."""


@dataclass
class Tried:
    alerts: list[Alert] = field(default_factory=list)
    """The attack alerts that were raised."""
    longer: bool = False
    """Whether any of them stood for a whole batch."""
    accepts: int = 0
    batches: int = 0
    """That were judged..."""
    alerted: int = 0
    """...and that ended under an attack alert."""
    gross: list[bool] = field(default_factory=list)
    """By sensor, with the first model."""
    steps: list[list[bool]] = field(default_factory=list)
    """By time, and then by sensor."""


def load(path: Path) -> tuple[tuple[str, ...], Array]:
    with gzip.open(path, "rt", newline="") as file:
        header, *rows = csv.reader(file)
    kept = [index for index, name in enumerate(header) if name not in ("time", "date")]
    values = np.array([[float(row[index] or "nan") for index in kept] for row in rows])
    return tuple(header[index] for index in kept), values


def trial(
    names: Sequence[str],
    values: Array,
    period: float,
    settings: MonitorSettings,
    accepting: bool = False,
) -> Tried:
    """An operator who is `accepting` accepts each attack that has stood for a whole batch."""

    def feed(monitor: Monitor, start: int, rows: Array) -> list[Alert]:
        now = EPOCH + period * (start + len(rows))
        for index, row in enumerate(rows.tolist(), start):
            if any(value == value for value in row):
                monitor.push("", Frame(fields, row, EPOCH + period * index), now, "plant")
        events = monitor.advance(now)
        monitor.take_evidence()
        return [alert for alert in events if (alert.kind, alert.event) == ("attack", "raised")]

    def stepped(start: int, size: float) -> list[bool]:
        caught, snapshot = [], monitor.snapshot()
        for sensor in (None, *analogue):
            rows = values[start : start + BATCH].copy()
            if sensor is not None:
                rows[:, sensor] += size * deviations[sensor] * (-1) ** (sensor + start // BATCH)
            copy = Monitor("plant", settings, monitor.model, _ignore, may_commission=False)
            copy.restore(snapshot)
            caught.append({alert.id for alert in feed(copy, start, rows)})
        return [bool(alerts - caught[0]) for alerts in caught[1:]]

    fields, deviations = tuple(names), np.nanstd(values, axis=0)
    analogue = [i for i, own in enumerate(values.T) if len(np.unique(own[own == own])) > 20]
    times = np.linspace(0, max(len(values) - 30 * BATCH, 0.9 * len(values)), TRIES + 1)[1:].tolist()
    monitor, outcome = Monitor("plant", settings, None, _ignore), Tried()
    for start in range(0, len(values), BATCH):
        whole = np.isfinite(values[max(0, start - BATCH) : start + BATCH]).mean() > 0.9
        if outcome.batches and whole and not outcome.gross:
            outcome.gross = stepped(start, GROSS)
        elif outcome.batches and whole and times and start >= times[0]:
            outcome.steps.append(stepped(start, STEP))
            times = [time for time in times if time > start]
        stood = monitor.state == "attack"
        outcome.alerts += feed(monitor, start, values[start : start + BATCH])
        outcome.batches += monitor.model is not None
        outcome.alerted += monitor.state == "attack"
        stood = stood and monitor.state == "attack"
        outcome.longer |= stood
        if accepting and stood:
            alert = outcome.alerts[-1]
            with suppress(DetectorError):  # it has too few samples yet
                monitor.adopt(monitor.extension(alert.id, alert.onset, None)())
                outcome.accepts += 1
        while job := monitor.take_job():
            monitor.adopt(job())
    return outcome


def table(folder: Path, chosen: Sequence[str]) -> Iterator[str]:
    plants = tomllib.loads((folder / "plants.toml").read_text())
    yield (
        f"| Plant | Days | Learning | Attack alerts | While provisional | Time under alert "
        f"| {GROSS} deviations, first model | {STEP} deviations | {STEP} deviations, at the end |"
    )
    yield "|---" * 9 + "|"
    for name in chosen or plants:
        period = plants[name]["period"]
        names, values = load(folder / f"{name}.csv.gz")
        outcome = Tried()
        for label, settings, accepting in (
            (f"{DEFAULT_STEPS:,} samples", MonitorSettings(learn=DEFAULT_STEPS * period), False),
            ("Commissioning", MonitorSettings(), False),
            ("Commissioning, and {} accepts", MonitorSettings(), True),
        ):
            if accepting and not outcome.longer:
                continue
            outcome = trial(names, values, period, settings, accepting)
            label = label.format(outcome.accepts)
            cells = (name, f"{len(values) * period / 86400:.0f}", label, *summary(outcome))
            yield f"| {' | '.join(cells)} |"


def summary(outcome: Tried) -> tuple[str, ...]:
    return (
        str(len(outcome.alerts)),
        str(sum(alert.provisional for alert in outcome.alerts)),
        f"{outcome.alerted / outcome.batches:.0%}",
        f"{sum(outcome.gross)} of {len(outcome.gross)}",
        f"{np.mean(outcome.steps):.0%}",
        f"{sum(outcome.steps[-1])} of {len(outcome.steps[-1])}",
    )


def _ignore(reason: str, detail: str) -> None:
    """Drops do not matter here."""
