"""Measures how much later than usual each device's readings are judged.

A device's lag is the time that has passed on this machine, less the time that has passed in its
own timestamps, since it was last as prompt as it has ever been. It takes no shared clock, and no
correction that the timeline makes can hide it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from hankelwatch.pipeline.align.cadence import MAX_HOLE
from hankelwatch.pipeline.align.clock import MAX_DRIFT, DeviceClock

MAX_LAG = 30.0
"""Seconds, or MAX_HOLE periods if that is longer, by which verdicts may be later than usual."""
CATCH_UP = 10.0
"""Seconds in which a device that is further behind must make up as many, as a backlog does."""
_INTERVAL = 2.0
"""Seconds between measurements."""


@dataclass(slots=True)
class _Device:
    stamp: float
    seen: float
    lag: float = 0.0
    behind: tuple[float, float] | None = None
    """When it was last found beyond the bound or catching up, and its lag then."""
    late: bool = False


class Lag:
    def __init__(self, period: float) -> None:
        self.seconds = 0.0
        """The largest lag of any device."""
        self.late: frozenset[str] = frozenset()
        """The devices that are beyond the bound, and those that are following them there."""
        self.due = -float("inf")
        """When to measure next."""
        self._bound = max(MAX_LAG, MAX_HOLE * period)
        self._silence = MAX_HOLE * period
        self._patience = 0.0
        self._devices: dict[str, _Device] = {}

    def measure(
        self, clocks: Iterable[DeviceClock], now: float, wall: float, patience: float
    ) -> None:
        """`now` is on the clock of the arrivals, which trails `wall` when the agent is behind."""
        for clock in clocks:
            if latest := clock.latest:
                stamp = latest.arrival if latest.time is None else latest.time
                seen = wall - max(0.0, now - latest.arrival)
                device = self._devices.get(clock.device)
                if device is None:
                    self._devices[clock.device] = _Device(stamp, seen)
                elif stamp != device.stamp:
                    self._follow(device, stamp, seen)
        self.due, self._patience = wall + _INTERVAL, patience
        devices = self._devices
        self.seconds = max((device.lag for device in devices.values()), default=0.0)
        if self.late or self.seconds > self._bound:
            far = [name for name, device in devices.items() if device.lag > self._bound / 2]
            self.late = frozenset(far if any(devices[name].late for name in far) else ())

    def accept(self) -> list[str]:
        """Take the delay of the late devices as their usual one, and return their names."""
        late, self.late = sorted(self.late), frozenset()
        for name in late:
            del self._devices[name]
        return late

    def _follow(self, device: _Device, stamp: float, seen: float) -> None:
        passed, advanced = max(0.0, seen - device.seen), stamp - device.stamp
        device.stamp, device.seen = stamp, seen
        if advanced < 0 and (device.late or passed > self._silence + self._patience):
            # It starts afresh from an earlier time, and an alert has told of the delay.
            device.lag = 0.0
        else:
            device.lag = max(0.0, device.lag + (1 - MAX_DRIFT) * passed - max(0.0, advanced))
        if device.lag <= self._bound:
            device.behind = None
            device.late = device.late and device.lag > self._bound / 2
        elif device.behind is None:
            device.behind = seen, device.lag
        elif (waited := seen - device.behind[0]) >= CATCH_UP:
            device.late = device.late or device.behind[1] - device.lag < waited
            device.behind = seen, device.lag
