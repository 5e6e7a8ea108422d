"""What a judge found in some samples, before anyone asks for it in words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.verdicts import Evidence

KINDS: tuple[Evidence, ...] = ("offset", "noise", "frozen", "replayed")
State = dict[str, NDArray[Any]]


@dataclass(slots=True)
class Findings:
    """One entry for each sample."""

    observed: Array
    residuals: Array
    """In the judge's own terms: its `errors` turns them into the sensors' units."""
    scores: list[float]
    alarms: list[bool]
    blame: dict[int, tuple[int, Array]]
    """For rows under an alarm: the samples since its onset, and (kinds, p) weights of evidence."""
    episodes: list[int] = field(default_factory=list)


class Judge(Protocol):
    """One way to judge a stream."""

    @property
    def room(self) -> int:
        """The most samples that `judge` can take next."""

    @property
    def drift(self) -> float: ...

    def judge(self, rows: Array) -> Findings: ...

    def errors(self, residuals: Array) -> Array:
        """Return (n, p): observed less expected."""

    def restart(self) -> None: ...

    def snapshot(self) -> State: ...

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Take over arrays that have the names, shapes and types of a snapshot."""
