"""Explains timestamps that do not follow from their device's last one.

Such a timestamp is held in doubt until the next few say what it was: a stray, a gap in the data,
a backlog, or a step of the clock.
"""

import math
from statistics import median
from typing import TYPE_CHECKING

from hankelwatch.pipeline.clock import GRACE, LATENESS, REACH, Clock, Delivery, Doubt
from hankelwatch.pipeline.drops import OnDrop
from hankelwatch.pipeline.slots import Slots
from hankelwatch.units import format_duration

if TYPE_CHECKING:
    from hankelwatch.pipeline.timeline import Timeline

MAX_DOUBTS = 5000
"""Frames of one device that may wait for an explanation."""
_PROOF = 2.5
"""The steps that doubtful timestamps must run on for. Under LATENESS, so their samples wait."""
_LONG_PROOF = 60
"""The same for a device that sends in batches, or only on change."""


class Doubts:
    """Each device's doubts are kept in its clock. Time passes only where the input is `live`."""

    def __init__(
        self, timeline: "Timeline", period: float, slots: Slots, on_drop: OnDrop, live: bool
    ) -> None:
        self._timeline = timeline
        self._period = period
        self._slots = slots
        self._on_drop = on_drop
        self._live = live
        self._doubtful: dict[str, Clock] = {}

    def settle(self, now: float) -> None:
        """Decide the doubts that only the passing of time can."""
        for clock in tuple(self._doubtful.values()):
            if clock.doubts:
                self._weigh(clock, now)
            if not clock.doubts:
                del self._doubtful[clock.device]

    def finish(self) -> None:
        """Decide every doubt, since nothing more will come."""
        for clock in self._timeline.clocks.values():
            ahead = (
                clock.doubts
                and self._timeline.position(clock, clock.doubts[-1].time) > self._timeline.head
            )
            self._release(clock, math.inf if ahead else self._timeline.head)

    def _is_plausible(self, clock: Clock, position: float, delivery: Delivery) -> bool:
        if clock.last == -math.inf:
            near = (self._timeline.head, self._timeline.head_at(delivery.arrival, math.inf))
            return any(abs(position - head) <= LATENESS for head in near)
        jump = position - clock.last
        if jump > 0 and position < self._slots.floor - REACH and not delivery.held:
            return False
        if jump > 0 and abs(jump - (delivery.arrival - clock.arrival) / self._period) < REACH - 1:
            return True
        if len(self._timeline.clocks) == 1:
            return abs(jump) <= LATENESS + 0.5
        return clock.lags_as_usual(self._timeline.head_at(delivery.arrival) - position)

    def examine(self, clock: Clock, time: float, delivery: Delivery) -> None:
        position = self._timeline.position(clock, time)
        if self._is_plausible(clock, position, delivery):
            self._release(clock, max(self._timeline.head, position))
            self._timeline.accept(clock, time, delivery)
            return
        if clock.doubts and time < clock.doubts[-1].time - LATENESS * self._period:
            self._release(clock, self._timeline.head)
            self._timeline.place(clock.device, delivery)
            return
        lag = self._timeline.head_at(delivery.arrival, math.inf) - position
        far = _LONG_PROOF * max(1, 1 / self._period)
        if delivery.held and len(self._timeline.clocks) > 1 and abs(lag) > far:
            # Its next change may be hours away, so there can be no waiting for proof.
            self._release(clock, self._timeline.head)
            self._correct(clock, lag, time, delivery.arrival)
            self._timeline.accept(clock, time, delivery)
            return
        clock.doubts.append(Doubt(delivery, time, self._timeline.head_at(delivery.arrival)))
        self._doubtful[clock.device] = clock
        self._weigh(clock, delivery.arrival)
        if len(clock.doubts) >= MAX_DOUBTS:
            self._release(clock, self._timeline.head)

    def _weigh(self, clock: Clock, now: float) -> None:
        """Act on a device's doubts, if they have run on for long enough to be explained."""
        first, last = clock.doubts[0], clock.doubts[-1]
        if last.time - first.time < _PROOF * self._period:
            return
        position = self._timeline.position(clock, last.time)
        alone = (
            self._timeline.head < first.head - REACH + 2
            or self._timeline.head_arrival < first.delivery.arrival
        )
        lag = None if alone else self._steady_lag(clock)
        waited = not self._live or len(clock.doubts) >= MAX_DOUBTS
        waited = waited or abs(now - first.delivery.arrival) > GRACE
        if lag is not None:
            self._correct(clock, lag - clock.lag, last.time, last.delivery.arrival)
            self._release(clock, self._timeline.head)
        elif self._slots.floor - REACH < position <= self._timeline.head + LATENESS:
            if len(clock.doubts) > 3:
                self._release(clock, self._timeline.head)
        elif alone and position > self._timeline.head:
            if waited or all(other.doubts for other in self._timeline.clocks.values()):
                self._release(clock, math.inf)
        elif alone and waited and position < clock.last:
            self._rewind(clock)

    def _steady_lag(self, clock: Clock) -> float | None:
        """Return the lag at which a device keeps pace with the others, if it does."""
        doubts, period = clock.doubts, self._period
        lags = []
        for doubt in reversed(doubts):
            lags.append(doubt.head - self._timeline.position(clock, doubt.time))
            span = (doubts[-1].time - doubt.time) / period
            if span >= 2 * LATENESS or (span >= _PROOF and len(lags) > 3):
                if max(lags) - min(lags) < REACH:
                    return median(lags)
                break
        span = (doubts[-1].time - doubts[0].time) / period
        if span > _LONG_PROOF and abs(doubts[-1].head - doubts[0].head - span) < span / 4:
            return min(doubt.head - self._timeline.position(clock, doubt.time) for doubt in doubts)
        return None

    def _correct(self, clock: Clock, steps: float, time: float, arrival: float) -> None:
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

    def _rewind(self, clock: Clock) -> None:
        """Go on from an earlier time, as when a recording starts again."""
        steps = round(
            self._timeline.head + 1 - self._timeline.position(clock, clock.doubts[0].time)
        )
        self._timeline.move(steps * self._period)
        self._report_step(clock, steps * self._period)
        start = math.floor(self._timeline.position(clock, clock.doubts[0].time) - clock.phase + 0.5)
        for other in self._timeline.clocks.values():
            self._release(other, math.inf)
        self._slots.mark_break(start)

    def _report_step(self, clock: Clock, seconds: float) -> None:
        way = "behind" if seconds > 0 else "ahead"
        self._on_drop(
            "clock_step",
            f"the clock of {clock.device!r} is {format_duration(abs(seconds))} {way}: "
            "its readings are still used",
        )

    def _release(self, clock: Clock, head: float) -> None:
        """Accept the doubts that lie no further on than `head`, and drop the others."""
        doubts, clock.doubts = clock.doubts, []
        for delivery, time, _ in doubts:
            position = self._timeline.position(clock, time)
            if position > max(head, self._timeline.head) + LATENESS:
                self._on_drop("future", f"a reading of {clock.device!r} is dated too far ahead")
            elif position >= max(clock.last - LATENESS, self._slots.floor - LATENESS) - 0.5:
                self._timeline.accept(clock, time, delivery)
            elif delivery.held:
                self._timeline.put_now(delivery)
            else:
                clock.went_back = position < clock.last
                self._on_drop("late", f"a reading of {clock.device!r} is dated too far back")
