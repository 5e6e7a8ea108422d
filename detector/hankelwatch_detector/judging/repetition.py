"""Watches a stream for sensors that stand still, and for replays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Singles
from hankelwatch_detector.judging.findings import State
from hankelwatch_detector.parameters import Parameters
from hankelwatch_detector.replay_memory import LOOK, Match, ReplayMemory, landmarks_of, words_of

_WIDE = 32
"""The memory of a plant with more sensors is so large that it is searched at every second look."""


class Repeats(NamedTuple):
    """By sensor: the evidence in limits, and the samples that it covers."""

    frozen: dict[int, tuple[float, int]]
    replayed: dict[int, tuple[float, int]]


class Repetition:
    """Looks at the stream every `LOOK` samples."""

    def __init__(self, parameters: Parameters, margins: Array, samples: int) -> None:
        tuning, sketch = parameters.tuning, parameters.sketch
        self._sketch, self._samples, self._release = sketch, samples, tuning.release
        self._coding = tuple(sketch.coding.astype(np.float32))
        self._still_limits = parameters.still_limits * margins
        self._watched = np.isfinite(sketch.chance[:-1]) & ("replay" not in tuning.without)
        limits = np.maximum(tuning.replay_bits, tuning.replay_margin * sketch.chance)
        self._limits = (limits * np.append(margins, margins.max())).tolist()
        self._memory = ReplayMemory(sketch.words, self._watched)
        self._still = np.zeros(len(margins))
        self._matches: list[Match] = []
        self.opening = -(-samples // max(len(sketch.landmarks), 1))
        """Within this many samples, the learning data would have shown a landmark."""
        self._muted_until = self.opening
        """The stream may be the learning data, read again, until this sample."""

    def note_opening(self, now: int, rows: Array) -> None:
        """Take the readings from sample `now` on, to tell whether they are the learned ones."""
        if self.opening == self._muted_until:
            first = rows[: self.opening - now]
            hashes = landmarks_of(first[~np.isnan(first).all(axis=1)])
            if np.isin(hashes, self._sketch.landmarks).any():
                self._muted_until = self.opening + self._samples + 2 * LOOK

    def look(self, now: int, rows: Singles) -> Repeats:
        """Take the standardised rows of one look and the two before, which end at sample `now`."""
        self._memory.add(words_of(rows, self._coding))
        return Repeats(self._frozen(rows[1:]), self._replayed(now))

    def _frozen(self, rows: Singles) -> dict[int, tuple[float, int]]:
        if (steps := abs(rows[-1] - rows[-2])).item(steps.argmin()) > 0:
            self._still[:] = 0
            return {}
        back = rows[::-1]
        highest, lowest = np.fmax.accumulate(back), np.fmin.accumulate(back)
        same = ~(highest > lowest)
        self._still = self._still * same[-1] + (same & ~np.isnan(back))[:-1].sum(axis=0)
        ratios = self._still / self._still_limits
        return {i: (ratios[i], int(self._still[i])) for i in np.flatnonzero(ratios > 1).tolist()}

    def _replayed(self, now: int) -> dict[int, tuple[float, int]]:
        found: dict[int, tuple[float, int]] = {}
        if len(self._still) > _WIDE and now % (2 * LOOK) and not self._matches:
            return found
        matches = self._memory.search(self._matches, now > self._muted_until)
        self._matches = []
        for match in matches:
            alone = match.evidence / self._limits[match.sensor]
            together = match.together / self._limits[-1]
            # One match is enough to follow for the whole plant.
            if max(alone, together) > self._release and match.sensor not in found:
                self._matches.append(match)
                found[match.sensor] = max(alone, together), match.length
                if together > max(1, alone):
                    for sensor in np.flatnonzero(self._watched).tolist():
                        found.setdefault(sensor, (together, match.length))
        return found

    def snapshot(self) -> State:
        memory = self._memory
        return {
            "ring": memory.ring.copy(),
            "recent": memory.recent.copy(),
            "still": self._still.copy(),
            "matches": np.array([match[:2] for match in self._matches], np.int64).reshape(-1, 2),
            "looked": np.array([memory.written, self._muted_until], np.int64),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        memory = self._memory
        memory.ring[:], memory.recent = state["ring"], state["recent"].copy()
        self._still = state["still"].copy()
        self._matches = [
            Match(sensor, place, 0, 0, 0) for sensor, place in state["matches"].tolist()
        ]
        memory.written, self._muted_until = state["looked"].tolist()
