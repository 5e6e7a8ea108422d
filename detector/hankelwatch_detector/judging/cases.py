"""What is held against one sensor, and when it is dropped."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from hankelwatch_detector.arrays import Array, Singles
from hankelwatch_detector.evidence import (
    INNOVATION,
    LEVEL,
    LOUD,
    NOISE,
    OFFSET,
    QUICK,
    RANGE,
    REACH,
    SLOW_LAG,
    SPREAD,
    STEADY,
    TICK,
)
from hankelwatch_detector.tuning import Tuning

FROZEN, REPLAYED = NOISE + 1, NOISE + 2
"""The kinds of case that are not about a signal."""
_REMNANT = 0.3
"""A lie has ended when less than this share of it remains."""
_LEEWAY = 1.5
"""How much more a median of three values varies than one of nine, or one value than three."""


class Moment(NamedTuple):
    """The evidence at the end of a tick, with the blamed sensors set aside."""

    now: int
    values: Singles
    ratios: Singles
    """These two are (tests, p)."""
    medians: Singles
    """(4, ticks, signals, p) Over 1, 3, 9 and 27 ticks, ending with this one."""
    last: Singles
    """(4, 3, p) The innovations, offsets and readings of the last four samples."""
    limits: Singles
    whole_medians: Singles
    whole_last: Singles
    whole_limits: Singles
    """The same three with no sensor aside."""
    whole_variances: Array
    usual_noise: Singles


@dataclass(slots=True)
class Case:
    """One sensor's departure from normal. Times count the stream's samples."""

    sensor: int
    kind: int
    """The signal that moved, or `FROZEN` or `REPLAYED`."""
    onset: int
    opened: int
    anchor: float
    """Where that signal stood before."""
    offset: float
    """Where the sensor's offset stood before."""
    strength: float
    """The latest evidence, in limits."""
    steady: bool = False
    """Whether the signal was found far from where it was learned, and not seen to move."""
    shift: float = 0.0
    """How far the signal now is from its anchor."""
    peak: float = 0.0
    """How far it lately was."""
    patience: int = 0
    """The least calm that ends the case. It is longer for one that has come back."""
    calm: int = 0
    fell: bool = False
    """Whether the evidence was seen to end, and did not just fade."""
    episode: int = 0
    due: int = 0
    """When it may become an episode of its own."""
    announced: bool = True
    """False while it waits to become an episode of its own."""
    jump: float = 0.0
    """The step with which it began, if it was sudden, for as long as that step is seen to last."""

    def review(self, moment: Moment, others: set[int], tuning: Tuning) -> bool:
        """Weigh the case anew, and say whether it is over. `others` lead the other episodes."""
        if math.isnan(moment.medians[0, -1, LEVEL, self.sensor]):
            return False
        if self.kind == FROZEN:
            self._weigh_freeze(moment)
        elif self.kind == NOISE:
            self._weigh_noise(moment)
        elif self.kind != REPLAYED:
            self._weigh_shift(moment, others, tuning)
        self.calm = 0 if self.strength > tuning.release else self.calm + TICK
        fading = 0 if self.fell else min((moment.now - self.opened) // 4, tuning.fading)
        return self.calm > max(self.patience, fading) and moment.now - self.opened >= TICK

    def _weigh_freeze(self, moment: Moment) -> None:
        readings = moment.last[:, LEVEL, self.sensor]
        before = moment.medians[0, -2, LEVEL, self.sensor]
        moving = (np.abs(readings - before) > 1e-6 * abs(before)).any()
        spread = float(moment.ratios[SPREAD, self.sensor])
        self.strength, self.fell = spread if moving else max(spread, self.strength), True

    def _weigh_noise(self, moment: Moment) -> None:
        sensor, limit = self.sensor, moment.limits.item(LOUD, self.sensor)
        ones, _, nines, _ = (moment.medians[:, -3:, NOISE, sensor] - self.anchor).tolist()
        latest = max(ones[-2:])
        fell = nines[0] > limit and latest < nines[0] * _REMNANT
        self.fell = fell or (self.fell and latest < limit)
        three, nine = (
            moment.whole_medians[1:3, -1, NOISE, sensor] - moment.usual_noise[sensor]
        ).tolist()
        plainly = min(_LEEWAY * three, nine) / moment.whole_limits.item(LOUD, sensor)
        if not math.isnan(nines[-1]):
            self.strength = 0.0 if self.fell else max(min(nines[-1] / limit, plainly), 0)

    def _weigh_shift(self, moment: Moment, others: set[int], tuning: Tuning) -> None:
        """The evidence is how far the signal is from its anchor, at the span that shows it best."""
        sensor, age = self.sensor, moment.now - self.opened
        ones, threes, nines = (moment.medians[:3, -12:, self.kind, sensor] - self.anchor).tolist()
        if math.isnan(ones[-1]):
            return
        recent = [value - self.anchor for value in moment.last[:, self.kind, sensor].tolist()]
        limits = moment.limits[:, sensor].tolist()
        quick, slow, steady = limits[QUICK + self.kind - OFFSET : LOUD : 2]
        sudden = limits[OFFSET] if self.kind == OFFSET else quick
        near = max(abs(threes[-1]) / quick, abs(sum(recent)) / len(recent) / sudden)
        # A lie that wanders crosses zero without having ended.
        steps = [abs(b - a) for a, b in pairwise(ones[-min(max(age // TICK, 1), len(ones)) : -3])]
        abrupt = tuning.abruptness * median(steps) if len(steps) > 2 else 0
        fell = _fell_back(ones, threes, recent, sudden, quick, abrupt)
        self.fell, self.shift = fell or (self.fell and near < 1), threes[-1]
        if self.steady:
            strength = abs(nines[-1]) / steady
        elif age <= REACH * TICK:
            strength = max(near, abs(nines[-1]) / slow)
        else:
            # A plant wanders from an old anchor by itself, but a lie of a deviation lapses only
            # if the sensor then reads what was learned.
            wander = min(slow * math.sqrt(age / SLOW_LAG), max(slow, 1 / tuning.release))
            unusual = _LEEWAY * abs(moment.values.item(STEADY, sensor)) / limits[STEADY]
            strength = min(abs(nines[-1]) / wander, unusual)
        lately = sorted(map(abs, ones[-min(1 + age // TICK, 5) :]))
        self.peak = max(self.peak * (1 - 1 / REACH), lately[len(lately) // 2])
        large = self.peak > quick
        if large and max(abs(threes[-1]), abs(ones[-1]) / _LEEWAY) < self.peak * _REMNANT:
            strength = 0
        elif large or not self.steady:
            # Two lies can cancel in one offset, but not in both.
            sensors = {sensor} | others if self.kind == OFFSET else {sensor}
            strength = min(strength, max(_plainly(moment, self.kind, s, large) for s in sensors))
        if self.steady or not large or strength > tuning.release:
            lasting = max(moment.ratios.item(STEADY, sensor), moment.ratios.item(RANGE, sensor))
            strength = max(strength, lasting * (lasting > 1))
        # An offset is erratic for as long as the predictor's window straddles the step.
        if self.jump and age >= TICK:
            self._follow_jump(ones[-1 - min(age // TICK, 2) :], recent, abrupt, age > 4 * TICK)
        if self.jump:
            unlike = max(abs(ones[-1] + self.anchor), abs(threes[-1] + self.anchor))
            strength = max(strength, min(abs(self.jump), unlike) / limits[INNOVATION])
        self.strength = 0.0 if self.fell else strength

    def _follow_jump(
        self, ones: list[float], recent: list[float], abrupt: float, settled: bool
    ) -> None:
        """Forget the jump once it is taken back, or the sensor is nearer to where it was.

        It is held against its own size, since the limits of a sensor that wanders are far wider.
        """
        *earlier, last, now = (shift / self.jump for shift in (*ones, median(recent)))
        earlier += [1.0] * (len(earlier) < 2)
        if abs(self.jump) > abrupt and any(abs(was - now - 1) < _REMNANT for was in earlier):
            self.fell, self.jump = True, 0.0
        elif max(now, last) < (0 if settled else 1 / 2):
            self.jump = 0.0


def _plainly(moment: Moment, signal: int, sensor: int, large: bool) -> float:
    """Return a signal with no sensor aside, less what was learned, in the limits of a change."""
    one, three, nine, _ = moment.whole_medians[:, -1, signal, sensor].tolist()
    limits = moment.whole_limits[:, sensor].tolist()
    quick, slow = limits[QUICK + signal - OFFSET : STEADY : 2]
    quickly = max(abs(one) / _LEEWAY, abs(three)) / quick
    if signal == OFFSET:
        quickly = max(quickly, abs(moment.whole_last.item(-1, OFFSET, sensor)) / limits[OFFSET])
    return float(quickly if large else max(quickly, abs(nine) / slow))


def _fell_back(
    ones: list[float],
    threes: list[float],
    recent: list[float],
    sudden: float,
    quick: float,
    abrupt: float,
) -> bool:
    """Say whether a lie has just ended, as seen in the last samples or in the last ticks."""
    size, earlier = max(abs(threes[-2]), abs(ones[-2]) / 2), abs(threes[-4])
    in_samples = (
        size > sudden
        and abs(sum(recent)) / len(recent) < size * _REMNANT
        and max(map(abs, recent)) < max(sudden, size * _REMNANT**2)
    )
    in_ticks = earlier > quick and max(abs(threes[-1]), abs(ones[-1]) / 2) < earlier * _REMNANT
    return (in_samples or in_ticks) and not max(size, earlier) < abrupt
