"""Watches a stream for frozen and for replayed sensors."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Mask
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.judging.findings import State
from hankelwatch_detector.judging.recent import HISTORY, ROUND
from hankelwatch_detector.repeats import (
    SLOTS,
    STRETCH,
    TICK,
    Prints,
    fingerprints,
    is_noise,
    still_values,
)

Flags = dict[int, Array]
"""By row, where any sensor is: (2, p), for how many samples each has been frozen, and replayed."""

RECALL = 32
"""Rounds for which a stretch of the stream is remembered: 4,096 samples."""
_PAIR = 2 * TICK
"""While nothing is flagged, two ticks are looked at together, for the cost of one."""
_HOLD = 2
"""Ticks for which a replay stands after its last match, since a fingerprint may have been lost."""
_PROBATION = 4
"""One more than the ticks of new readings that show a stream not to be the learning data."""
_STAMPS = 65535
"""Rounds are numbered from 1 to this, and then from 1 again. 0 marks the learning data."""


class Repetition:
    """Looks at the end of each tick, and remembers at the end of each round."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline = baseline
        width = len(baseline.centre)
        self._checks = np.zeros(SLOTS, np.uint32)
        self._stamps = np.zeros(SLOTS, np.uint16)
        self._pending = np.zeros((2, ROUND // TICK, width), np.uint32)
        self._round, self._probation = 1, _PROBATION
        self._can_freeze = np.isfinite(baseline.still_limits)
        self._value = np.full(width, np.nan)
        self._still, self._hold = np.zeros((2, width))
        self._looked, self._busy = HISTORY, False
        self._flags: Array | None = None

    def flags_at(self, rows: Array, start: int, stop: int) -> Flags:
        """Look at the ticks that have ended by row `stop`, and return the flags from `start` on."""
        flags = {} if self._flags is None else dict.fromkeys(range(start, stop), self._flags)
        while (last := stop - stop % (_PAIR if self._flags is None else TICK)) > self._looked:
            for end, seen in self._look(rows, self._looked, last):
                for row in range(max(start, end - 1), min(end - 1 + TICK, stop)):
                    if seen is not None:
                        flags[row] = seen
                    else:
                        flags.pop(row, None)
            if self._flags is None:
                for row in range(last - 1, stop):
                    flags.pop(row, None)
            self._looked = last
        return flags

    def _look(self, rows: Array, first: int, last: int) -> Iterator[tuple[int, Array | None]]:
        """Yield the end of each tick and the flags then, unless there is nothing to see."""
        values = still_values(rows[first:last])
        moving = np.isnan(values)
        slots, checks = fingerprints(rows[first - STRETCH : last])
        matches = self._checks.take(slots) == checks
        wanted = moving & self._baseline.unrepeating
        ticks = slice((first - HISTORY) // TICK, (last - HISTORY) // TICK)
        self._pending[0, ticks] = slots[TICK - 1 :: TICK]
        self._pending[1, ticks] = checks[TICK - 1 :: TICK] * wanted
        still = self._can_freeze > moving
        if not (
            self._busy
            or self._probation > 1
            or np.count_nonzero(still)
            or np.count_nonzero(matches)
        ):
            return
        for tick, end in enumerate(range(first + TICK, last + 1, TICK)):
            own = slice(tick * TICK, (tick + 1) * TICK)
            readings = rows[end - TICK - STRETCH : end]
            if self._probation > 1:
                self._check_for_rereading(readings, checks[own], wanted[tick])
            self._still = still[tick] * (TICK + self._still * (values[tick] == self._value))
            self._value = values[tick]
            self._note_replays(readings, slots[own], matches[own] & wanted[tick])
            self._summarise(self._flags is not None or end % _PAIR == 0)
            yield end, self._flags

    def remember(self) -> None:
        """Store the round's fingerprints, and once it is safe to, those of the learning data."""
        slots, checks = self._pending.reshape(2, -1)
        wanted = checks > 0
        slots = slots[wanted].astype(np.intp)
        self._checks[slots], self._stamps[slots] = checks[wanted], self._round
        self._round, self._looked = self._round % _STAMPS + 1, HISTORY
        if self._probation == 1:
            slots, learned = self._baseline.fingerprints
            self._checks[slots] = np.where(self._stamps[slots], self._checks[slots], learned)
            self._probation = 0

    def _check_for_rereading(self, readings: Array, checks: Prints, wanted: Mask) -> None:
        """Count down to 1 on new readings, or drop to 0 if the stream is the learning data."""
        wanted = wanted & is_noise(readings[TICK:], self._baseline.scale)
        if wanted.any():
            learned = self._baseline.fingerprints[1].tolist()
            reread = not set(checks[:, wanted].ravel().tolist()).isdisjoint(learned)
            self._probation = 0 if reread else self._probation - 1

    def _note_replays(self, readings: Array, slots: Prints, matches: Mask) -> None:
        self._hold = np.maximum(self._hold - 1, 0)
        ends, sensors = np.nonzero(matches)
        if len(ends):
            stamps = self._stamps[slots[ends, sensors]].astype(int)
            recalled = (stamps == 0) | ((self._round - stamps) % _STAMPS <= RECALL)
            stretches = readings[ends + np.arange(1, STRETCH + 1)[:, None], sensors]
            noise = is_noise(stretches, self._baseline.scale[sensors])
            self._hold[sensors[recalled & noise]] = _HOLD

    def _summarise(self, due: bool) -> None:
        frozen = self._still * (self._still > self._baseline.still_limits)
        flags = np.array([frozen, (self._hold > 0) * (STRETCH + TICK)])
        self._flags = flags if due and np.count_nonzero(flags) else None
        self._busy = bool(np.count_nonzero(self._still + self._hold))

    def snapshot(self) -> State:
        return {
            "checks": self._checks.copy(),
            "stamps": self._stamps.copy(),
            "pending": self._pending.copy(),
            "repeats": np.array([self._value, self._still, self._hold]),
            "progress": np.array(
                [self._round, self._probation, self._looked, self._flags is not None]
            ),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._checks[:], self._stamps[:] = state["checks"], state["stamps"]
        self._pending[:] = state["pending"]
        self._pending[0] %= SLOTS
        self._value, self._still, self._hold = state["repeats"].copy()
        self._round, self._probation, self._looked, flagged = state["progress"].tolist()
        self._summarise(flagged)
