"""What the detector says about one sample, and about a block of them."""

from dataclasses import dataclass
from typing import Literal, Protocol

from hankelwatch_detector.arrays import Array, Index, Mask

Evidence = Literal["offset", "noise", "frozen", "replayed", "conflict"]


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
    episode: int = 0
    """0 without an alarm. Each new alarm, and each further attack during one, has a new number."""


def calm_verdict(score: float) -> Verdict:
    """Return `Verdict(score, False)`, in a third of the time that a frozen class takes."""
    verdict = object.__new__(Verdict)
    verdict.__dict__.update(score=score, alarm=False)
    return verdict


class Explanation(Protocol):
    """The details of a block's verdicts, which are worked out only if someone asks."""

    def verdict(self, row: int) -> Verdict: ...

    def expected(self) -> Array: ...

    def episodes(self) -> Index: ...


class Verdicts:
    """The judgements of a block of n samples. Index it for the `Verdict` of one."""

    def __init__(self, scores: Array, alarms: Mask, explanation: Explanation) -> None:
        self.scores = scores
        """(n,) as in `Verdict`."""
        self.alarms = alarms
        """(n,) whether the alarm stands."""
        self._explanation = explanation
        self._expected: Array | None = None
        self._episodes: Index | None = None

    @property
    def expected(self) -> Array:
        """(n, p): what each sensor should have read, given the past and the other sensors."""
        if self._expected is None:
            self._expected = self._explanation.expected()
        return self._expected

    @property
    def episodes(self) -> Index:
        """(n,) as in `Verdict`."""
        if self._episodes is None:
            self._episodes = self._explanation.episodes()
        return self._episodes

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, index: int) -> Verdict:
        return self._explanation.verdict(range(len(self))[index])
