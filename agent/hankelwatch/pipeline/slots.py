"""Gathers readings into samples, and lets each sample go once it is complete or overdue."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hankelwatch.pipeline.clock import GRACE, LATENESS, Delivery
from hankelwatch.pipeline.drops import OnDrop
from hankelwatch.pipeline.ring import ABSENT, BREAK, FIRST, STEP, TIME, Table

MAX_OPEN_CELLS = 500_000
"""Bounds the samples that wait for a device's backlog: about 16 MB, or 2 hours of 60 sensors."""
MAX_PATIENCE = 120.0
"""The longest pause, in seconds, that is put down to a device that sends in batches."""
_MAX_DISORDER = 10.0
"""Seconds. At long periods, LATENESS steps would delay an alert by far more than a network can."""


@dataclass(slots=True)
class _Slot:
    row: list[float]
    arrival: float
    spares: dict[int, float] | None = None
    """Values that missed the step before, for the cells that get nothing newer."""


class Slots:
    """The samples that are still open. A sensor's first reading in a step is what counts."""

    def __init__(self, period: float, width: int, on_drop: OnDrop) -> None:
        self.width = width
        self.floor = 0
        """The oldest step that can still take readings."""
        self.head = -1
        """The newest step that has had any."""
        self.arrival: float | None = None
        """When a reading last filled a cell."""
        self.awaited: Collection[int] = range(FIRST, width)
        self.holding: Collection[int] = ()
        """Cells of sensors whose value stands until their next reading."""
        self.on_change: Collection[int] = ()
        """Those of them whose silence is no sign of a lost reading."""
        self.on_place: Callable[[int, int, bool], None] | None = None
        """Told a delivery's row, its step, and whether it added to that sample."""
        self._period = period
        self._on_drop = on_drop
        self._open: dict[int, _Slot] = {}
        self._order: list[int] = []
        self._closed: dict[int, list[float]] = {}
        self._lapsed: frozenset[int] = frozenset()
        self._revived: dict[int, int] = {}
        self._widened = -math.inf
        self._head_arrival = -math.inf
        self._pace = period
        self._pause, self._pause_arrival = 0.0, 0.0

    def __len__(self) -> int:
        return len(self._open)

    def widen(self, width: int, arrival: float = -math.inf) -> None:
        """Add cells. After a new sensor, others may follow, so no sample counts as complete yet."""
        for row in (*(slot.row for slot in self._open.values()), *self._closed.values()):
            row.extend([ABSENT] * (width - self.width))
        self.width, self._widened = width, arrival

    def excuse(self, cells: Iterable[int]) -> None:
        """Stop waiting for these sensors, until they are heard again."""
        self._lapsed = frozenset(cells)

    def note_pause(self, seconds: float, arrival: float) -> None:
        """Record that a device paused and then went on where it had stopped: so may the others."""
        if 1.5 * seconds >= self.patience(arrival):
            self._pause, self._pause_arrival = min(1.5 * seconds, MAX_PATIENCE), arrival

    def patience(self, now: float) -> float:
        """Return the seconds for which a reading may be on its way."""
        remembered = now - self._pause_arrival < 10 * self._pause
        return max(GRACE, self._pause) if remembered else GRACE

    def put(self, step: int, time: float, delivery: Delivery, newest: bool = True) -> None:
        """Enter a delivery. `newest` says that its device has sent nothing later."""
        cells = delivery.cells
        if self._lapsed:
            self._revived.update(dict.fromkeys(self._lapsed.intersection(cells), step))
        if step < self.floor:
            self._put_late(step, time, delivery, newest)
            return
        slot = self._open.get(step)
        row = (slot or self._start(step, time, delivery.arrival)).row
        added = repeated = False
        if slot is None and len(cells) == self.width - FIRST:
            row[FIRST:], added = delivery.values, True
        elif len(cells) == 1 and row[cells[0]] == ABSENT:
            row[cells[0]], added = delivery.values[0], True
        else:
            for cell, value in zip(cells, delivery.values, strict=False):
                if row[cell] == ABSENT:
                    row[cell], added = value, True
                else:
                    repeated = True
        if added:
            self.arrival = delivery.arrival
        if repeated:
            self._put_again(step, time, delivery, row, newest)
        if self.on_place:
            self.on_place(delivery.row, step, added)

    def mark_break(self, step: int) -> None:
        if step in self._open:
            self._open[step].row[BREAK] = 1.0

    def close(self, now: float, through: float = -math.inf) -> Table | None:
        """Return the samples that are ready, in order. Steps up to `through` wait no longer."""
        if not self._order:
            return None
        wait = min((LATENESS + 1) * self._pace, 1.5 * self._pace + _MAX_DISORDER)
        wait += self.patience(now)
        settled = abs(now - self._widened) > wait
        most = MAX_OPEN_CELLS // self.width
        holes_are_usual = 0 < len(self.awaited) <= len(self.on_change)
        rows = []
        while self._order:
            step = self._order[0]
            slot = self._open[step]
            follows = step == self.floor or step - 1 <= through or holes_are_usual
            if not (
                (follows and settled and self._is_complete(step, slot, now))
                or step <= through
                or abs(now - slot.arrival) > wait
                or len(self._open) > most
            ):
                break
            del self._open[heapq.heappop(self._order)]
            if slot.spares:
                for cell, value in slot.spares.items():
                    if slot.row[cell] == ABSENT:
                        slot.row[cell] = value
            rows.append(slot.row)
            self.floor = step + 1
        if not rows:
            return None
        for row in rows[-LATENESS - 2 :]:
            self._closed[int(row[STEP])] = row
        while len(self._closed) > LATENESS + 2:
            del self._closed[next(iter(self._closed))]
        return np.array(rows, dtype=float)

    def snapshot(self) -> Table:
        """Return the open samples."""
        rows = [self._open[step].row for step in sorted(self._open)]
        return np.array(rows, dtype=float).reshape(-1, self.width)

    def recent(self) -> Iterable[int]:
        """Return the closed steps whose repeats can still be told from late readings."""
        return self._closed

    def restore(self, rows: Table, now: float) -> None:
        for row in rows.tolist():
            self._start(int(row[STEP]), row[TIME], now).row[:] = row

    def _start(self, step: int, time: float, arrival: float) -> _Slot:
        row: list[Any] = [step, time, 0.0] + [ABSENT] * (self.width - FIRST)
        slot = self._open[step] = _Slot(row, arrival)
        heapq.heappush(self._order, step)
        if step > self.head:
            # The seconds that a step takes to arrive: the period, or less in a replay or backlog.
            pace = min(self._period, abs(arrival - self._head_arrival) / (step - self.head))
            self._pace = max(pace, 0.7 * self._pace)
            self.head, self._head_arrival = step, arrival
        return slot

    def _is_complete(self, step: int, slot: _Slot, now: float) -> bool:
        row = slot.row
        if ABSENT not in row:
            return True
        over = self.head > step + 1 or now - slot.arrival > self._pace + GRACE / 4
        for cell in self.awaited:
            if row[cell] != ABSENT or (over and cell in self.on_change):
                continue
            if cell not in self._lapsed or self._revived.get(cell, -math.inf) > step - 2 * LATENESS:
                return False
        return True

    def _put_again(
        self, step: int, time: float, delivery: Delivery, row: list[float], newest: bool
    ) -> None:
        """Deal with second readings in a step. The last may be a change that must not be lost."""
        following = self._open.get(step + 1)
        earlier = following.spares or () if following else ()
        changed = {
            cell: value
            for cell, value in zip(delivery.cells, delivery.values, strict=True)
            if value != ABSENT and (cell in earlier or not _same(row[cell], value))
        }
        if not changed:
            if not delivery.held:
                self._on_drop("duplicate", "a reading came twice")
            return
        if newest:
            self._spare(step + 1, time + self._period, delivery, changed)
        self._on_drop("surplus", "a sensor gave several readings within one period")

    def _put_late(self, step: int, time: float, delivery: Delivery, newest: bool) -> None:
        row = self._closed.get(step)
        pairs = [p for p in zip(delivery.cells, delivery.values, strict=True) if p[1] != ABSENT]
        if row is not None and all(row[cell] != ABSENT for cell, _ in pairs):
            self._put_again(step, time, delivery, row, newest and step + 1 == self.floor)
            if self.on_place:
                self.on_place(delivery.row, step, False)
            return
        standing = {c: v for c, v in pairs if delivery.held or (newest and c in self.holding)}
        if standing:
            self._spare(step, time, delivery, standing)
        if len(standing) < len(pairs):
            self._on_drop("late", "a reading came after its sample had been judged")

    def _spare(self, step: int, time: float, delivery: Delivery, values: dict[int, float]) -> None:
        if step < self.floor:
            step, time = self.floor, time + (self.floor - step) * self._period
        slot = self._open.get(step) or self._start(step, time, delivery.arrival)
        slot.spares = (slot.spares or {}) | values
        self.arrival = delivery.arrival


def _same(one: float, other: float) -> bool:
    return one == other or (one != one and other != other)
