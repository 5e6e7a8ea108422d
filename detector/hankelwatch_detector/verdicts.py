"""What the detector says about one sample, and about a block of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Evidence = Literal["offset", "noise", "frozen", "replayed"]


@dataclass(frozen=True)
class Suspect:
    """A sensor that bears `share` (0 to 1) of the evidence. Values are in its own units."""

    sensor: str
    observed: float
    expected: float
    share: float
    evidence: Evidence = "offset"
    """What is wrong: it reads too high or low, is more or less noisy, stands still, or repeats."""


@dataclass(frozen=True)
class Verdict:
    """The judgement of one sample."""

    score: float
    """The strongest evidence: 1 is the alert level. NaN where nothing could be judged."""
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
    _verdict: Callable[[int], Verdict] = field(repr=False)
    _expected: Callable[[], NDArray[np.float64]] = field(repr=False)

    @cached_property
    def expected(self) -> NDArray[np.float64]:
        """(n, p): what each sensor should have read, given the past and the other sensors."""
        return self._expected()

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, index: int) -> Verdict:
        return self._verdict(range(len(self))[index])
