"""Turns timestamps into steps, in spite of jitter, disorder, gaps and wrong clocks.

A timestamp that follows from its device's last one is placed at once. Any other is held in doubt
until the next few say what it was: a stray, a gap in the data, or a step of the clock.
"""

import math
from dataclasses import fields
from statistics import median
from typing import Any

from hankelwatch.pipeline.clock import GRACE, LATENESS, REACH, SETTLED, Clock, Delivery, Doubt
from hankelwatch.pipeline.drops import OnDrop
from hankelwatch.pipeline.slots import Slots
from hankelwatch.units import format_duration

MAX_DOUBTS = 5000
"""Frames of one device that may wait for an explanation."""
_PROOF = 2.5
"""The steps that doubtful timestamps must run on for. Under LATENESS, so their samples wait."""
_LONG_PROOF = 60
"""The same for a device that sends in batches, or only on change."""
_SAMPLED = 8
"""A punctual device's lag and drift are measured at one reading in this many."""
_PHASE_GAIN = 0.02
_PHASE_LIMIT = 0.7
"""A device's phase may pass half a step, so that one near it does not flip between two steps."""


class Timeline:
    """One monitor's time axis. Positions on it are in steps."""

    def __init__(self, period: float, slots: Slots, on_drop: OnDrop, live: bool = True) -> None:
        self.clocks: dict[str, Clock] = {}
        self.head = 0.0
        """The newest position of any device."""
        self._period = period
        self._punctual = (REACH + 0.3) * period
        self._slots = slots
        self._on_drop = on_drop
        self._live = live
        self._origin = math.nan
        self._head_arrival = 0.0
        self._anchor: Clock | None = None
        self._doubtful: dict[str, Clock] = {}

    def place(self, device: str, delivery: Delivery) -> None:
        """Put a delivery into its step, now or once its timestamp is explained."""
        clock = self.clocks.get(device) or self.clocks.setdefault(device, Clock(device))
        time = delivery.time
        if time is not None:
            clock.stamped = True
        elif clock.stamped:
            self._put_now(delivery)
            return
        else:
            time = delivery.arrival
        if self._anchor is None:
            self._anchor, self._origin, self._head_arrival = clock, time, delivery.arrival
        position = (time + clock.shift - self._origin) / self._period
        if clock.doubts or not 0 <= position - clock.last <= REACH:
            self._examine(clock, time, delivery)
            return
        step, arrival = clock.step + 1, delivery.arrival
        error = position - clock.phase - step
        if (
            -0.5 < error < 0.5
            and clock.streak > SETTLED
            and clock.count % _SAMPLED
            and step >= self._slots.floor
            and arrival - clock.arrival < self._punctual
        ):
            # Nearly every reading comes this way: `_accept`, cut down to what a punctual one needs.
            self._slots.put(step, time + clock.shift, delivery)
            clock.count += 1
            clock.last, clock.step, clock.arrival = position, step, arrival
            if clock is self._anchor:
                self._origin += _PHASE_GAIN * error * self._period
            else:
                clock.phase += _PHASE_GAIN * error
            if position > self.head:
                self.head, self._head_arrival = position, arrival
        elif position > self._slots.floor - REACH:
            self._accept(clock, time, delivery)
        else:
            self._examine(clock, time, delivery)

    def settle(self, now: float) -> None:
        """Decide the doubts that only the passing of time can."""
        for clock in tuple(self._doubtful.values()):
            if clock.doubts:
                self._weigh(clock, now)
            if not clock.doubts:
                del self._doubtful[clock.device]

    def finish(self) -> None:
        """Decide every doubt, since nothing more will come."""
        for clock in self.clocks.values():
            ahead = clock.doubts and self._position(clock, clock.doubts[-1].time) > self.head
            self._release(clock, math.inf if ahead else self.head)

    def snapshot(self) -> dict[str, Any]:
        names = [field.name for field in fields(Clock) if field.name != "doubts"]
        clocks = [clock for clock in self.clocks.values() if clock.last > -math.inf]
        return {
            "origin": self._origin if clocks else None,
            "head": self.head,
            "arrival": self._head_arrival,
            "clocks": [{name: getattr(clock, name) for name in names} for clock in clocks],
        }

    def restore(self, facts: dict[str, Any]) -> None:
        self.clocks = {clock["device"]: Clock(**clock) for clock in facts["clocks"]}
        if self.clocks:
            self._anchor = next(iter(self.clocks.values()))
            self._origin = facts["origin"]
            self.head, self._head_arrival = facts["head"], facts["arrival"]

    def _position(self, clock: Clock, time: float) -> float:
        return (time + clock.shift - self._origin) / self._period

    def _head_at(self, arrival: float, most: float = REACH) -> float:
        """Return where the head would have got to by `arrival`, if at most `most` steps on."""
        return self.head + max(0.0, min(most, (arrival - self._head_arrival) / self._period))

    def _put_now(self, delivery: Delivery) -> None:
        position = self._head_at(delivery.arrival, math.inf)
        self._slots.put(round(position), self._origin + position * self._period, delivery)

    def _accept(self, clock: Clock, time: float, delivery: Delivery) -> None:
        arrival, period = delivery.arrival, self._period
        time += clock.shift
        position = (time - self._origin) / period
        step = math.floor(position - clock.phase + 0.5)
        jump = position - clock.last
        if step != clock.step + 1 and clock.count < SETTLED and 2 - REACH < jump < REACH:
            # While its phase is uncertain, a device's next reading is taken for its next step.
            doubt = (REACH - 1) / 2 / (clock.count + 1) ** 0.5
            step = (
                clock.step + 1
                if abs(position - clock.phase - clock.step - 1) < 0.5 + doubt
                else step
            )
        if len(self.clocks) > 1:
            clock.note_lag(self._head_at(arrival) - position)
        if jump < 0:
            clock.went_back = True
            self._slots.put(step, time, delivery, newest=False)
            return
        pause = arrival - clock.arrival
        overdue = pause / period - jump > REACH
        if jump > _PROOF and clock.streak > SETTLED and not clock.stamped:
            # It was held up on the way, so its arrival says little about when it was measured.
            self._slots.put_spare(step + 1, time + period, delivery)
        else:
            self._slots.put(step, time, delivery)
        if overdue and clock.went_back:
            # The clock was set back a little, and the plant went on while it caught up.
            self._slots.mark_break(step)
        elif overdue:
            self._slots.note_pause(pause, arrival)
        if 2 - REACH < jump <= REACH and not delivery.held:
            clock.streak += 1
            self._follow_phase(clock, position - clock.phase - step)
            if len(self.clocks) > 1 and self._anchor:
                clock.follow_drift(time, arrival, self._anchor, period)
        elif jump > REACH:
            clock.streak = 0
        clock.last, clock.step, clock.arrival, clock.went_back = position, step, arrival, False
        if position > self.head:
            self.head, self._head_arrival = position, arrival

    def _follow_phase(self, clock: Clock, error: float) -> None:
        """Keep each device's readings in the middle of their steps."""
        clock.count += 1
        error *= _PHASE_GAIN if clock.count > SETTLED else 1 / (clock.count + 1)
        if clock is self._anchor:
            self._origin += error * self._period
            if clock.count <= SETTLED:
                for other in self.clocks.values():
                    other.phase -= 0 if other is clock else error
        else:
            clock.phase += error
            if abs(clock.phase) > _PHASE_LIMIT:
                clock.phase -= math.copysign(1, clock.phase)

    def _is_plausible(self, clock: Clock, position: float, delivery: Delivery) -> bool:
        if clock.last == -math.inf:
            near = (self.head, self._head_at(delivery.arrival, math.inf))
            return any(abs(position - head) <= LATENESS for head in near)
        jump = position - clock.last
        if jump > 0 and position < self._slots.floor - REACH and not delivery.held:
            return False
        if jump > 0 and abs(jump - (delivery.arrival - clock.arrival) / self._period) < REACH - 1:
            return True
        if len(self.clocks) == 1:
            return abs(jump) <= LATENESS + 0.5
        return clock.lags_as_usual(self._head_at(delivery.arrival) - position)

    def _examine(self, clock: Clock, time: float, delivery: Delivery) -> None:
        position = self._position(clock, time)
        if self._is_plausible(clock, position, delivery):
            self._release(clock, max(self.head, position))
            self._accept(clock, time, delivery)
            return
        if clock.doubts and time < clock.doubts[-1].time - LATENESS * self._period:
            self._release(clock, self.head)
            self.place(clock.device, delivery)
            return
        lag = self._head_at(delivery.arrival, math.inf) - position
        far = _LONG_PROOF * max(1, 1 / self._period)
        if delivery.held and len(self.clocks) > 1 and abs(lag) > far:
            # Its next change may be hours away, so there can be no waiting for proof.
            self._release(clock, self.head)
            self._correct(clock, lag, time, delivery.arrival)
            self._accept(clock, time, delivery)
            return
        clock.doubts.append(Doubt(delivery, time, self._head_at(delivery.arrival)))
        self._doubtful[clock.device] = clock
        self._weigh(clock, delivery.arrival)
        if len(clock.doubts) >= MAX_DOUBTS:
            self._release(clock, self.head)

    def _weigh(self, clock: Clock, now: float) -> None:
        """Act on a device's doubts, if they have run on for long enough to be explained."""
        first, last = clock.doubts[0], clock.doubts[-1]
        if last.time - first.time < _PROOF * self._period:
            return
        position = self._position(clock, last.time)
        alone = self.head < first.head - REACH + 2 or self._head_arrival < first.delivery.arrival
        lag = None if alone else self._steady_lag(clock)
        waited = not self._live or len(clock.doubts) >= MAX_DOUBTS
        waited = waited or abs(now - first.delivery.arrival) > GRACE
        if lag is not None:
            self._correct(clock, lag - clock.lag, last.time, last.delivery.arrival)
            self._release(clock, self.head)
        elif self._slots.floor - REACH < position <= self.head + LATENESS:
            if len(clock.doubts) > 3:
                self._release(clock, self.head)
        elif alone and position > self.head:
            if waited or all(other.doubts for other in self.clocks.values()):
                self._release(clock, math.inf)
        elif alone and waited and position < clock.last:
            self._rewind(clock)

    def _steady_lag(self, clock: Clock) -> float | None:
        """Return the lag at which a device keeps pace with the others, if it does."""
        doubts, period = clock.doubts, self._period
        lags = []
        for doubt in reversed(doubts):
            lags.append(doubt.head - self._position(clock, doubt.time))
            span = (doubts[-1].time - doubt.time) / period
            if span >= 2 * LATENESS or (span >= _PROOF and len(lags) > 3):
                if max(lags) - min(lags) < REACH:
                    return median(lags)
                break
        span = (doubts[-1].time - doubts[0].time) / period
        if span > _LONG_PROOF and abs(doubts[-1].head - doubts[0].head - span) < span / 4:
            return min(doubt.head - self._position(clock, doubt.time) for doubt in doubts)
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
            self._origin -= wrong
            for other in self.clocks.values():
                other.shift -= wrong

    def _rewind(self, clock: Clock) -> None:
        """Go on from an earlier time, as when a recording starts again."""
        steps = round(self.head + 1 - self._position(clock, clock.doubts[0].time))
        self._origin -= steps * self._period
        self._report_step(clock, steps * self._period)
        start = math.floor(self._position(clock, clock.doubts[0].time) - clock.phase + 0.5)
        for other in self.clocks.values():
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
            position = self._position(clock, time)
            if position > max(head, self.head) + LATENESS:
                self._on_drop("future", f"a reading of {clock.device!r} is dated too far ahead")
            elif position >= max(clock.last - LATENESS, self._slots.floor - LATENESS) - 0.5:
                self._accept(clock, time, delivery)
            elif delivery.held:
                self._put_now(delivery)
            else:
                clock.went_back = position < clock.last
                self._on_drop("late", f"a reading of {clock.device!r} is dated too far back")
