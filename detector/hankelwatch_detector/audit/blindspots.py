"""What a model learned, and what it cannot see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hankelwatch_detector import Model, TooLittleDataError
from hankelwatch_detector.arrays import Array
from hankelwatch_detector.audit.dynamics import Mode, find_modes
from hankelwatch_detector.audit.rig import HORIZON, Progress, Rig, judged_columns, ramp
from hankelwatch_detector.audit.sensitivity import find_threshold
from hankelwatch_detector.audit.vouching import VOUCHED, Vouching

STAIR_BUDGET = 350
STAIRS = (5, 14)
"""Trials per staircase: the budget shared among the sensors, within these bounds."""


@dataclass(frozen=True)
class SensorLimits:
    """What can be seen of one sensor. Sizes are in its own units, and delays in samples."""

    sensor: str
    deviation: float | None
    """Of its readings, or of a counter's increments. Zero if constant, None with no readings."""
    vouched: float | None = None
    """The share of its variance that the other sensors explain. None unless it moves."""
    vouched_within: float | None = None
    """The standard error with which the other sensors tell its reading."""
    witnesses: tuple[str, ...] = ()
    step: float | None = None
    """The least offset caught half the time within the horizon. Zero for any, None for none."""
    step_delay: int | None = None
    """The median delay for twice that step. 1 is the first attacked sample."""
    ramp: float | None = None
    """The least drift per sample that is caught half the time within the horizon."""
    ramp_delay: int | None = None
    """The median delay for twice that drift."""


@dataclass(frozen=True)
class BlindSpots:
    """The limits of one model."""

    order: int
    """How many states show above the noise."""
    modes: tuple[Mode, ...]
    horizon: int
    """The samples within which an attack had to be caught."""
    sensors: tuple[SensorLimits, ...]
    unvouched: tuple[str, ...]
    """Sensors that no other vouches for, so that a lifelike forgery of one passes."""
    groups: tuple[tuple[str, ...], ...]
    """Small groups that only vouch for each other, so that they could lie together."""


def find_blind_spots(
    model: Model,
    sensors: Sequence[str] | None = None,
    *,
    horizon: int = HORIZON,
    false_alert_rate: float | None = None,
    progress: Progress | None = None,
) -> BlindSpots:
    """Measure a model on the excerpt of its learning data that it carries.

    Steps and ramps are measured for the named `sensors`, or for all that the model judges.
    """
    columns = judged_columns(model, sensors)
    try:
        rig = Rig(model, [model.excerpt], horizon, false_alert_rate)
    except TooLittleDataError as error:
        raise TooLittleDataError(
            "the model was learned from stretches too short to try attacks on: fit it on data "
            f"with at least {error.needed} unbroken samples",
            error.needed,
        ) from None
    deviations = [rig.deviation(column) for column in range(len(model.sensors))]
    moving = [column for column, deviation in enumerate(deviations) if deviation > 0]
    names = [model.sensors[column] for column in moving]
    judged = [place for place, name in enumerate(names) if name not in model.inputs]

    order, modes, shares, witnesses, groups = 0, tuple[Mode, ...](), {}, {}, []
    if moving:
        samples = _standardised(np.column_stack([rig.movement(column) for column in moving]))
        order, modes = find_modes(samples, model.window)
        vouching = Vouching(samples, model.window)
        shares = {names[place]: float(vouching.explained([place])[0]) for place in judged}
        witnesses = {
            names[place]: tuple(names[other] for other in vouching.witnesses(place))
            for place in judged
            if shares[names[place]] >= VOUCHED
        }
        groups = vouching.closed_groups(judged)

    stairs = int(np.clip(STAIR_BUDGET // len(columns), *STAIRS)) if columns else 0
    limits = []
    for column in columns:
        name = model.sensors[column]
        limits.append(
            _measure(rig, column, name, shares.get(name), witnesses.get(name, ()), stairs)
        )
        if progress:
            progress(len(limits) / len(columns))
    return BlindSpots(
        order,
        modes,
        rig.horizon,
        tuple(limits),
        tuple(name for name, share in shares.items() if share < VOUCHED),
        tuple(tuple(names[place] for place in group) for group in groups),
    )


def _measure(
    rig: Rig, column: int, name: str, share: float | None, witnesses: tuple[str, ...], stairs: int
) -> SensorLimits:
    deviation = rig.deviation(column)
    if np.isnan(deviation):
        return SensorLimits(name, None)
    within = None if share is None else deviation * float(np.sqrt(1 - share))
    guess = 2 * (within or rig.natural_size(column))
    step = find_threshold(rig, column, np.ones(rig.horizon), guess, stairs)
    guess = 2 * (step.size if step else guess) / rig.horizon
    drift = find_threshold(rig, column, ramp(rig.horizon), guess, stairs)
    return SensorLimits(
        name,
        deviation,
        share,
        within,
        witnesses,
        step.size if step else None,
        step.delay if step else None,
        drift.size if drift else None,
        drift.delay if drift and drift.size else None,
    )


def _standardised(data: Array) -> Array:
    """Draw straight lines through missing readings, and give every sensor mean 0 and variance 1."""
    rows = np.arange(len(data))
    filled = np.column_stack(
        [
            np.interp(rows, rows[known], readings[known])
            for readings, known in zip(data.T, np.isfinite(data).T, strict=True)
        ]
    )
    scaled: Array = (filled - filled.mean(axis=0)) / filled.std(axis=0)
    return scaled
