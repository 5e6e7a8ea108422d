"""What was learned."""

import hashlib
import os
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hankelwatch_detector.arrays import Array, Singles
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.evidence import STEP_TESTS
from hankelwatch_detector.exact import ExactPredictor
from hankelwatch_detector.limits import limits_of
from hankelwatch_detector.model_file import arrays_of, read_model, write_model
from hankelwatch_detector.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Model:
    """A plant's normal behaviour. `fit` makes one, and a `Detector` judges by it."""

    sensors: tuple[str, ...]
    """The name of every column, inputs included."""
    inputs: tuple[str, ...]
    """The columns that help to predict, and are not judged."""
    samples: int
    """How many samples it was learned from."""
    warnings: tuple[str, ...]
    """What the learning data cannot support."""
    false_alert_rate: float
    """The tolerated false alerts per sample."""
    excerpt: Array | Singles = field(repr=False)
    """An unbroken stretch of the learning data, in single precision if that is fine enough."""
    parameters: Parameters | ExactPredictor = field(repr=False)
    """The detector's own part, which may change between releases."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """Anything that JSON can hold, for whoever uses the model."""
    margins: tuple[float, ...] = ()
    """For each sensor, a factor on all its limits. Empty for none. Noise-free models ignore it."""

    def __post_init__(self) -> None:
        margins = tuple(map(float, self.margins))
        if len(margins) not in (0, len(self.sensors)) or not all(0 < m < 1e12 for m in margins):
            raise DataError("margins must be one finite number above 0 for each sensor")
        object.__setattr__(self, "margins", margins)

    @property
    def window(self) -> int:
        """From how many samples the next one is predicted."""
        return self.parameters.window

    @property
    def angles(self) -> tuple[str, ...]:
        """The sensors that wrap at 360."""
        if isinstance(self.parameters, ExactPredictor):
            return ()
        return tuple(self.sensors[i] for i in np.flatnonzero(self.parameters.scaling.angles))

    @cached_property
    def smallest_steps(self) -> tuple[float, ...]:
        """For each sensor, in its units, the lasting step that just reaches a limit.

        It is infinite for an input. A counter's is a step in its increments.
        """
        known = self.parameters
        if isinstance(known, ExactPredictor):
            return tuple(known.tolerance(np.tile(known.center, (known.window, 1))).tolist())
        limits = limits_of(known, self.false_alert_rate)[STEP_TESTS]
        steps = limits.min(axis=0) * known.scaling.scale * np.array(self.margins or 1)
        return tuple(np.where(known.judged, steps, np.inf).tolist())

    @cached_property
    def blunt(self) -> tuple[str, ...]:
        """The sensors on which even a step of several times their usual deviation would pass."""
        known = self.parameters
        if isinstance(known, ExactPredictor):
            return ()
        large = np.array(self.smallest_steps) > known.tuning.blunt * known.scaling.scale
        return tuple(self.sensors[i] for i in np.flatnonzero(large & known.judged))

    @cached_property
    def digest(self) -> str:
        """A hash of everything that affects judging. Saving and loading do not change it."""
        named = (self.sensors, self.inputs, self.samples, self.false_alert_rate, self.margins)
        hashed = hashlib.sha256(repr(named).encode())
        for array in arrays_of(self.parameters).values():
            hashed.update(array.tobytes())
        return hashed.hexdigest()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, for its owner's eyes only. A crash leaves the old file or the new."""
        write_model(Path(path), {part.name: getattr(self, part.name) for part in fields(self)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a model, or raise `ModelFileError`. Nothing in the file is ever executed."""
        return cls(**read_model(Path(path)))
