"""Finds a sensor that tells two stories: only the first is judged, so the second is evidence.

A second reading in one step is innocent if it is a repeat, or if the sensor is faster than the
period. Three signs tell otherwise, and any two make a conflict:

- it has the very timestamp of another reading, with a different value;
- it is further from that reading than the sensor has lately moved in two steps;
- the sensor did not give second readings when the monitor began.

A forged reading at the head of each step of a fast sensor shows only the second sign. So that one
is enough where it lasts, and is beyond the spread that the sensor has shown within a step.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hankelwatch.pipeline.align.cadence import MAX_HOLE
from hankelwatch.pipeline.align.period import ENOUGH
from hankelwatch.pipeline.align.reorder import Stray
from hankelwatch.pipeline.samples import FIRST, TIME, Table
from hankelwatch.pipeline.score.history import History
from hankelwatch.pipeline.score.scored import Finding
from hankelwatch.pipeline.state import Saved
from hankelwatch_detector import Suspect

PROOF = 3
"""Conflicts, none more than MAX_HOLE steps after the last, that raise an alarm. Jitter on a coarse
clock makes two at most. One is enough if it shows all three signs beyond doubt."""
_LATELY = 64
"""Samples from which a sensor's largest move is taken."""
LASTING, _LULL = 20, 3
"""Steps with a far reading that raise an alarm, and how many of them a step without one undoes.
Pulses that fall between judged readings do not get there."""
_FADE = 0.9999
"""At each step, of a spread that the sensor no longer shows."""


@dataclass
class _Dispute:
    onset: float
    value: float
    judged: float
    count: int = 0
    calm: int = 0


@dataclass
class _Spread:
    """How far a fast sensor's further readings are from the judged ones."""

    usual: float = 0.0
    run: int = 0
    step: int = 0
    """That of the last far one."""

    def has_lasted(self, stray: Stray, series: Table, is_trusted: bool) -> bool:
        gap = abs(stray.value - stray.judged)
        if not is_trusted and gap <= 2 * self.usual:
            # It cannot grow here, or a forger could widen it little by little.
            self.usual = max(_FADE * self.usual, min(gap, self.usual))
        elif is_trusted or not _is_far(stray, series):
            self.usual = max(gap, self.usual)
        else:
            run = max(0, self.run - _LULL * (stray.step - self.step - 1))
            self.run, self.step = min(LASTING, run + 1), stray.step
            return self.run == LASTING
        return False


class Conflicts:
    _samples: Saved[int]
    _seconds: Saved[dict[str, int]]
    """For each sensor, how many of the monitor's first samples had a second reading."""
    _disputes: Saved[dict[str, _Dispute]]
    _spreads: Saved[dict[str, _Spread]]

    def __init__(self, sensors: tuple[str, ...]) -> None:
        self._samples, self._seconds, self._disputes, self._spreads = 0, {}, {}, {}
        self._sensors = sensors

    def inherit(self, other: "Conflicts") -> None:
        self._samples, self._seconds, self._spreads = other._samples, other._seconds, other._spreads
        self._disputes = {s: each for s, each in other._disputes.items() if s in self._sensors}

    def review(
        self,
        rows: Table,
        strays: Sequence[tuple[int, int, Stray]],
        held: Sequence[int],
        past: History,
    ) -> list[Finding | None] | None:
        """Return what stands at each sample. Each stray comes with its sample and its sensor."""
        first, self._samples = self._samples, min(ENOUGH, self._samples + len(rows))
        if not strays and not self._disputes:
            return None
        at = defaultdict(list)
        for index, column, stray in strays:
            at[index].append((column, stray))
        values = np.concatenate([past.rows()[-_LATELY:], rows])[:, FIRST:]
        findings = []
        for index, time in enumerate(rows[:, TIME].tolist()):
            end = len(values) - len(rows) + index + 1
            self._age(values[end - 1])
            for column, stray in at.get(index, ()):
                name, series = self._sensors[column], values[max(0, end - _LATELY) : end, column]
                early = first + index < ENOUGH
                if weight := self._weigh(name, stray, series, early, column in held):
                    self._note(name, stray, time, weight)
            findings.append(self._finding())
        return findings if any(findings) else None

    def _weigh(self, name: str, stray: Stray, series: Table, early: bool, held: bool) -> int:
        """Return how many conflicts a second reading counts for."""
        if early:
            self._seconds[name] = self._seconds.get(name, 0) + 1
        usual = early or held or self._seconds.get(name, 0) >= PROOF
        if usual and self._spreads.setdefault(name, _Spread()).has_lasted(stray, series, early):
            return PROOF
        if usual and not stray.twin:
            return 0
        far = _is_far(stray, series)
        if stray.twin and far and not usual:
            return PROOF
        return int(stray.same_time + far + (not usual) >= 2)

    def _age(self, sample: Table) -> None:
        for name, dispute in tuple(self._disputes.items()):
            dispute.calm += 1
            if dispute.count < PROOF and np.isnan(sample[self._sensors.index(name)]):
                # The second reading was this step's own, and came early.
                dispute.count -= 1
            if dispute.calm > MAX_HOLE or dispute.count <= 0:
                del self._disputes[name]

    def _note(self, name: str, stray: Stray, time: float, weight: int) -> None:
        dispute = self._disputes.setdefault(name, _Dispute(time, stray.value, stray.judged))
        dispute.value, dispute.judged, dispute.calm = stray.value, stray.judged, 0
        dispute.count = min(PROOF, dispute.count + weight)

    def _finding(self) -> Finding | None:
        proven = [item for item in self._disputes.items() if item[1].count >= PROOF]
        if not proven:
            return None
        proven.sort(key=lambda item: -item[1].onset)
        suspects = (Suspect(s, d.value, d.judged, 1 / len(proven), "conflict") for s, d in proven)
        return Finding(proven[0][1].onset, tuple(suspects))


def _is_far(stray: Stray, series: Table) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        moves = np.abs(np.diff(series[np.isfinite(series)]))
        return len(moves) >= MAX_HOLE and bool(abs(stray.value - stray.judged) > 2 * moves.max())
