"""What decoders and table readers hand to the pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Frame(NamedTuple):
    """The readings that one device took at one instant.

    A named tuple because one is built for every message, where a frozen dataclass is slow.
    """

    fields: tuple[str, ...]
    """Each reading's field path. It is empty for a value that only its topic names."""
    values: Sequence[float]
    """Finite, or NaN where the device says that the value is missing or bad."""
    time: float | None = None
    """Seconds since the epoch, or None where the payload has no time."""
    held: bool = False
    """The protocol promises that each value stands until it is replaced or declared missing."""
    device: str | None = None
    """The Sparkplug device, or the series on a topic that carries several. Routing goes by it."""


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a recording, oldest first."""

    values: NDArray[np.float64]
    """Shape (rows, columns). NaN where a cell is empty or bad."""
    times: NDArray[np.float64] | None = None
    """Seconds since the epoch, or None where the recording has no time column."""
    bad: NDArray[np.bool_] | None = None
    """True where a cell says that the value is bad; an empty cell only says nothing new."""
