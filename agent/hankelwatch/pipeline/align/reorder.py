"""The reorder buffer: gathers readings into samples, and lets each go when complete or overdue."""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hankelwatch.pipeline.align.cadence import LEFT_OUT, Cadence
from hankelwatch.pipeline.align.clock import GRACE, LATENESS, Delivery
from hankelwatch.pipeline.align.drops import OnDrop
from hankelwatch.pipeline.samples import ABSENT, BREAK, FIRST, STEP, TIME, Ring, Table, table_of
from hankelwatch.pipeline.state import Saved

MAX_OPEN_CELLS = 500_000
"""Bounds the samples that wait for a device's backlog: about 16 MB, or 2 hours of 60 sensors."""
MAX_RELEASE = 256
"""Steps that are let go at a time on the bus, beside as many as have just come. Judging all that
waited for a missing sensor at once would hold up the other monitors for seconds."""
MAX_FORCED = 20_000
"""Further steps that a full buffer lets go at a time. A few readings can span millions of steps."""
MAX_PATIENCE = 120.0
"""The longest pause, in seconds, that is put down to a device that sends in batches."""
MEMORY = 48
"""Steps for which a reading that comes again is compared with the one that was judged."""
_MAX_DISORDER = 10.0
"""Seconds. At long periods, LATENESS steps would delay an alert by far more than a network can."""
_AT_ONCE = 0.05
"""Readings that arrive within this share of a period were not measured one after the other."""


class Stray(NamedTuple):
    """A reading that was not judged, and is no repeat of one that was."""

    step: int
    """The first that was still empty when it came."""
    cell: int
    value: float
    judged: float = math.nan
    """The reading that has its place, or NaN if it has no place to compare."""
    same_time: bool = False
    """Another reading had its very timestamp."""
    twin: bool = False
    """And that one came just before it, which a fast sensor with a coarse clock cannot explain."""


@dataclass(slots=True)
class _Open:
    row: list[float]
    arrival: float
    spares: dict[int, float] | None = None
    """Values that missed the step before, for the cells that get nothing newer."""
    has_reading: bool = True
    """False while it has only those, and a time that is a guess."""


class ReorderBuffer:
    """The samples that are still open. A sensor's first reading in a step is what counts."""

    width: Saved[int]
    floor: Saved[int]
    """The oldest step that can still take readings."""
    _open: Saved[dict[int, _Open]]
    _missing: Saved[dict[int, int]]
    """The step from which each awaited cell has been empty."""

    def __init__(self, period: float, width: int, on_drop: OnDrop, live: bool) -> None:
        self.width, self.floor, self._open, self._missing = width, 0, {}, {}
        self.head = -1
        """The newest step that has had any reading."""
        self.arrival: float | None = None
        """When a reading last filled a cell."""
        self.has_more = False
        """The last `close` may have left samples that are ready."""
        self.overflowed = False
        """Samples were left out for want of room. Whoever reports that resets this."""
        self.on_place: Callable[[int, int, bool], None] | None = None
        """Told a delivery's row, its step, and whether it added to that sample."""
        self._period = period
        self._on_drop = on_drop
        self._live = live
        self._order: list[int] = []
        self._closed = Ring(MEMORY, width)
        self._last: list[float] = [-math.inf]
        self._strays: dict[tuple[int, int], Stray] = {}
        self._awaited: dict[int, Cadence | None] = dict.fromkeys(range(FIRST, width))
        self._on_change: frozenset[int] = frozenset()
        self._lapsed: frozenset[int] = frozenset()
        self._revived: dict[int, int] = {}
        self._widened = self._head_arrival = -math.inf
        self._pace = period
        self._pause, self._pause_arrival = 0.0, 0.0
        self._resuming = False
        self._opened = 0

    def __len__(self) -> int:
        return len(self._open)

    def widen(self, width: int, arrival: float = -math.inf) -> None:
        """Add cells. After a new sensor, others may follow, so no sample counts as complete yet."""
        for sample in self._open.values():
            sample.row.extend([ABSENT] * (width - self.width))
        self._closed = self._closed.widened(width)
        self.width, self._widened, self._last = width, arrival, [-math.inf]

    def expect(self, cells: Iterable[int], cadences: Mapping[int, Cadence]) -> None:
        """Wait for these cells. One that has no cadence yet is waited for at every step."""
        self._awaited = {c: cadences.get(c) for c in cells if cadences.get(c) != LEFT_OUT}
        self._on_change = frozenset(c for c, each in cadences.items() if each.hold == math.inf)

    def note_pause(self, seconds: float, arrival: float) -> None:
        """Record that a device paused and then went on where it had stopped: so may the others."""
        if 1.5 * seconds >= self.patience(arrival):
            self._pause, self._pause_arrival = min(1.5 * seconds, MAX_PATIENCE), arrival

    def patience(self, now: float) -> float:
        """Return the seconds for which a reading may be on its way."""
        remembered = now - self._pause_arrival < 10 * self._pause
        return max(GRACE, self._pause) if remembered else GRACE

    def put(self, step: int, time: float, delivery: Delivery, last: Delivery | None) -> None:
        """Enter a delivery. `last` is its device's newest before it, if it has sent none later."""
        cells = delivery.cells
        if self._lapsed:
            self._revived.update(dict.fromkeys(self._lapsed.intersection(cells), step))
        if step < self.floor:
            self._put_late(step, time, delivery, last)
            return
        sample = self._open.get(step)
        row = (sample or self._start(step, time, delivery.arrival)).row
        added, repeated = False, []
        if sample and not sample.has_reading:
            sample.has_reading, row[TIME] = True, time
        if sample is None and len(cells) == self.width - FIRST:
            row[FIRST:], added = delivery.values, True
        elif len(cells) == 1 and row[cells[0]] == ABSENT:
            row[cells[0]], added = delivery.values[0], True
        else:
            for cell, value in zip(cells, delivery.values, strict=False):
                if row[cell] == ABSENT:
                    row[cell], added = value, True
                elif value != ABSENT:
                    repeated.append((cell, value))
        if added:
            self.arrival = delivery.arrival
        if repeated:
            self._put_again(row, time, delivery, repeated, last, spare=last is not None)
        if self.on_place:
            self.on_place(delivery.row, step, added)

    def refuse(self, step: int, time: float, delivery: Delivery, reason: str, detail: str) -> None:
        """Leave out a delivery that is dated too far from the rest, but not without a trace."""
        row = self._row(step)
        readings = _readings(delivery)
        if row and all(_same(row[cell], value) for cell, value in readings):
            self._on_drop("duplicate", "a reading came twice")
            return
        self._on_drop(reason, detail)
        for cell, value in readings:
            # An empty cell has been counted as a missing reading already.
            if row is None or row[cell] != ABSENT:
                judged = row[cell] if row else math.nan
                self._stray(cell, value, judged, row is not None and row[TIME] == time)

    def mark_break(self, step: int) -> None:
        if step in self._open:
            self._open[step].row[BREAK] = 1.0

    def bypass(self, rows: Table, numbers: Iterable[int], arrival: float) -> None:
        """Take note of frames or rows that made whole samples on their own."""
        pace = min(self._period, abs(arrival - self._head_arrival) / len(rows))
        self._pace = max(pace, 0.7 ** len(rows) * self._pace)
        self.arrival = self._head_arrival = arrival
        self.head = int(rows[-1, STEP])
        self.floor = self.head + 1
        self._closed.append(rows)
        if self.on_place:
            for step, number in enumerate(numbers, int(rows[0, STEP])):
                self.on_place(int(number), step, True)

    def close(self, now: float, through: float = -math.inf) -> Table | None:
        """Return the samples that are ready, in order. Steps up to `through` wait no longer."""
        if self._resuming:
            # They wait from the time of the restart, for the readings sent meanwhile.
            self._resuming = False
            for sample in self._open.values():
                sample.arrival = now
        wait = min((LATENESS + 1) * self._pace, 1.5 * self._pace + _MAX_DISORDER)
        wait += self.patience(now)
        settled = abs(now - self._widened) > wait
        most = MAX_OPEN_CELLS // self.width
        holes_are_usual = 0 < len(self._awaited) <= len(self._on_change)
        rows: list[list[float]] = []
        last = self.floor + self._opened + MAX_RELEASE if self._live else math.inf
        self._opened, self.has_more = 0, False
        while self._order:
            step = self._order[0]
            if rows and step >= (last + MAX_FORCED if len(self._open) > most else last):
                self._shed(most)
                self.has_more = True
                break
            sample = self._open[step]
            row = sample.row
            whole = ABSENT not in row
            follows = step == self.floor or step - 1 <= through or holes_are_usual
            if not (
                (follows and settled and self._live and (whole or self._is_over(step, sample, now)))
                or step <= through
                or abs(now - sample.arrival) > wait
                or len(self._open) > most
            ):
                break
            del self._open[heapq.heappop(self._order)]
            for cell, value in sample.spares.items() if sample.spares else ():
                if row[cell] == ABSENT:
                    row[cell] = value
                    self._acquit(step, cell, value)
            if self._live and (self._missing or not whole):
                self._note_missing(step, row)
            rows.append(row)
            self.floor = step + 1
        if not rows:
            return None
        table, self._last = table_of(rows), rows[-1]
        self._closed.append(table)
        return table

    def take_strays(self) -> list[Stray]:
        """Return the strays that came before the newest closed sample, oldest first."""
        if not self._strays:
            return []
        return [self._strays.pop(key) for key in sorted(self._strays) if key[0] < self.floor]

    def restored(self) -> None:
        self._order = sorted(self._open)
        self.head = max(self._order, default=self.floor - 1)
        self._closed, self._resuming = Ring(MEMORY, self.width), True

    def _start(self, step: int, time: float, arrival: float) -> _Open:
        sample = self._open[step] = _Open(
            [step, time, 0.0, *[ABSENT] * (self.width - FIRST)], arrival
        )
        heapq.heappush(self._order, step)
        self._opened += 1
        if step > self.head:
            # The seconds that a step takes to arrive: the period, or less in a replay or backlog.
            pace = min(self._period, abs(arrival - self._head_arrival) / (step - self.head))
            self._pace = max(pace, 0.7 * self._pace)
            self.head, self._head_arrival = step, arrival
        return sample

    def _shed(self, most: int) -> None:
        """Leave out the oldest samples beyond `most`."""
        if (excess := len(self._open) - most) > 0:
            for _ in range(excess):
                del self._open[heapq.heappop(self._order)]
            self.mark_break(self._order[0])
            self.overflowed = True
            self._on_drop("overflow", f"{excess} samples came faster than they could be judged")

    def _is_over(self, step: int, sample: _Open, now: float) -> bool:
        """Say whether nothing more is to be expected for a sample that has empty cells."""
        over = self.head > step + 1 or now - sample.arrival > self._pace + GRACE / 4
        for cell in self._awaited:
            if sample.row[cell] != ABSENT or (over and cell in self._on_change):
                continue
            if cell not in self._lapsed or self._revived.get(cell, -math.inf) > step - 2 * LATENESS:
                return False
        return True

    def _note_missing(self, step: int, row: list[float]) -> None:
        """Stop waiting for the sensors that have fallen silent, until they are heard again."""
        since, awaited = self._missing, self._awaited
        self._missing = {c: since.get(c, self.floor) for c in awaited if row[c] == ABSENT}
        self._lapsed = frozenset(
            cell
            for cell, first in self._missing.items()
            if (cadence := awaited[cell])
            and step - first >= cadence.stale
            and cell not in self._on_change
        )

    def _row(self, step: int) -> list[float] | None:
        if step <= self.head - MEMORY:
            return None
        if step in self._open:
            return self._open[step].row
        if self._last[STEP] == step:
            return self._last
        closed = self._closed.rows()
        return next(iter(closed[closed[:, STEP] == step].tolist()), None)

    def _put_again(
        self,
        row: list[float],
        time: float,
        delivery: Delivery,
        readings: list[tuple[int, float]],
        last: Delivery | None,
        spare: bool,
    ) -> None:
        """Deal with second readings in a step. The last may be a change that must not be lost."""
        step = int(row[STEP])
        following = self._open.get(step + 1)
        earlier = following.spares or () if following else ()
        changed = {c: value for c, value in readings if c in earlier or not _same(row[c], value)}
        if not changed:
            if not delivery.held:
                self._on_drop("duplicate", "a reading came twice")
            return
        stamp, tied, twin = delivery.time, {}, False
        if last and stamp is not None and last.time == stamp and last is not delivery:
            tied = dict(zip(last.cells, last.values, strict=True))
            at_once = abs(delivery.arrival - last.arrival) < _AT_ONCE * self._period
            twin = stamp % 1 != 0 or (self._live and at_once)
        for cell, value in changed.items():
            if cell in tied:
                self._stray(cell, value, tied[cell], True, twin)
            else:
                self._stray(cell, value, row[cell], stamp is not None and row[TIME] == time)
        if spare:
            self._spare(step + 1, time + self._period, delivery, changed)
        self._on_drop("surplus", "a sensor gave several readings within one period")

    def _put_late(self, step: int, time: float, delivery: Delivery, last: Delivery | None) -> None:
        row, readings = self._row(step), _readings(delivery)
        if row and all(row[cell] != ABSENT for cell, _ in readings):
            spare = last is not None and step + 1 == self.floor
            self._put_again(row, time, delivery, readings, last, spare)
            if self.on_place:
                self.on_place(delivery.row, step, False)
            return
        holding = (cell for cell, cadence in self._awaited.items() if cadence and cadence.hold)
        kept = delivery.cells if delivery.held else set(holding) if last else ()
        standing = {cell: value for cell, value in readings if cell in kept}
        if standing:
            self._spare(step, time, delivery, standing)
        if len(standing) < len(readings):
            self.refuse(step, time, delivery, "late", "a reading came after its sample was judged")

    def _spare(self, step: int, time: float, delivery: Delivery, values: dict[int, float]) -> None:
        if step < self.floor:
            step, time = self.floor, time + (self.floor - step) * self._period
        if step not in self._open:
            self._start(step, time, delivery.arrival).has_reading = False
        sample = self._open[step]
        sample.spares = (sample.spares or {}) | values
        self.arrival = delivery.arrival

    def _acquit(self, step: int, cell: int, value: float) -> None:
        """A second reading that has been given this step is no stray."""
        for key in ((step, cell), (step + 1, cell)):
            if key in self._strays and self._strays[key].value == value:
                del self._strays[key]

    def _stray(
        self, cell: int, value: float, judged: float, same_time: bool, twin: bool = False
    ) -> None:
        """Keep, for each sensor and step, the stray that is furthest from what was judged."""
        if value == judged or value != value:
            return
        key = self.head + 1, cell
        rival = self._strays.get(key)
        if rival is None or not abs(rival.value - rival.judged) >= abs(value - judged):
            self._strays[key] = Stray(*key, value, judged, same_time, twin)


def _readings(delivery: Delivery) -> list[tuple[int, float]]:
    return [pair for pair in zip(delivery.cells, delivery.values, strict=True) if pair[1] != ABSENT]


def _same(one: float, other: float) -> bool:
    return one == other or (one != one and other != other)
