"""Watches a stream for frozen and for replayed sensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Index, Mask
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.judging.findings import State
from hankelwatch_detector.repeats import (
    SLOTS,
    STRETCH,
    TICK,
    Prints,
    fingerprints,
    is_noise,
    still_values,
)

_HOLD = 2
"""Ticks for which a replay stands after its last match, since a fingerprint may have been lost."""
_RECALL = 256
"""Ticks for which a stretch is remembered. Older ones are so often displaced that alarms flicker."""
_STAMPS = 65535
"""Ticks are numbered from 1 to this, round and round. 0 marks the learning data."""
_PROBATION = 3
"""Ticks of new readings that show a stream not to be the learning data, read again."""


class Repetition:
    """Looks once a tick. `frozen` and `replayed` say what it saw last."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline = baseline
        width = len(baseline.centre)
        self._checks = np.zeros(SLOTS, np.uint32)
        self._stamps = np.zeros(SLOTS, np.uint16)
        self._tick = 1
        self._value = np.full(width, np.nan)
        self._still = np.zeros(width)
        self._hold = np.zeros(width)
        self._probation = _PROBATION
        self._busy = False
        self.flags: Array | None = None
        """(2, p): for how many samples each sensor has been frozen, and replayed. None if none."""

    def look(self, rows: Array) -> list[Array | None]:
        """Return `flags` after each whole tick in rows[STRETCH:]."""
        baseline = self._baseline
        values = still_values(rows[STRETCH:])
        moving = np.isnan(values)
        watched = moving & baseline.unrepeating
        calm = (moving | np.isinf(baseline.still_limits)).all(axis=1).tolist()
        slots, checks = (a.reshape(len(values), TICK, -1) for a in fingerprints(rows))
        results = []
        for tick, (slot, check, wanted) in enumerate(zip(slots, checks, watched, strict=True)):
            matches = self._checks.take(slot) == check
            if self._probation:
                self._check_for_rereading(rows[tick * TICK :], check, wanted)
            if self._busy or not calm[tick] or np.count_nonzero(matches):
                self._update(rows[tick * TICK :], values[tick], matches & wanted, slot)
            newest = slot[-1][wanted]
            self._checks[newest], self._stamps[newest] = check[-1][wanted], self._tick
            self._tick = self._tick % _STAMPS + 1
            results.append(self.flags)
        return results

    def _update(self, rows: Array, values: Array, matches: Mask, slots: Index) -> None:
        still = np.isfinite(values + self._baseline.still_limits)
        self._still = still * (TICK + self._still * (values == self._value))
        self._value = values
        self._hold = np.maximum(self._hold - 1, 0)
        ends, sensors = np.nonzero(matches)
        if len(ends):
            stretches = rows[ends + np.arange(1, STRETCH + 1)[:, None], sensors]
            stamps = self._stamps[slots[ends, sensors]].astype(int)
            recalled = (stamps == 0) | ((self._tick - stamps) % _STAMPS <= _RECALL)
            noise = is_noise(stretches, self._baseline.scale[sensors])
            self._hold[sensors[recalled & noise]] = _HOLD
        self._summarise()

    def _summarise(self) -> None:
        frozen = self._still * (self._still > self._baseline.still_limits)
        flags = np.array([frozen, (self._hold > 0) * (STRETCH + TICK)])
        self.flags = flags if flags.any() else None
        self._busy = bool(self._still.any() or self._hold.any())

    def _check_for_rereading(self, rows: Array, checks: Prints, wanted: Mask) -> None:
        """Remember the learning data, unless the stream begins as a part of them."""
        wanted = wanted & is_noise(rows[TICK : TICK + STRETCH], self._baseline.scale)
        slots, learned = self._baseline.fingerprints
        if np.isin(checks[:, wanted], learned).any():
            self._probation = 0
        elif wanted.any():
            self._probation -= 1
            if not self._probation:
                self._checks[slots] = np.where(self._checks[slots], self._checks[slots], learned)

    def snapshot(self) -> State:
        return {
            "checks": self._checks.copy(),
            "repeats": np.array([self._value, self._still, self._hold]),
            "stamps": self._stamps.copy(),
            "ticks": np.array([self._tick, self._probation]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._checks = state["checks"].copy()
        self._value, self._still, self._hold = state["repeats"].copy()
        self._stamps = state["stamps"].copy()
        self._tick, self._probation = state["ticks"].tolist()
        self._summarise()
