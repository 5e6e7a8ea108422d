"""Frames in, aligned samples out."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch.errors import InputError
from hankelwatch.pipeline.channels import Channels, Route
from hankelwatch.pipeline.clock import GRACE, LATENESS, Delivery
from hankelwatch.pipeline.drops import OnDrop
from hankelwatch.pipeline.period import PeriodFinder
from hankelwatch.pipeline.ring import FIRST, Table, widened
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.slots import Slots
from hankelwatch.pipeline.timeline import Timeline
from hankelwatch.pipeline.watcher import Watcher
from hankelwatch.readings import Frame
from hankelwatch.units import format_duration
from hankelwatch_detector import Model

MAX_EARLY = 50_000
"""Frames that are kept while the period is being measured."""


class Aligner:
    """Matches frames to sensors, finds the period if need be, and puts each frame in its step."""

    def __init__(self, settings: MonitorSettings, period: float | None, on_drop: OnDrop) -> None:
        self.channels = Channels(settings)
        self.period: float | None = None
        self.last_quiet = 0.0
        """For how long nothing had come when samples were last asked for."""
        self._on_drop = on_drop
        self._finder = PeriodFinder()
        self._early: deque[tuple[str, Delivery]] = deque()
        self._slots: Slots | None = None
        self._timeline: Timeline | None = None
        self._watcher: Watcher | None = None
        self._learning = True
        self._unfinished: tuple[int, Table] | None = None
        if period is not None:
            self._begin(period)

    def push(self, device: str, source: str, frame: Frame, arrival: float) -> None:
        if self._unfinished:
            self._resume(arrival)
        fields, values, time, held, _ = frame
        route = self.channels.routes.get((device, source, fields, held))
        clock, cells, picks, complaint = route or self._route(device, source, frame, arrival)
        if complaint:
            self._on_drop(*complaint)
        if not cells:
            return
        if picks:
            values = [values[index] for index in picks]
        # A named tuple's own constructor takes several times as long.
        delivery = tuple.__new__(Delivery, (time, arrival, cells, values, held, 0))
        if self._timeline:
            self._timeline.place(clock, delivery)
        else:
            self._keep(clock, delivery)

    def take(self, now: float) -> Table | None:
        """Return the samples that are ready."""
        if self._unfinished:
            self._resume(now)
        if self._early:
            period = self._finder.period(now_or_never=len(self._early) >= MAX_EARLY // 2)
            if period is not None:
                self._begin(period)
        if self._timeline is None or self._slots is None:
            return None
        self._timeline.settle(now)
        self.last_quiet = now - (self._slots.arrival or now)
        if self._slots.patience(now) == GRACE:
            return self._slots.close(now)
        # The long wait is for devices that are behind, and not for what all of them have passed.
        slowest = min((clock.step for clock in self._timeline.clocks.values()), default=-1)
        return self._slots.close(now, through=slowest - LATENESS - 1)

    def quiet_for(self, now: float, start: float) -> float:
        """Return the seconds since the last reading, or zero while more may be on their way."""
        if self._slots is None:
            return now - (self._early[-1][1].arrival if self._early else start)
        quiet = now - (self._slots.arrival or start)
        return quiet if quiet > self._slots.patience(now) and not len(self._slots) else 0.0

    def open(self) -> None:
        """Take in new sensors, for a new model."""
        self._learning = True
        self.channels.open()

    def follow(self, model: Model) -> list[int]:
        """Take only this model's sensors, and return their cells."""
        self._learning, self._watcher = False, None
        cells = self.channels.follow(model)
        self._fit_slots()
        return cells

    def serve(self, watcher: Watcher) -> None:
        """Wait only for the sensors that this watcher needs."""
        self._watcher = watcher
        self._fit_slots()
        self.excuse(watcher)

    def excuse(self, watcher: Watcher) -> None:
        """Stop waiting for the sensors that have fallen silent."""
        if self._slots is not None:
            self._slots.excuse(watcher.cells[i] for i in np.flatnonzero(watcher.holder.lapsed()))

    def fitted(self, rows: Table) -> Table:
        """Return earlier rows with a cell for every sensor known now."""
        return widened(rows, self.channels.width)

    def clock_offsets(self) -> dict[str, float]:
        clocks = self._timeline.clocks.values() if self._timeline else ()
        return {clock.device: clock.shift for clock in clocks if abs(clock.shift) >= 0.001}

    def snapshot(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        facts = {
            "period": self.period,
            "channels": self.channels.snapshot(),
            "early": [
                [
                    device,
                    d.time,
                    d.arrival,
                    d.cells,
                    [v if v == v else None for v in d.values],
                    d.held,
                ]
                for device, d in self._early
            ],
        }
        if self._timeline is None or self._slots is None:
            return facts, {}
        floor, rows = self._unfinished or (self._slots.floor, self._slots.snapshot())
        return {**facts, "floor": floor, "timeline": self._timeline.snapshot()}, {"open": rows}

    def restore(self, facts: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        period = facts["period"]
        if period and self.period and period != self.period:
            raise InputError(
                f"the saved state has a period of {format_duration(period)}, "
                f"and the monitor now has {format_duration(self.period)}"
            )
        self.channels.restore(facts["channels"])
        self._fit_slots()
        for device, time, arrival, cells, values, held in facts["early"]:
            numbers = [math.nan if value is None else value for value in values]
            self._keep(device, Delivery(time, arrival, cells, numbers, held))
        if known := period or self.period:
            timeline, slots = self._begin(known)
            if period:
                timeline.restore(facts["timeline"])
                slots.floor = facts["floor"]
                # They wait from the time of the restart, for the readings sent meanwhile.
                self._unfinished = slots.floor, self.fitted(arrays["open"])

    def _resume(self, now: float) -> None:
        if self._unfinished and self._slots is not None:
            self._slots.restore(self.fitted(self._unfinished[1]), now)
        self._unfinished = None

    def _keep(self, device: str, delivery: Delivery) -> None:
        self._finder.note(delivery.cells, delivery.time or delivery.arrival)
        self._early.append((device, delivery))
        if len(self._early) > MAX_EARLY:
            self._early.popleft()
            self._on_drop("overflow", "the readings show no period: set `period` in the config")

    def _begin(self, period: float) -> tuple[Timeline, Slots]:
        self.period = period
        self._slots = Slots(period, self.channels.width, self._on_drop)
        self._timeline = Timeline(period, self._slots, self._on_drop)
        while self._early:
            self._timeline.place(*self._early.popleft())
        self._finder = PeriodFinder()
        return self._timeline, self._slots

    def _route(self, device: str, source: str, frame: Frame, arrival: float) -> Route:
        route = self.channels.route(device, source, frame.fields, frame.held)
        self._fit_slots(arrival)
        return route

    def _fit_slots(self, arrival: float = -math.inf) -> None:
        """Tell the slots what the channels and the watcher have come to know."""
        slots, watcher, channels = self._slots, self._watcher, self.channels
        if slots is None:
            return
        if slots.width < channels.width:
            slots.widen(channels.width, arrival)
        if watcher is None:
            slots.awaited = range(FIRST, channels.width)
            return
        cells = watcher.cells
        promised = [i for i, cell in enumerate(cells) if channels.all[cell - FIRST].on_change]
        watcher.holder.hold_for_ever(promised)
        slots.holding = {cells[index] for index in np.flatnonzero(watcher.holder.holding())}
        slots.on_change = {cells[i] for i in np.flatnonzero(watcher.holder.holding(math.inf))}
        wanted = range(FIRST, channels.width) if self._learning else cells
        slots.awaited = [cell for cell in wanted if cell not in watcher.unwanted]
