"""Frames from the bus or rows from a file in, aligned samples out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hankelwatch.errors import InputError
from hankelwatch.pipeline.align.cadence import Cadence, amended
from hankelwatch.pipeline.align.channels import Channels, FrameShape, Route
from hankelwatch.pipeline.align.clock import GRACE, LATENESS, Delivery
from hankelwatch.pipeline.align.drops import OnDrop
from hankelwatch.pipeline.align.lag import Lag
from hankelwatch.pipeline.align.metadata import Metadata
from hankelwatch.pipeline.align.period import PLENTY, PeriodFinder
from hankelwatch.pipeline.align.reorder import ReorderBuffer, Stray
from hankelwatch.pipeline.align.stagger import Stagger
from hankelwatch.pipeline.align.suspect_times import SuspectTimes
from hankelwatch.pipeline.align.timeline import Timeline
from hankelwatch.pipeline.samples import ABSENT, BREAK, FIRST, STEP, TIME, Table, table_of, widened
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.state import Saved
from hankelwatch.readings import Frame, Rows
from hankelwatch.text import listed
from hankelwatch_detector import Model

_FILE = "the recording"
_BLOCK = 8
"""Frames in a row, from which it pays to place them with numpy."""


class Aligned(NamedTuple):
    """Samples, and what else later stages must know of the readings that made them."""

    rows: Table
    strays: Sequence[Stray] = ()
    late: Sequence[int] = ()
    """The cells of devices that have fallen behind."""
    cadences: Sequence[Cadence] | None = None
    """Of the model's sensors. It is the same object until the bus shows it to be wrong."""
    overflowed: bool = False
    """Samples were left out. A gap would not tell that, where sensors report only changes."""


class Aligner:
    """Matches readings to sensors, finds the period if need be, and puts each in its step."""

    channels: Saved[Channels]
    buffer: Saved[ReorderBuffer]
    _timeline: Saved[Timeline]
    _finder: Saved[PeriodFinder]

    def __init__(
        self, settings: MonitorSettings, period: float | None, on_drop: OnDrop, live: bool = True
    ) -> None:
        """Time passes only where the input is `live`. A file with no period has a step to a row."""
        self.channels = Channels(settings, limited=live)
        self.period = period
        self.cells: list[int] = []
        """Of the model's sensors."""
        self.cadences: tuple[Cadence, ...] = ()
        self.rows_taken = 0
        self.last_quiet = 0.0
        """For how long nothing had come when samples were last asked for."""
        self._settings = settings
        self._on_drop = on_drop
        self._live = live
        self._learned: list[Cadence] = []
        self._codes = settings.missing_values
        self._finder = PeriodFinder(on_drop)
        self._leader: tuple[FrameShape, Route] | None = None
        """Of the last frame since `take`, if that was a whole sample with a timestamp."""
        self._followers: list[tuple[float, float, Sequence[float]]] = []
        """The time, arrival and values of the like frames since, which are placed together."""
        self._ready: list[Table] = []
        self._assemble(period or 1.0)

    def follow(self, model: Model) -> None:
        """Take only this model's sensors from now on."""
        self._place_followers()
        metadata = Metadata.of(model)
        self.cells = self.channels.follow(model.sensors, metadata.origins)
        self._codes = (*self._settings.missing_values, *metadata.missing_values)
        self._learned = [metadata.cadence(name, self._settings) for name in model.sensors]
        self._inform_buffer()

    def follow_columns(
        self, model: Model, columns: tuple[str, ...]
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Follow a model in a file. Return the columns that it lacks, and its sensors with none."""
        self.follow(model)
        self.route("", "", columns)
        channels = self.channels.all
        missing = tuple(c.name or "" for c in channels if c.origin is None)
        if len(missing) == len(channels):
            raise InputError(
                f"the recording has none of the model's sensors: the model has "
                f"{listed(model.sensors)}, and the recording has {listed(columns)}"
            )
        used = {c.origin.field for c in channels if c.origin}
        return tuple(column for column in columns if column not in used), missing

    def open(self) -> None:
        """Take in new sensors, for a new model."""
        self.channels.open()
        self._inform_buffer()

    def push(self, device: str, source: str, frame: Frame, arrival: float) -> None:
        fields, values, time, held, _ = frame
        shape = device, source, fields, held
        if self._leader:
            if shape == self._leader[0] and time is not None:
                self._followers.append((time, arrival, values))
                return
            self._place_followers()
        route = self.channels.routes.get(shape) or self.route(*shape, arrival)
        clock, cells, picks, complaint = route
        if complaint:
            self._on_drop(*complaint)
        if not cells:
            return
        if picks:
            values = [values[index] for index in picks]
        # A named tuple's own constructor takes several times as long.
        delivery = tuple.__new__(Delivery, (time, arrival, cells, values, held, 0))
        if self.period is None:
            self._finder.keep(clock, delivery)
            return
        if odd := self._timeline.place(clock, delivery):
            self._suspects.examine(*odd)
        if time is not None and len(cells) == len(self.channels.all) and not (held or complaint):
            self._leader = shape, route

    def take(self, now: float, wall: float) -> Aligned | None:
        """Return the samples that are ready. `wall` is a steady clock, to measure the lag by."""
        if self._followers:
            self._place_followers()
        self._leader = None
        if self._finder.waiting:
            self._end_measuring()
        if self.period is None:
            return None
        timeline, buffer = self._timeline, self.buffer
        if timeline.bursting:
            timeline.settle(now)
        if self._suspects.waiting:
            self._suspects.settle(now)
        self.last_quiet = now - (buffer.arrival or now)
        if not buffer and not self._ready:
            return None
        patience = buffer.patience(now)
        if wall >= self.lag.due:
            self.lag.measure(timeline.clocks.values(), now, wall, patience)
        through = -math.inf
        if patience > GRACE:
            # The long wait is for devices that are behind, and not for what all have passed.
            through = min((c.step for c in timeline.clocks.values()), default=-1) - LATENESS - 1
        return self._release(now, through)

    def take_rows(self, columns: tuple[str, ...], rows: Rows) -> Iterator[Aligned]:
        """Take consecutive rows of a file, and yield the samples that they complete."""
        route = self.channels.routes.get(("", "", columns, False)) or self.route("", "", columns)
        route = route._replace(clock=_FILE)
        picks = slice(None) if route.picks is None else list(route.picks)
        values = np.where(np.isfinite(rows.values[:, picks]), rows.values[:, picks], ABSENT)
        if rows.bad is not None:
            values[rows.bad[:, picks]] = np.nan
        numbers = np.arange(self.rows_taken, self.rows_taken + len(values))
        self.rows_taken += len(values)
        times = (numbers + 1).astype(np.float64)
        if rows.times is not None and self.period is not None:
            times = self._stagger.straighten(rows.times, values != ABSENT)
        said = np.flatnonzero((values != ABSENT).any(axis=1))
        for start in range(0, len(said), PLENTY):
            part = said[start : start + PLENTY]
            # The last few go one by one, since the next rows may still add to their samples.
            block = part[: -LATENESS - 3]
            if len(block) and self._place_block(route, times[block], values[block], numbers[block]):
                part = part[len(block) :]
            for number, time, row in zip(
                numbers[part].tolist(), times[part].tolist(), values[part].tolist(), strict=True
            ):
                self._place(route.clock, Delivery(time, 0.0, route.cells, row, False, number))
            yield from filter(None, [self._release(0.0, self._timeline.head - LATENESS - 2)])

    def finish(self) -> Iterator[Aligned]:
        """Yield what is left at the end of a file."""
        self._suspects.finish()
        yield from filter(None, [self._release(0.0, math.inf)])

    def route(
        self,
        device: str,
        source: str,
        fields: tuple[str, ...],
        held: bool = False,
        arrival: float = -math.inf,
    ) -> Route:
        """Match a frame's fields to sensors. A file's columns have no device and no source."""
        before = [channel.on_change for channel in self.channels.all]
        route = self.channels.route(device, source, fields, held)
        if before != [channel.on_change for channel in self.channels.all]:
            self._inform_buffer(arrival)
        return route

    def quiet_for(self, now: float, start: float) -> float:
        """Return the seconds since the last reading, or zero while more may be on their way."""
        if self.period is None:
            return now - (self._finder.waiting[-1][1].arrival if self._finder.waiting else start)
        quiet = now - (self.buffer.arrival or start)
        return quiet if not self.buffer and quiet > self.buffer.patience(now) else 0.0

    def rows_placed(self) -> int:
        """Return how many of a file's rows have their step, or are known to have none."""
        waiting = (c.suspect[0].delivery.row for c in self._timeline.clocks.values() if c.suspect)
        return min(waiting, default=self.rows_taken)

    def clock_offsets(self) -> dict[str, float]:
        clocks = self._timeline.clocks.values()
        return {clock.device: clock.shift for clock in clocks if abs(clock.shift) >= 0.001}

    def restored(self) -> None:
        if self.period is not None:
            self._finder.forget_times()
        self._inform_buffer()

    def _assemble(self, period: float) -> None:
        self.buffer = ReorderBuffer(period, self.channels.width, self._on_drop, self._live)
        self._timeline = Timeline(period, self.buffer)
        self._suspects = SuspectTimes(self._timeline, self.buffer, self._on_drop, self._live)
        self._stagger = Stagger(period)
        self.lag = Lag(period)

    def _end_measuring(self) -> None:
        if self.period is None:
            self.period = self._finder.period()
            if self.period is None:
                return
            self._assemble(self.period)
            self._inform_buffer()
        while self._finder.waiting:
            self._place(*self._finder.waiting.popleft())
        self._finder.forget_times()

    def _place(self, device: str, delivery: Delivery) -> None:
        if odd := self._timeline.place(device, delivery):
            self._suspects.examine(*odd)

    def _place_followers(self) -> None:
        frames, leader = self._followers, self._leader
        self._followers, self._leader = [], None
        if not (frames and leader):
            return
        clock, cells, picks, _ = route = leader[1]
        times, arrivals, lists = zip(*frames, strict=True)
        if picks:
            lists = tuple([values[index] for index in picks] for values in lists)
        if len(frames) >= _BLOCK:
            self._close(arrivals[0])
            last = Delivery(times[-1], arrivals[-1], cells, lists[-1])
            if not self.buffer and self._place_block(
                route, np.array(times), table_of(lists), last=last
            ):
                return
        for time, arrival, values in zip(times, arrivals, lists, strict=True):
            self._place(clock, tuple.__new__(Delivery, (time, arrival, cells, values, False, 0)))

    def _place_block(
        self,
        route: Route,
        times: Table,
        values: Table,
        numbers: Iterable[int] = (),
        last: Delivery | None = None,
    ) -> bool:
        """Make samples of the only device's next steps in one go, if that is what these are.

        A file's rows have `numbers`. On the bus, `last` is the delivery of the last of them.
        """
        first = self._timeline.skip(route.clock, times, last)
        if first is None:
            return False
        self._close(0.0, math.inf)
        table = np.full((len(times), self.buffer.width), ABSENT)
        table[:, STEP], table[:, BREAK] = first + np.arange(len(times)), 0
        table[:, TIME] = times + self._timeline.clocks[route.clock].shift
        table[:, route.cells] = values
        self.buffer.bypass(table, numbers, last.arrival if last else 0.0)
        self._ready.append(table)
        return True

    def _close(self, now: float, through: float = -math.inf) -> None:
        if (rows := self.buffer.close(now, through)) is not None:
            self._ready.append(rows)

    def _release(self, now: float, through: float) -> Aligned | None:
        rows = self.buffer.close(now, through)
        if self._ready:
            ready, self._ready = [*self._ready, *([] if rows is None else [rows])], []
            rows = np.concatenate([widened(each, self.channels.width) for each in ready])
        if rows is None:
            return None
        strays = self.buffer.take_strays()
        if self._codes:
            rows[:, FIRST:][np.isin(rows[:, FIRST:], self._codes)] = np.nan
            strays = [s for s in strays if not {s.value, s.judged}.intersection(self._codes)]
        late = self.channels.cells_of(self.lag.late) if self.lag.late else ()
        overflowed, self.buffer.overflowed = self.buffer.overflowed, False
        return tuple.__new__(Aligned, (rows, strays, late, self.cadences, overflowed))

    def _inform_buffer(self, arrival: float = -math.inf) -> None:
        """Tell the buffer which sensors there are, and which of them to wait for."""
        channels, stale_after = self.channels, self._settings.stale_after
        if self.buffer.width < channels.width:
            self.buffer.widen(channels.width, arrival)
        cadences = tuple(
            amended(cadence, self.period, stale_after, channels.all[cell - FIRST].on_change)
            for cell, cadence in zip(self.cells, self._learned, strict=True)
        )
        if cadences != self.cadences:
            self.cadences = cadences
        wanted = range(FIRST, channels.width) if channels.learning else self.cells
        self.buffer.expect(wanted, dict(zip(self.cells, cadences, strict=True)))
