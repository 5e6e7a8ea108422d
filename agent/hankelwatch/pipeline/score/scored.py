"""What the scorer says about consecutive samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.align.hold import Silence
from hankelwatch.pipeline.samples import Mask, Table
from hankelwatch.pipeline.score.history import History
from hankelwatch_detector import Suspect, Verdict

UNDECIDED = -1
"""The episode of a sample that can neither start an alarm nor end one."""


class Blind(IntEnum):
    """Why a sensor's readings are not being judged."""

    NO = 0
    FADING = 1
    """It is half way to silent. It raises no alert, but is named in one that another raises."""
    THIN = 2
    LATE = 3
    SILENT = 4
    OVERFLOW = 5


class Finding(NamedTuple):
    """Evidence of an attack that lies outside the detector's view."""

    onset: float
    suspects: tuple[Suspect, ...]
    witnesses: tuple[str, ...] = ()
    """The sensors that contradict a claim that the machine is off."""


@dataclass(slots=True)
class Scored:
    sensors: tuple[str, ...]
    period: float
    rows: Table
    """The samples as judged: a cell for each of `sensors`, with NaN for whatever is missing."""
    scores: NDArray[np.float64]
    expected: Table
    episodes: Sequence[int]
    """The detector's number for the alarm at each sample: 0 for none, or UNDECIDED."""
    verdict: Callable[[int], Verdict] | None
    """Explains a sample. None while the machine is off or starting."""
    before: History
    """The samples before these. It holds only until the next are scored."""
    findings: Sequence[Finding | None] | None = None
    blind: NDArray[np.int8] | None = None
    """(samples, sensors) of `Blind`, or None where every sensor is judged."""
    ages: NDArray[np.float64] | None = None
    """(samples, sensors): steps since the last usable reading. Present where a sensor is silent."""
    heard: Mask | None = None
    """The samples that had a reading, or None where all had."""
    silence: Silence | None = None
    """What the gap before these samples amounted to."""

    def suspects(self, index: int) -> tuple[Suspect, ...]:
        finding = self.findings[index] if self.findings else None
        found = finding.suspects if finding else ()
        blamed = self.verdict(index).suspects if self.verdict else ()
        return found + tuple(s for s in blamed if all(s.sensor != f.sensor for f in found))

    def last(self) -> "Scored":
        """Return the last sample's verdict alone, which can be kept without keeping the block."""
        verdict = self.verdict(-1) if self.verdict else None
        rows, scores, expected = (a[-1:].copy() for a in (self.rows, self.scores, self.expected))
        explain = (lambda _: verdict) if verdict else None
        return Scored(
            *(self.sensors, self.period, rows, scores, expected, self.episodes[-1:], explain),
            before=self.before,
            findings=self.findings and self.findings[-1:],
            blind=None if self.blind is None else self.blind[-1:].copy(),
        )
