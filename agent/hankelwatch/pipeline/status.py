"""What a monitor says about itself, for the state topic and the metrics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from hankelwatch.pipeline.alerts.alert import Alert
from hankelwatch.pipeline.alerts.alerter import Alerter
from hankelwatch.pipeline.alerts.wording import blindness
from hankelwatch.pipeline.align.aligner import Aligner
from hankelwatch.pipeline.learn.collection import Learning
from hankelwatch.pipeline.learn.learner import Learner
from hankelwatch.pipeline.samples import FIRST
from hankelwatch.pipeline.score.scored import Blind
from hankelwatch.pipeline.score.scorer import Scorer
from hankelwatch.text import listed
from hankelwatch.units import format_duration
from hankelwatch_detector import Model, Suspect

State = Literal["learning", "normal", "attack", "blind"]
STATES: tuple[State, ...] = ("learning", "normal", "attack", "blind")

PATIENCE = 60.0
"""Seconds without any reading that are worth telling, where no period says otherwise."""


@dataclass(frozen=True)
class Status:
    """A monitor at one moment."""

    state: State
    detail: str
    """One sentence for a person: what the monitor is doing, or waiting for."""
    time: float | None
    """The data's time of the newest sample."""
    period: float | None
    samples: int
    """Aligned steps since the monitor was made."""
    score: float | None
    suspects: tuple[Suspect, ...]
    """Empty unless an attack alert stands."""
    standing: tuple[Alert, ...]
    """The alerts that have been raised and not yet cleared."""
    sensors: tuple[str, ...]
    observed: tuple[float, ...]
    """The newest sample, in the order of `sensors`. NaN where missing; empty without a verdict."""
    expected: tuple[float, ...]
    silent: tuple[str, ...]
    """Sensors of the model whose readings are missing, too few or too late."""
    unknown: tuple[str, ...]
    """Sensors on the bus that the model does not know."""
    clock_offsets: Mapping[str, float]
    """The seconds added to the timestamps of each device whose clock is wrong."""
    drift: float
    """How much of its allowance the slow adaptation has used, from 0 to 1."""
    learning: Learning | None
    warnings: tuple[str, ...]
    """What the model's learning data could not support."""
    coverage: float | None = None
    """The share of the readings due lately that were judged."""
    lag: float | None = None
    """The seconds by which the slowest device's verdicts are later than usual."""
    blunt: tuple[str, ...] = ()
    """Sensors on which even a large step would pass."""
    off: bool = False
    """`off_when` holds."""
    provisional: bool = False
    """The model is still being commissioned."""
    commissioning: float | None = None
    """How far that has come, from 0 to 1."""


def read_status(
    state: State,
    model: Model | None,
    time: float | None,
    samples: int,
    heard: bool,
    aligner: Aligner,
    learner: Learner,
    scorer: Scorer | None,
    alerter: Alerter,
) -> Status:
    channels, attack = aligner.channels, alerter.standing.get("attack")
    if model is None:
        sensors = tuple(channel.name for channel in channels.named() if channel.name)
        silent = tuple(channels.unseen())
    else:
        sensors = model.sensors
        silent = tuple(name for name in alerter.blind if name in sensors) if heard else sensors
    latest = scorer.latest if scorer and scorer.latest and len(silent) < len(sensors) else None
    score = None if latest is None or math.isnan(latest.scores[-1]) else float(latest.scores[-1])
    stops = scorer.stops if scorer else None
    coverage = None
    if scorer and heard:
        overdue = aligner.last_quiet > scorer.hold.patience and len(silent) == len(sensors)
        coverage = scorer.coverage.ratio(aligner.last_quiet / scorer.period if overdue else 0)
    warnings = model.warnings if model else ()
    if scorer and scorer.unfound:
        warnings += (f"off_when names {scorer.unfound!r}, which is not one sensor of the model",)
    return Status(
        state=state,
        detail=_detail(silent, heard, score, aligner, learner, scorer, alerter),
        time=time,
        period=aligner.period,
        samples=samples + (scorer.filled_in if scorer else 0),
        score=score,
        suspects=((latest and latest.suspects(-1)) or attack.suspects) if attack else (),
        standing=tuple(alerter.standing.values()),
        sensors=sensors,
        observed=tuple(latest.rows[-1, FIRST:].tolist()) if latest else (),
        expected=tuple(latest.expected[-1].tolist()) if latest else (),
        silent=silent,
        unknown=tuple(channels.unknown),
        clock_offsets=aligner.clock_offsets(),
        drift=scorer.detector.drift if scorer else 0.0,
        learning=learner.progress(),
        warnings=warnings,
        coverage=coverage,
        lag=aligner.lag.seconds if scorer and heard else None,
        blunt=model.blunt if model else (),
        off=stops.is_off if stops else bool(learner.collection and learner.collection.is_off),
        provisional=learner.provisional,
        commissioning=learner.commissioned(),
    )


def _detail(
    silent: tuple[str, ...],
    heard: bool,
    score: float | None,
    aligner: Aligner,
    learner: Learner,
    scorer: Scorer | None,
    alerter: Alerter,
) -> str:
    channels, standing = aligner.channels, alerter.standing
    others = [*channels.unknown, *channels.passed_over]
    phase = scorer.stops.phase if scorer and scorer.stops else "running"
    if "attack" in standing:
        text = standing["attack"].summary
    elif silent:
        text = (
            _blindness(silent, scorer) if heard else f"waiting for readings from {listed(silent)}"
        )
        text += f"; the bus has {listed(others, 10)}" if others else ""
    elif phase != "running":
        text = "the machine is starting up" if phase == "starting" else "the machine is off"
    elif aligner.cells:
        text = "warming up" if score is None else f"judging {len(aligner.cells)} sensors"
    elif not channels.all:
        return "waiting for the first readings"
    else:
        text = ""
    learning = learner.describe()
    if learner.active and aligner.last_quiet > max(PATIENCE, 10 * (aligner.period or 0)):
        learning += f"; nothing has come for {format_duration(aligner.last_quiet)}"
    return "; ".join(filter(None, (text, learning)))


def _blindness(silent: tuple[str, ...], scorer: Scorer | None) -> str:
    latest = scorer.latest if scorer else None
    marks = {}
    if latest and latest.blind is not None:
        marks = dict(zip(latest.sensors, latest.blind[-1].tolist(), strict=True))
    return blindness({name: Blind(marks.get(name) or Blind.SILENT) for name in silent})
