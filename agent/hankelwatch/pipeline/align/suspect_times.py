"""Explains timestamps that do not follow from their device's last one.

Such a timestamp is held back until the next few say what it was: a stray, a gap in the data,
a backlog, or a step of the clock.
"""

import math
from statistics import median

from hankelwatch.pipeline.align.clock import (
    GRACE,
    LATENESS,
    MAX_WAITING,
    REACH,
    Delivery,
    DeviceClock,
    SuspectTime,
)
from hankelwatch.pipeline.align.drops import OnDrop
from hankelwatch.pipeline.align.reorder import ReorderBuffer
from hankelwatch.pipeline.align.timeline import Timeline
from hankelwatch.units import format_duration

_PROOF = 2.5
"""The steps that suspect timestamps must run on for. Under LATENESS, so their samples wait."""
_LONG_PROOF = 60
"""The same for a device that sends in batches, or only on change."""


class SuspectTimes:
    """Each device's are kept in its clock. Time passes only where the input is `live`."""

    def __init__(
        self, timeline: Timeline, buffer: ReorderBuffer, on_drop: OnDrop, live: bool
    ) -> None:
        self._timeline = timeline
        self._period = timeline.period
        self._buffer = buffer
        self._on_drop = on_drop
        self._live = live
        self.waiting: dict[str, DeviceClock] = {}

    def settle(self, now: float) -> None:
        """Decide the suspects that only the passing of time can."""
        for clock in tuple(self.waiting.values()):
            if clock.suspect:
                self._weigh(clock, now)
            if not clock.suspect:
                del self.waiting[clock.device]

    def finish(self) -> None:
        """Decide every suspect, since nothing more will come."""
        for clock in self._timeline.clocks.values():
            ahead = (
                clock.suspect
                and self._timeline.position(clock, clock.suspect[-1].time) > self._timeline.head
            )
            self._release(clock, math.inf if ahead else self._timeline.head)

    def _is_plausible(self, clock: DeviceClock, position: float, delivery: Delivery) -> bool:
        if clock.last == -math.inf:
            near = (self._timeline.head, self._timeline.head_at(delivery.arrival, math.inf))
            return any(abs(position - head) <= LATENESS for head in near)
        jump = position - clock.last
        if jump > 0 and position < self._buffer.floor - REACH and not delivery.held:
            return False
        if jump > 0 and abs(jump - (delivery.arrival - clock.arrival) / self._period) < REACH - 1:
            return True
        if len(self._timeline.clocks) == 1:
            return abs(jump) <= LATENESS + 0.5
        return clock.lags_as_usual(self._timeline.head_at(delivery.arrival) - position)

    def examine(self, clock: DeviceClock, time: float, delivery: Delivery) -> None:
        position = self._timeline.position(clock, time)
        if self._is_plausible(clock, position, delivery):
            self._release(clock, max(self._timeline.head, position))
            self._timeline.accept(clock, time, delivery)
            return
        if clock.suspect and time < clock.suspect[-1].time - LATENESS * self._period:
            self._release(clock, self._timeline.head)
            if odd := self._timeline.place(clock.device, delivery):
                self.examine(*odd)
            return
        lag = self._timeline.head_at(delivery.arrival, math.inf) - position
        far = _LONG_PROOF * max(1, 1 / self._period)
        if delivery.held and len(self._timeline.clocks) > 1 and abs(lag) > far:
            # Its next change may be hours away, so there can be no waiting for proof.
            self._release(clock, self._timeline.head)
            self._correct(clock, lag, time, delivery.arrival)
            self._timeline.accept(clock, time, delivery)
            return
        clock.suspect.append(SuspectTime(delivery, time, self._timeline.head_at(delivery.arrival)))
        self.waiting[clock.device] = clock
        self._weigh(clock, delivery.arrival)
        if len(clock.suspect) >= MAX_WAITING:
            self._release(clock, self._timeline.head)

    def _weigh(self, clock: DeviceClock, now: float) -> None:
        """Act on a device's suspects, if they have run on for long enough to be explained."""
        first, last = clock.suspect[0], clock.suspect[-1]
        if last.time - first.time < _PROOF * self._period:
            return
        position = self._timeline.position(clock, last.time)
        alone = (
            self._timeline.head < first.head - REACH + 2
            or self._timeline.head_arrival < first.delivery.arrival
        )
        lag = None if alone else self._steady_lag(clock)
        waited = not self._live or len(clock.suspect) >= MAX_WAITING
        waited = waited or abs(now - first.delivery.arrival) > GRACE
        if lag is not None:
            self._correct(clock, lag - clock.lag, last.time, last.delivery.arrival)
            self._release(clock, self._timeline.head)
        elif self._buffer.floor - REACH < position <= self._timeline.head + LATENESS:
            if len(clock.suspect) > 3:
                self._release(clock, self._timeline.head)
        elif alone and position > self._timeline.head:
            if waited or all(other.suspect for other in self._timeline.clocks.values()):
                self._release(clock, math.inf)
        elif alone and waited and position < clock.last:
            self._rewind(clock)

    def _steady_lag(self, clock: DeviceClock) -> float | None:
        """Return the lag at which a device keeps pace with the others, if it does."""
        suspects, period = clock.suspect, self._period
        lags = []
        for suspect in reversed(suspects):
            lags.append(suspect.head - self._timeline.position(clock, suspect.time))
            span = (suspects[-1].time - suspect.time) / period
            if span >= 2 * LATENESS or (span >= _PROOF and len(lags) > 3):
                if max(lags) - min(lags) < REACH:
                    return median(lags)
                break
        span = (suspects[-1].time - suspects[0].time) / period
        if span > _LONG_PROOF and abs(suspects[-1].head - suspects[0].head - span) < span / 4:
            return min(
                suspect.head - self._timeline.position(clock, suspect.time) for suspect in suspects
            )
        return None

    def _correct(self, clock: DeviceClock, steps: float, time: float, arrival: float) -> None:
        """Bring a device into line with the others."""
        seconds = (round(steps) if abs(steps - round(steps)) < 0.25 else steps) * self._period
        clock.shift += seconds
        self._report_step(clock, seconds)
        slack = LATENESS * self._period + GRACE
        if abs(time - arrival) < slack < abs(clock.shift):
            # This device agrees with the host, so it is the others that are wrong.
            wrong = clock.shift
            self._timeline.move(wrong)
            for other in self._timeline.clocks.values():
                other.shift -= wrong

    def _rewind(self, clock: DeviceClock) -> None:
        """Go on from an earlier time, as when a recording starts again."""
        steps = round(
            self._timeline.head + 1 - self._timeline.position(clock, clock.suspect[0].time)
        )
        self._timeline.move(steps * self._period)
        self._report_step(clock, steps * self._period)
        start = math.floor(
            self._timeline.position(clock, clock.suspect[0].time) - clock.phase + 0.5
        )
        for other in self._timeline.clocks.values():
            self._release(other, math.inf)
        self._buffer.mark_break(start)

    def _report_step(self, clock: DeviceClock, seconds: float) -> None:
        way = "behind" if seconds > 0 else "ahead"
        self._on_drop(
            "clock_step",
            f"the clock of {clock.device!r} is {format_duration(abs(seconds))} {way}: "
            "its readings are still used",
        )

    def _release(self, clock: DeviceClock, head: float) -> None:
        """Accept the suspects that lie no further on than `head`, and drop the others."""
        suspects, clock.suspect = clock.suspect, []
        for delivery, time, _ in suspects:
            position = self._timeline.position(clock, time)
            if position > max(head, self._timeline.head) + LATENESS:
                self._refuse(clock, time, delivery, "future", "ahead")
            elif position >= max(clock.last - LATENESS, self._buffer.floor - LATENESS) - 0.5:
                self._timeline.accept(clock, time, delivery)
            elif delivery.held:
                self._timeline.put_now(delivery)
            else:
                clock.went_back = position < clock.last
                self._refuse(clock, time, delivery, "late", "back")

    def _refuse(
        self, clock: DeviceClock, time: float, delivery: Delivery, reason: str, way: str
    ) -> None:
        step = math.floor(self._timeline.position(clock, time) - clock.phase + 0.5)
        detail = f"a reading of {clock.device!r} is dated too far {way}"
        self._buffer.refuse(step, time + clock.shift, delivery, reason, detail)
