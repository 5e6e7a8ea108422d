"""How often a sensor reports. It is learned with the model."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

MAX_HOLE = 10
"""Empty steps that the detector bridges, and for which a regular sensor may say nothing."""
MIN_SILENCE = 3.0
"""Seconds. However short the period, a pause below this is a hiccup of the network."""
MOSTLY = 0.6
"""The least share of steps in which a regular sensor reports, on a link that loses readings."""
HELD_INTERVALS = 1.5
"""Intervals for which a slow sensor's value stands."""


@dataclass(frozen=True)
class Cadence:
    """In steps. The default is a sensor that reports at every step."""

    hold: float = 0
    """How long a value stands for want of a newer one. Infinite if silence means no change."""
    stale: float = MAX_HOLE
    """How long the sensor may give nothing usable before it counts as silent."""
    rate: float = 1
    """The readings to expect in a step. Zero where they come at no fixed interval."""

    def least_rate(self) -> float:
        """Return the lowest rate at which a sensor could have been learned like this."""
        if self.hold >= self.stale:
            return 0
        return HELD_INTERVALS / self.hold if self.hold else MOSTLY


ON_CHANGE = Cadence(hold=math.inf, rate=0)
LEFT_OUT = Cadence(stale=math.inf, rate=0)
"""A sensor of the model that the settings exclude, and that is never missed."""


@lru_cache(1024)
def amended(
    cadence: Cadence, period: float | None, stale_after: float | None, on_change: bool
) -> Cadence:
    """Return a learned cadence with the user's `stale_after`, or else with the least that is fair.

    `on_change` says that the bus or the settings make the sensor's value stand.
    """
    if period and cadence != LEFT_OUT:
        if stale_after is None:
            cadence = replace(cadence, stale=max(cadence.stale, MIN_SILENCE / period))
        else:
            stale = max(1.0, stale_after / period)
            hold = stale if cadence.hold == cadence.stale else cadence.hold
            cadence = replace(cadence, hold=hold, stale=stale)
    return replace(cadence, hold=math.inf, rate=0) if on_change else cadence
