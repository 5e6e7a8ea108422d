"""What the detector says about one sample, and about a block of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Suspect:
    """A sensor that bears `share` (0 to 1) of the evidence. Values are in its own units."""

    sensor: str
    observed: float
    expected: float
    share: float


@dataclass(frozen=True)
class Verdict:
    """The judgement of one sample."""

    score: float
    """The weight of evidence: 1 is the alert level. NaN where nothing could be judged."""
    alarm: bool
    onset: int = 0
    """Under an alarm, how many samples ago the trouble began; 0 is this one."""
    suspects: tuple[Suspect, ...] = ()
    """Under an alarm, the sensors to look at, likeliest first."""


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The judgements of a block of n samples. Index it for the `Verdict` of one."""

    scores: NDArray[np.float64]
    alarms: NDArray[np.bool_]
    expected: NDArray[np.float64]
    """(n, p): what each sensor should have read, given the past and the other sensors."""
    _explain: Callable[[int], Verdict] = field(repr=False)

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, index: int) -> Verdict:
        index = range(len(self))[index]
        if self.alarms[index]:
            return self._explain(index)
        return Verdict(float(self.scores[index]), False)
