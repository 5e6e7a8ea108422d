"""Follows a machine through `off_when`: running, off, and starting again.

The one sensor that says so could be forged, so a stop counts only once other sensors have left
the range in which they were running, or read what they did at rest in the learning data.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from hankelwatch.pipeline.learn.off import MARGIN, MAX_RUN_UP, Switch, ranges_of, resting_ranges
from hankelwatch.pipeline.samples import FIRST, TIME, Mask, Table
from hankelwatch.pipeline.score.history import History
from hankelwatch.pipeline.score.scored import UNDECIDED, Finding
from hankelwatch.pipeline.state import Saved
from hankelwatch.units import Comparison
from hankelwatch_detector import Model, Suspect

Phase = Literal["running", "claimed", "forged", "off", "starting"]
"""A stop is claimed until the other sensors show it to be true or forged."""

PATIENCE = 30
"""Samples in which the other sensors must follow a stop, or show that they are still settling."""
MAX_COAST = 120
"""Samples for which a new alarm waits while the machine seems to be running down."""
MAX_START = 1800
"""Samples for which a start may last. Neither that nor PATIENCE is longer than MAX_RUN_UP."""
_WITNESSES = 2
"""Other sensors that must follow a stop. One could be the attack that the forgery is to hide."""
_STEADY = 3
"""Samples that tell a change from noise."""


class Stops:
    phase: Saved[Phase]
    _low: Saved[Table]
    _high: Saved[Table]
    _doubt: Saved[int]
    """Samples of this stop in which the others ran on, less those in which they did not."""
    _since: Saved[float]
    _age: Saved[int]
    """Samples in this phase."""
    _settled: Saved[int]
    """The age at which the start last made progress."""
    _nearest: Saved[Table]
    """How near each sensor has come to its running range during the start."""
    _episode: Saved[int]

    def __init__(self, condition: Comparison, model: Model, period: float) -> None:
        self._condition, self._sensors = condition, model.sensors
        self._column = model.sensors.index(condition.sensor)
        self.switch = Switch(condition, self._column, period)
        self._others = np.array([s not in (condition.sensor, *model.inputs) for s in model.sensors])
        self._needed = min(_WITNESSES, math.ceil(self._others.sum() / 2))
        self._longest = min(MAX_START, MAX_RUN_UP / period)
        self._patience = int(np.clip(self._longest, _STEADY, PATIENCE))
        self._pause = _STEADY if period <= 10 else 1
        excerpt = model.excerpt.astype(float)
        self._learned = ranges_of(excerpt[~self.near_stop(excerpt)], 0.01)
        self._low, self._high = self._learned
        ranges, anywhere = resting_ranges(model), (-math.inf, math.inf)
        self._rest = None
        if ranges is not None:
            self._rest = np.array([ranges.get(name, anywhere) for name in model.sensors]).T
        self._nearest = np.zeros(len(model.sensors))
        self.phase, self._since = "running", math.nan
        self._doubt = self._age = self._settled = self._episode = 0
        self._waited = self._still = 0
        self._closest = math.inf

    @property
    def is_off(self) -> bool:
        return self.phase in ("claimed", "forged", "off")

    def near_stop(self, values: Table) -> Mask:
        return self.switch.near_stop(values)

    def inherit(self, other: "Stops") -> None:
        if other._sensors == self._sensors:
            vars(self).update(vars(other), _learned=self._learned, _rest=self._rest)
            self._episode = UNDECIDED

    def split(self, rows: Table, past: History) -> Iterator[tuple[slice, Phase]]:
        """Yield the rows in runs of one phase."""
        off = self.switch.is_off(rows[:, FIRST:], self.is_off)
        start = index = 0
        while index < len(rows):
            phase = self.phase
            if phase == "running" and not off[index]:
                run = int(off[index:].argmax()) or len(rows) - index
                index, self._age = index + run, self._age + run
                continue
            if phase == "running":
                if index > start:
                    yield slice(start, index), phase
                start = index
                self._begin(past, float(rows[index, TIME]))
                continue
            following = self._next(rows[index, FIRST:], bool(off[index]))
            if following != phase:
                if index > start:
                    yield slice(start, index), phase
                start, self.phase, self._age = index, following, 0
                self._settled, self._nearest = 0, self._distances(rows[index, FIRST:])
            index, self._age = index + 1, self._age + 1
        yield slice(start, index), self.phase

    def finding(self, sample: Table) -> Finding:
        """Return the evidence that the stop is forged."""
        running = np.flatnonzero(self._others & (self._distances(sample) == 0))
        usual = float(self._low[self._column] + self._high[self._column]) / 2
        suspect = Suspect(self._condition.sensor, float(sample[self._column]), usual, 1.0)
        return Finding(self._since, (suspect,), tuple(self._sensors[i] for i in running))

    def defer(self, rows: Table, episodes: Sequence[int]) -> list[int]:
        """Hold back a new alarm while the machine may be running down to a stop."""
        told = list(episodes)
        for index, episode in enumerate(episodes):
            if episode > 0 and episode != self._episode != UNDECIDED:
                distance = abs(rows[index, FIRST + self._column] - self._condition.value)
                self._still = 0 if distance < self._closest else self._still + 1
                self._closest, self._waited = min(self._closest, distance), self._waited + 1
                if self._still < self._pause and self._waited <= MAX_COAST:
                    told[index] = UNDECIDED
                    continue
            if episode != UNDECIDED:
                self._episode, self._waited, self._still, self._closest = episode, 0, 0, math.inf
        return told

    def _begin(self, past: History, time: float) -> None:
        """Note the range in which the machine was running, before it began to run down."""
        run = past.rows()[-max(1, self._age) :, FIRST:]
        away = np.abs(run[::-1, self._column] - self._condition.value)
        coast = int((away[1:] > away[:-1]).cumprod().sum())
        run = run[: max(0, len(run) - max(coast, self._waited) - _STEADY)]
        if len(run) >= PATIENCE:
            low, high = ranges_of(run, 0)
            self._low, self._high = np.fmin(low, self._learned[0]), np.fmax(high, self._learned[1])
        self.phase, self._since, self._doubt, self._age = "claimed", time, 0, 0
        self._waited, self._still, self._closest = 0, 0, math.inf

    def _next(self, sample: Table, off: bool) -> Phase:
        distances = self._distances(sample)
        if off:
            followed = np.count_nonzero(distances[self._others]) >= self._needed
            if self._rest is not None and not followed:
                followed = not ((sample < self._rest[0]) | (sample > self._rest[1])).any()
            doubt = self._doubt + (-1 if followed else 1)
            self._doubt = min(max(doubt, -_STEADY), self._patience)
            if self._doubt == self._patience:
                return "forged"
            if self._doubt == -_STEADY:
                self._episode = 0
                return "off"
            return "claimed" if self.phase == "starting" else self.phase
        if self.phase != "starting":
            # Only a true stop earns the time to start.
            return "starting" if self.phase == "off" or self._doubt < 0 else "running"
        if (distances < 0.95 * self._nearest).any():
            self._settled = self._age
            self._nearest = np.where(distances < 0.95 * self._nearest, distances, self._nearest)
        # What took so long to come near its range takes as long again to settle within it.
        over = self._age > min(self._longest, self._settled + max(PATIENCE, self._settled))
        return "running" if over else "starting"

    def _distances(self, sample: Table) -> Table:
        """Return how far each sensor is outside its running range. A missing one is far out."""
        with np.errstate(over="ignore", invalid="ignore"):
            margin = MARGIN * (self._high - self._low)
            beyond = np.maximum(self._low - sample, sample - self._high) - margin
        return np.where(np.isnan(beyond), math.inf, beyond.clip(0))
