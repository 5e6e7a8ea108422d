"""What was learned."""

import json
import os
import tempfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.errors import ModelFileError


@dataclass(frozen=True, eq=False)
class Model:
    """A plant's normal behaviour."""

    sensors: tuple[str, ...]
    inputs: tuple[str, ...]
    window: int
    samples: int
    warnings: tuple[str, ...]
    false_alert_rate: float
    excerpt: NDArray[np.float64]
    centre: NDArray[np.float64]
    scale: NDArray[np.float64]
    weights: NDArray[np.float64]
    precision: NDArray[np.float64]
    limit: float
    metadata: dict[str, Any] = field(default_factory=dict)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model atomically."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        arrays: dict[str, Any] = {k: v for k, v in values.items() if isinstance(v, np.ndarray)}
        facts = {k: v for k, v in values.items() if k not in arrays}
        handle, temporary = tempfile.mkstemp(dir=Path(path).parent)
        with os.fdopen(handle, "wb") as file:
            np.savez(file, facts=json.dumps(facts), **arrays)
            file.flush()
            os.fsync(handle)
        Path(temporary).replace(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a model."""
        try:
            with np.load(path) as file:
                arrays = dict(file)
            facts = json.loads(str(arrays.pop("facts")))
            facts = {k: tuple(v) if isinstance(v, list) else v for k, v in facts.items()}
            return cls(**facts, **arrays)
        except Exception as error:
            raise ModelFileError(f"{path} cannot be read as a model: {error}") from error
