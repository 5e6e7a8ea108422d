"""The cases that are open, and the episodes that they make.

The alarm stands while any case is open. A case that began after the last episode was announced is
a further attack, and becomes an episode of its own.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Mask, Singles
from hankelwatch_detector.evidence import (
    LEVEL,
    LOUD,
    NOISE,
    OFFSET,
    QUICK,
    REACH,
    SLOW,
    SPREAD,
    STEADY,
    TICK,
)
from hankelwatch_detector.judging.attribution import gradual_case, reconsider
from hankelwatch_detector.judging.cases import FROZEN, REPLAYED, Case, Moment
from hankelwatch_detector.judging.findings import KINDS, State
from hankelwatch_detector.judging.repetition import Repeats
from hankelwatch_detector.tuning import Tuning

_ALL = -1
LONG_AGO = -(1 << 40)
_EVIDENCE = {OFFSET: 0, LEVEL: 0, NOISE: 1, FROZEN: 2, REPLAYED: 3}
"""Each kind's place in `KINDS`."""
_CERTAIN = 10.0
"""A freeze or a replay weighs this many offsets, since it is the better explanation."""


class Docket:
    """`changed` is set whenever a case opens or ends."""

    def __init__(self, width: int, tuning: Tuning) -> None:
        self._tuning = tuning
        self.cases: list[Case] = []
        self.lead: Case | None = None
        """The case of the newest episode, or else the oldest one."""
        self.episode, self._announced, self._due = 0, LONG_AGO, 0
        self.weights = np.zeros((0, width))
        """(kinds, p) The evidence against each sensor."""
        self.changed = False
        self._erasures: list[list[int]] = []
        """The sensor, or `_ALL`, and the first and the end sample of readings that are void."""
        self._times = np.full((3, width), LONG_AGO, np.int64)
        self.absent, self._ended, self._active = self._times

    def aside(self, now: int) -> Mask:
        """Return the sensors that are blamed, or whose readings within reach are void."""
        aside: Mask = self.absent > now - REACH * TICK
        aside[[sensor for sensor, _, _ in self._within_reach(now) if sensor != _ALL]] = True
        aside[[case.sensor for case in self.cases]] = True
        return aside

    def blamed_since(self, then: int) -> Mask:
        blamed: Mask = self._ended > then
        blamed[[case.sensor for case in self.cases]] = True
        return blamed

    def has_void(self, now: int) -> bool:
        """Say whether any readings within reach have been erased."""
        return bool(self._within_reach(now))

    def _within_reach(self, now: int) -> list[list[int]]:
        return [erasure for erasure in self._erasures if erasure[2] > now - REACH * TICK]

    def unsettled(self, now: int) -> list[int]:
        """Return the blamed sensors whose evidence is still that of their case."""
        recently = now - now % TICK - self._tuning.settling
        return [case.sensor for case in self.cases if self._active[case.sensor] >= recently]

    def erased(self, readings: Singles, start: int) -> Singles:
        """Return the readings from sample `start` on, without those of cases that have ended."""
        readings = readings.copy()
        for sensor, first, end in self._erasures:
            columns = slice(None) if sensor == _ALL else slice(sensor, sensor + 1)
            readings[max(first - start, 0) : max(end - start, 0), columns] = np.nan
        return readings

    def open_sudden(self, case: Case, guilt: Array) -> None:
        """Open a case, unless the jump only takes a blamed sensor back toward its anchor."""
        if any(abs(old.shift + case.shift) < abs(old.shift) for old in self._shifts(case.sensor)):
            self._active[case.sensor], self.changed = case.opened, True
        else:
            self.open(case)
            self.sum_up(case.opened, guilt)

    def open(self, case: Case, further: bool = True) -> None:
        """Add a case. Unless it may be a `further` attack, it joins the episode that stands."""
        tuning, now = self._tuning, case.opened
        lull = now - int(self._ended[case.sensor])
        if lull < tuning.settling and not self.cases:
            case.patience = min(lull + 2 * TICK, tuning.patience)
        case.onset = max(case.onset, min(now - 1, now - lull), 0)
        if self.cases:
            case.announced = not further or case.onset <= self._announced + TICK
            # A sensor that chatters pages again only if its trouble lasts, or is plain.
            case.due = now + tuning.patience * (lull < tuning.memory)
        else:
            case.announced, case.due, self._due = False, now, 0
        case.episode = self.episode
        self.cases.append(case)
        self._active[case.sensor], self.changed = now, True

    def review(self, moment: Moment, repeats: Repeats | None, variances: Array) -> None:
        """End the cases that are over, and open those that a tick's evidence makes."""
        now, guilt = moment.now, None
        for case in self.cases:
            if repeats and case.kind == REPLAYED:
                case.strength = repeats.replayed.get(case.sensor, (0.0, 0))[0]
        firsts = {case.episode: case.sensor for case in reversed(self.cases) if case.announced}
        over = [
            case
            for case in self.cases
            if case.opened < now
            and case.review(
                moment, {s for e, s in firsts.items() if e != case.episode}, self._tuning
            )
        ]
        for case in over:
            self._end(case, now)
        if len(self.cases) == 1 and not self.changed and self.aside(now).sum() == 1:
            self.changed = reconsider(self.cases[0], moment, self._tuning)
            if self.changed:
                self._active[self.cases[0].sensor] = now
        unsettled = self.unsettled(now)
        if repeats:
            self._open_repeats(moment, repeats, unsettled)
        if not self.changed and moment.ratios.max() > 1:
            ratios = self._unexplained(moment, unsettled)
            if ratios.max() > 1:
                case, guilt = gradual_case(moment, ratios, variances)
                drifted = [old.due for old in self.cases if old.steady and old.announced]
                self.open(case, case.sensor not in unsettled)
                moving = moment.ratios[SLOW:STEADY, case.sensor].max() > self._tuning.release
                if drifted and case.steady and not moving:
                    # Sensors that drift pass their limits one after another.
                    case.due = max(case.due, max(drifted) + self._tuning.memory)
        if self.changed or repeats or not all(case.announced for case in self.cases):
            self.sum_up(now, guilt)

    def _shifts(self, sensor: int) -> list[Case]:
        return [case for case in self.cases if case.sensor == sensor and case.kind <= LEVEL]

    def _end(self, case: Case, now: int) -> None:
        """Drop a case, and erase its readings, or their end would look like another change."""
        sensor = case.sensor
        self.cases = [
            other
            for other in self.cases
            if other is not case
            and not (
                case.fell
                and other.sensor == sensor
                and case.opened <= other.opened
                and other.kind <= NOISE
            )
        ]
        for other in self.cases:
            # The rest of an episode is likely to end with it, and need not be seen to.
            other.fell |= (
                case.fell
                and case.kind <= LEVEL
                and other.episode == case.episode
                and other.announced
            )
        self._ended[sensor] = self._active[sensor] = now
        self.changed = True
        self._erasures = self._within_reach(now - 2 * TICK)
        if case.fell or all(other.sensor != sensor for other in self.cases):
            self._erasures.append([sensor, 2 * case.onset - case.opened - TICK, now])
        if not self.cases:
            # Whole samples go instead, so that nobody need stay aside.
            self._erasures = [
                [_ALL, first, min(end, now - TICK // 2)] for _, first, end in self._erasures
            ]

    def _open_repeats(self, moment: Moment, repeats: Repeats, unsettled: list[int]) -> None:
        now = moment.now
        for kind, seen in zip((FROZEN, REPLAYED), repeats, strict=True):
            known = {case.sensor for case in self.cases if case.kind == kind}
            for sensor, (strength, length) in seen.items():
                if strength > 1 and sensor not in known:
                    offset = float(np.nan_to_num(moment.medians[3, -1, OFFSET, sensor]))
                    case = Case(sensor, kind, now - length, now, 0, offset, strength, fell=True)
                    self.open(
                        case,
                        sensor not in unsettled and not (kind == REPLAYED and known & set(seen)),
                    )

    def _unexplained(self, moment: Moment, unsettled: list[int]) -> Singles:
        """Return the ratios without those that an open case accounts for."""
        ratios = moment.ratios.copy()
        for case in self.cases:
            own = ratios[:, case.sensor]
            if case.kind == NOISE:
                own[LOUD] = 0
            elif case.kind == FROZEN:
                own[SPREAD] = 0
            elif case.kind <= LEVEL:
                ones, _, nines, _ = moment.medians[:, -4:, case.kind, case.sensor] - case.anchor
                own[STEADY:LOUD] = 0
                if case.sensor in unsettled or abs(ones[-1]) < abs(nines[0]):
                    own[QUICK:STEADY] = 0
            if moment.ratios[QUICK:STEADY, case.sensor].max() > 1:
                self._active[case.sensor] = moment.now
        return ratios

    def sum_up(self, now: int, guilt: Array | None = None) -> None:
        """Announce an episode if one is due, and weigh the suspects. `guilt` adds runners-up."""
        cases, tuning = self.cases, self._tuning
        for case in cases:
            if not case.announced and case.strength > tuning.plain:
                case.due = min(case.due, now)
        waiting = [
            c for c in cases if not c.announced and c.strength > tuning.release and now >= c.due
        ]
        if waiting and now >= self._due:
            storm = now - self._announced < tuning.settling
            self._due = now + (tuning.settling if storm else tuning.spacing)
            self.lead = max(waiting, key=lambda case: case.strength)
            self.episode, self._announced = self.episode + 1, now
            for case in cases:
                if not case.announced and now >= case.due:
                    case.announced, case.episode = True, self.episode
        elif not any(case is self.lead for case in cases):
            self.lead = cases[0] if cases else None
        if self.lead:
            self.weights = weights = np.zeros((len(KINDS), self._times.shape[1]))
            for case in cases:
                weight = math.log1p(max(case.strength, tuning.release))
                weights[_EVIDENCE[case.kind], case.sensor] = weight * (
                    _CERTAIN if case.kind >= FROZEN else 1
                )
            totals = weights.sum(axis=0)
            weights[:, self.lead.sensor] *= 2 * totals.max() / totals[self.lead.sensor]
            if guilt is not None:
                weights[0] += 0.99 * guilt * 2 * totals.max() * (totals == 0)

    def snapshot(self) -> State:
        lead = next((i for i, case in enumerate(self.cases) if case is self.lead), 0)
        cases = np.array([astuple(case) for case in self.cases], float)
        return {
            "cases": cases.reshape(-1, len(fields(Case))),
            "weights": self.weights.copy(),
            "erasures": np.array(self._erasures, np.int64).reshape(-1, 3),
            "times": self._times.copy(),
            "episode": np.array([self.episode, self._announced, lead, self._due], np.int64),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        kinds: list[Any] = [field.type for field in fields(Case)]
        self.cases = [
            Case(*(kind(value) for kind, value in zip(kinds, row, strict=True)))
            for row in state["cases"].tolist()
        ]
        self.weights, self._times[:] = state["weights"].copy(), state["times"]
        self.episode, self._announced, lead, self._due = state["episode"].tolist()
        self._erasures = state["erasures"].tolist()
        self.lead = self.cases[lead] if self.cases else None
