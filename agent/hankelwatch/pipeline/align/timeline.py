"""Turns timestamps and arrival times into steps, in spite of jitter and delays."""

import math

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.align.clock import MAX_WAITING, REACH, SETTLED, Delivery, DeviceClock
from hankelwatch.pipeline.align.reorder import ReorderBuffer
from hankelwatch.pipeline.align.stagger import EARLY
from hankelwatch.pipeline.state import Saved

_REGULAR = 10
"""Readings in consecutive steps, after which a device is expected to go on like that."""
_BURST = 0.6
"""Readings without timestamps that arrive fewer steps apart, after a pause, were held up."""
_SAMPLED = 8
"""A punctual device's lag and drift are measured at one reading in this many."""
_PHASE_GAIN = 0.02
_JITTER = (REACH - 1) / 2
"""A phase error beyond this is no jitter: the device runs a little faster or slower than set."""
_PHASE_LIMIT = 0.7
"""A device's phase may pass half a step, so that one near it does not flip between two steps."""


Odd = tuple[DeviceClock, float, Delivery]
"""A delivery whose time does not follow from its device's last one."""


class Timeline:
    """One monitor's time axis. Positions on it are in steps."""

    clocks: Saved[dict[str, DeviceClock]]
    head: Saved[float]
    """The newest position of any device."""
    head_arrival: Saved[float]
    _origin: Saved[float]

    def __init__(self, period: float, buffer: ReorderBuffer) -> None:
        self.clocks, self.head, self.head_arrival, self._origin = {}, 0.0, 0.0, math.nan
        self.period = period
        self._punctual = (REACH + 0.3) * period
        self._buffer = buffer
        self._anchor: DeviceClock | None = None
        self.bursting: dict[str, DeviceClock] = {}

    def place(self, device: str, delivery: Delivery) -> Odd | None:
        """Put a delivery into its step, or give it back if its time does not follow."""
        clock = self.clocks.get(device) or self.clocks.setdefault(device, DeviceClock(device))
        time = delivery.time
        if time is not None:
            clock.stamped = True
        elif clock.stamped:
            self.put_now(delivery)
            return None
        else:
            time = delivery.arrival
        if self._anchor is None:
            self._anchor, self._origin, self.head_arrival = clock, time, delivery.arrival
        position = (time + clock.shift - self._origin) / self.period
        step, arrival = clock.step + 1, delivery.arrival
        error = position - clock.phase - step
        if clock.burst or (error >= 0.5 and not clock.stamped and clock.streak >= _REGULAR):
            return self._join_burst(clock, delivery)
        if clock.suspect or not 0 <= position - clock.last <= REACH:
            return clock, time, delivery
        if (
            -_JITTER < error < _JITTER
            and clock.streak > SETTLED
            and clock.count % _SAMPLED
            and step >= self._buffer.floor
            and arrival - clock.arrival < self._punctual
        ):
            # Nearly every reading comes this way: `accept`, cut down to what a punctual one needs.
            self._buffer.put(step, time + clock.shift, delivery, delivery)
            clock.count += 1
            clock.last, clock.step, clock.arrival, clock.latest = position, step, arrival, delivery
            if clock is self._anchor:
                self._origin += _PHASE_GAIN * error * self.period
            else:
                clock.phase += _PHASE_GAIN * error
            if position > self.head:
                self.head, self.head_arrival = position, arrival
        elif position > self._buffer.floor - REACH:
            self.accept(clock, time, delivery)
        else:
            return clock, time, delivery
        return None

    def skip(self, device: str, times: NDArray[np.float64], last: Delivery | None) -> int | None:
        """Pass over times that are the next steps of the only device, and return the first step.

        If they are anything else, change nothing and return None. On the bus, `last` is the
        delivery of the last of them. A file's must be exact, or its blocks would change the result.
        """
        clock = self._anchor
        if clock is None or clock.device != device or len(self.clocks) > 1:
            return None
        if clock.suspect or clock.burst or self._buffer.head > clock.step:
            return None
        first = clock.step + 1
        positions = (times + clock.shift - self._origin) / self.period
        errors = positions - clock.phase - first - np.arange(len(times))
        if not np.abs(errors).max() < (_JITTER if last and clock.streak > SETTLED else 1e-3):
            return None
        if last:
            gain = 1 - (1 - _PHASE_GAIN) ** len(times)
            self._origin += gain * float(errors[-SETTLED:].mean()) * self.period
            clock.arrival = self.head_arrival = last.arrival
        self.head = clock.last = float(positions[-1])
        clock.step, clock.latest = clock.step + len(times), last
        clock.count += len(times)
        clock.streak += len(times)
        return first

    def settle(self, now: float) -> None:
        """Place whatever was waiting only for time to pass."""
        for clock in tuple(self.bursting.values()):
            if abs(now - clock.burst[-1].arrival) > _BURST * self.period:
                self._end_burst(clock)

    def move(self, seconds: float) -> None:
        """Move every position forward, by moving the origin back."""
        self._origin -= seconds

    def restored(self) -> None:
        self._anchor = next((c for c in self.clocks.values() if c.last > -math.inf), None)

    def position(self, clock: DeviceClock, time: float) -> float:
        return (time + clock.shift - self._origin) / self.period

    def head_at(self, arrival: float, most: float = REACH) -> float:
        """Return where the head would have got to by `arrival`, if at most `most` steps on."""
        return self.head + max(0.0, min(most, (arrival - self.head_arrival) / self.period))

    def put_now(self, delivery: Delivery) -> None:
        position = self.head_at(delivery.arrival, math.inf)
        self._buffer.put(round(position), self._origin + position * self.period, delivery, delivery)

    def accept(self, clock: DeviceClock, time: float, delivery: Delivery) -> None:
        arrival, period = delivery.arrival, self.period
        time += clock.shift
        position = (time - self._origin) / period
        if clock.last == -math.inf and clock.stamped and 0.5 <= position < 1 - EARLY:
            # Devices that take turns make one sample of each round, as they do in a file.
            clock.trailing, clock.phase = True, position
        step = math.floor(position - clock.phase + 0.5)
        jump = position - clock.last
        if step != clock.step + 1 and clock.count < SETTLED and 2 - REACH < jump < REACH:
            # While its phase is uncertain, a device's next reading is taken for its next step.
            doubt = _JITTER / (clock.count + 1) ** 0.5
            step = (
                clock.step + 1
                if abs(position - clock.phase - clock.step - 1) < 0.5 + doubt
                else step
            )
        if len(self.clocks) > 1:
            clock.note_lag(self.head_at(arrival) - position)
        last = clock.latest or delivery
        if last is not delivery and delivery.time is not None and delivery.time == last.time:
            step, jump = clock.step, 0.0
        if jump < 0:
            clock.went_back = True
            self._buffer.put(step, time, delivery, None)
            return
        pause = arrival - clock.arrival
        overdue = pause / period - jump > REACH
        self._buffer.put(step, time, delivery, last)
        if overdue and clock.went_back:
            # The clock was set back a little, and the plant went on while it caught up.
            self._buffer.mark_break(step)
        elif overdue:
            self._buffer.note_pause(pause, arrival)
        if 2 - REACH < jump <= REACH and not delivery.held:
            clock.streak += 1
            self._follow_phase(clock, position - clock.phase - step)
            if len(self.clocks) > 1 and self._anchor:
                clock.follow_drift(time, arrival, self._anchor, period)
        elif jump > REACH:
            clock.streak = 0
        clock.last, clock.step, clock.arrival, clock.went_back = position, step, arrival, False
        clock.latest = delivery
        if position > self.head:
            self.head, self.head_arrival = position, arrival

    def _join_burst(self, clock: DeviceClock, delivery: Delivery) -> Odd | None:
        """Keep a reading that is overdue and has no timestamp: more may be queued behind it."""
        pause = abs(delivery.arrival - clock.burst[-1].arrival) if clock.burst else 0.0
        if pause > _BURST * self.period or clock.stamped or len(clock.burst) >= MAX_WAITING:
            self._end_burst(clock)
            return self.place(clock.device, delivery)
        clock.burst.append(delivery)
        self.bursting[clock.device] = clock
        return None

    def _end_burst(self, clock: DeviceClock) -> None:
        """Give readings that were held up the steps that their device missed."""
        burst, clock.burst = self.bursting.pop(clock.device).burst, []
        missed = self.position(clock, burst[-1].arrival) - clock.phase - clock.step
        held_up = len(burst) > 2 or len(burst) > missed - 0.9
        due = self._origin + (clock.step + clock.phase) * self.period - clock.shift
        if len(burst) == 1:
            # It may be the device that is slow, and the phase must see that.
            due += 0.49 * self.period
        for count, delivery in enumerate(burst, 1):
            time = min(due + count * self.period, delivery.arrival)
            self.accept(clock, time if held_up else delivery.arrival, delivery)

    def _follow_phase(self, clock: DeviceClock, error: float) -> None:
        """Keep each device's readings in the middle of their steps."""
        clock.count += 1
        excess = math.copysign(max(0.0, abs(error) - _JITTER), error)
        error *= _PHASE_GAIN if clock.count > SETTLED else 1 / (clock.count + 1)
        if clock is self._anchor:
            self._origin += (error + (0 if clock.stamped else excess)) * self.period
            if clock.count <= SETTLED:
                for other in self.clocks.values():
                    other.phase -= 0 if other is clock else error
        else:
            clock.phase += error
            if abs(clock.phase) > (1 - EARLY / 2 if clock.trailing else _PHASE_LIMIT):
                clock.trailing = False
                clock.phase -= math.copysign(1, clock.phase)
