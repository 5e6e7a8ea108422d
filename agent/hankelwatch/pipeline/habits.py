"""How each sensor reports: learned with the model, and stored in its file."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.naming import Origin
from hankelwatch_detector import Model, ModelFileError

FORMAT = 1
_KEY = "pipeline"

MAX_HOLE = 10
"""Empty steps that the detector bridges, and for which a regular sensor may say nothing."""
_USUALLY = 0.8
"""The share of a sensor's intervals that must be alike for it to count as regular."""
_MOSTLY = 0.6
"""Enough of them, where the rest are short: a regular sensor on a link that loses readings."""
_IRREGULAR_MARGIN = 5
"""Random intervals pass this multiple of the longest of n seen with a chance near n⁻⁵."""


@dataclass(frozen=True)
class Habit:
    """In steps. The default is a sensor that reports at every step."""

    hold: float = 0
    """How long a value stands for want of a newer one. Infinite if silence means no change."""
    stale: float = MAX_HOLE
    """How long the sensor may give nothing usable before it counts as silent."""


ON_CHANGE = Habit(hold=math.inf)


def learn_habit(steps: NDArray[np.float64], span: float) -> Habit:
    """Tell a sensor's habit from the steps, out of `span`, at which it reported."""
    gaps = np.diff(steps)
    if len(gaps) >= MAX_HOLE // 2:
        usual = float(np.median(gaps))
        in_bursts = len(steps) < _USUALLY * span and np.count_nonzero(gaps > 3 * usual) > 2
        if np.mean(gaps == 1) >= _USUALLY and not in_bursts:
            return Habit()
        if np.mean(gaps == 1) >= _MOSTLY and gaps.max() <= MAX_HOLE:
            return Habit(stale=max(MAX_HOLE, 3 * float(gaps.max())))
        if usual > 1 and np.mean(np.abs(gaps - usual) <= usual / 2) >= _USUALLY and not in_bursts:
            return Habit(math.ceil(1.5 * usual), max(MAX_HOLE, math.ceil(4 * usual)))
    longest = np.diff(steps, prepend=0, append=span).max()
    patience = max(MAX_HOLE, _IRREGULAR_MARGIN * float(longest))
    return Habit(patience, patience)


@dataclass(frozen=True)
class Habits:
    """What the pipeline keeps in a model's metadata. A model from the library has none of it."""

    period: float | None = None
    sensors: Mapping[str, Habit] = field(default_factory=dict)
    origins: Mapping[str, Origin] = field(default_factory=dict)

    def stored_in(self, model: Model) -> Model:
        facts = {
            "format": FORMAT,
            "period": self.period,
            "habits": {
                name: [None if habit.hold == math.inf else habit.hold, habit.stale]
                for name, habit in self.sensors.items()
                if habit != Habit()
            },
            "origins": {name: list(origin) for name, origin in self.origins.items()},
        }
        return replace(model, metadata={**model.metadata, _KEY: facts})

    @classmethod
    def of(cls, model: Model) -> "Habits":
        facts = model.metadata.get(_KEY)
        if facts is None:
            return cls()
        try:
            if facts["format"] != FORMAT:
                raise ModelFileError("the model is from a later release: upgrade Hankelwatch")
            return cls(
                None if facts["period"] is None else float(facts["period"]),
                {
                    name: Habit(math.inf if hold is None else float(hold), float(stale))
                    for name, (hold, stale) in facts["habits"].items()
                },
                {name: Origin(*origin) for name, origin in facts["origins"].items()},
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ModelFileError(f"the model's list of sensors is damaged ({error!r})") from None


def model_period(model: Model) -> float | None:
    """Return the seconds between a model's samples, or None if it was learned without times."""
    return Habits.of(model).period


def fingerprint(model: Model) -> str:
    """Tell one model from another. Every snapshot asks, so only a few rows are read."""
    digest = hashlib.sha256(repr((model.sensors, model.inputs, model.samples)).encode())
    digest.update(model.excerpt[:: max(1, len(model.excerpt) // 8)].tobytes())
    return digest.hexdigest()[:16]
