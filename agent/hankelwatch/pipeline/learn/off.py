"""Says where `off_when` holds. Of such time, only the ranges in which the sensors rest are kept."""

import operator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.samples import Mask, Table
from hankelwatch.units import Comparison
from hankelwatch_detector import Model, ModelFileError

RUN_DOWN, RUN_UP = 10, 60
"""Samples before and after a stop that are not learned as running..."""
MAX_RUN_DOWN, MAX_RUN_UP = 300.0, 1800.0
"""...or these seconds, if that is less: in slow data, a machine may run for only a few samples."""
MARGIN = 0.25
"""How far, in its own widths, a sensor must go beyond a range to have left it."""
_LEAST_REST = 3
"""Samples. A stop that is too short for its forgery to raise an alert must not be learned."""
_TELLING = 0.5
"""A sensor tells rest from running if it runs outside its resting range for this share of time."""
_ALIKE = (
    "the other sensors read alike whether the machine is off or not, so a forged stop would pass"
)
_KEY = "resting"
_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPERATORS |= {"==": operator.eq, "!=": operator.ne}


class Switch(NamedTuple):
    """`off_when`, for samples that have its sensor in `column`."""

    condition: Comparison
    column: int
    period: float

    @property
    def run_down(self) -> int:
        return int(min(RUN_DOWN, MAX_RUN_DOWN / self.period))

    @property
    def run_up(self) -> int:
        return int(min(RUN_UP, MAX_RUN_UP / self.period))

    def is_off(self, values: Table, before: bool = False) -> Mask:
        """Say where the condition holds. A missing reading leaves the machine as it was."""
        readings, compare = values[:, self.column], _OPERATORS[self.condition.operator]
        said = np.append(before, compare(readings, self.condition.value))
        known = np.isfinite(readings) * np.arange(1, len(said))
        return np.asarray(said[np.maximum.accumulate(known)])

    def near_stop(self, values: Table) -> Mask:
        """Say which of consecutive samples are too near a stop to be learned as running."""
        return self._off_around(values, self.run_up, self.run_down) > 0

    def at_rest(self, values: Table) -> Table:
        """Return those of consecutive samples at which the machine had been off for a while."""
        wait = max(self.run_up, _LEAST_REST)
        return values.compress(self._off_around(values, wait - 1, 0) == wait, axis=0)

    def _off_around(self, values: Table, back: int, ahead: int) -> NDArray[np.intp]:
        """Count the samples that are off, from so many before each to so many after it."""
        counts, index = np.append(0, self.is_off(values).cumsum()), np.arange(len(values))
        last = (index + ahead + 1).clip(0, len(index))
        return np.asarray(counts[last] - counts[(index - back).clip(0)])


def ranges_of(values: Table, tail: float) -> tuple[Table, Table]:
    """Return each column's low and high, without this share of its values at either end."""
    columns = [column[np.isfinite(column)] for column in values.T]
    ends = [np.quantile(c, [tail, 1 - tail]) if len(c) else [np.nan] * 2 for c in columns]
    low, high = np.array(ends).T
    return low, high


def resting_ranges(model: Model) -> dict[str, tuple[float, float]] | None:
    """Return what the sensors that tell rest from running read at rest. None if it never did."""
    if (facts := model.metadata.get(_KEY)) is None:
        return None
    try:
        return {name: (float(low), float(high)) for name, (low, high) in facts.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise ModelFileError(f"the model's ranges at rest are damaged ({error!r})") from None


def with_rest(model: Model, switch: Switch, resting: Table) -> Model:
    """Return a model that also takes these samples for a machine that is truly off."""
    if not len(resting):
        return model
    low, high = ranges_of(resting, 0.01)
    low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
    known, ranges = resting_ranges(model) or {}, {}
    for column, (name, running) in enumerate(zip(model.sensors, model.excerpt.T, strict=True)):
        ends = [float(low[column]), float(high[column]), *known.get(name, ())]
        # Both sides are in the excerpt's precision, or a constant would seem to differ from itself.
        least, most = np.array([min(ends), max(ends)], running.dtype)
        telling = np.mean((running < least) | (running > most)) > _TELLING
        if telling and column != switch.column and name not in model.inputs:
            ranges[name] = [min(ends), max(ends)]
    warnings = model.warnings if ranges or _ALIKE in model.warnings else (*model.warnings, _ALIKE)
    return replace(model, warnings=warnings, metadata={**model.metadata, _KEY: ranges})
