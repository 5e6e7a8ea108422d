"""Judges a plant with noise: residuals, their averages, and the limits on those."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.evidence import PIECE, Averages
from hankelwatch_detector.judging.alarm import MEMORY, Alarm
from hankelwatch_detector.judging.blame import Blame
from hankelwatch_detector.judging.findings import Findings, State
from hankelwatch_detector.judging.recent import HISTORY, ROUND, Recent
from hankelwatch_detector.judging.repetition import Flags, Repetition
from hankelwatch_detector.predictor import Predictor
from hankelwatch_detector.repeats import TICK

CEILING = 1.5
"""A sample enters the averages as at most this many limits, so that they recover soon."""
REPEAT_SCORE = 2.0
"""The score of a freeze or a replay, which either is or is not."""
COLLAPSE = 0.8
"""Less noise is evidence only once this share of it has gone: learning is often the rough time."""
_REVIEW = 32
"""Samples between two searches for the culprit of a standing alarm. It divides a round."""
_PLAIN_OFFSET = 3.0
"""Below this many deviations an offset is noise, and the surprise says more."""


class NoisyJudge:
    """The judge of a `Baseline`. `strictness` multiplies every limit."""

    def __init__(self, baseline: Baseline, strictness: float) -> None:
        self._baseline, self._window = baseline, baseline.window
        self._recent = Recent(baseline)
        self._predictor = Predictor(baseline)
        self._averages = Averages(baseline.typical_noise)
        self._repetition = Repetition(baseline)
        self._blame = Blame(baseline)
        self._alarm = Alarm()
        self._per_limit = 1 / (strictness * baseline.limits)
        # Quicker averages of the noise cannot sink as far as their limits.
        self._noise = noise = np.s_[..., -2:, len(baseline.spread) :]
        lower = self._per_limit.copy()
        lower[noise] = 1 / np.maximum(1 / lower[noise], COLLAPSE * baseline.typical_noise)
        self._lower_to_upper = (lower / self._per_limit)[noise].copy()
        self._per_side = np.array([self._per_limit, -lower])
        """(2, spans, 3p): an average times these is its share of its upper and its lower limit."""
        self._per_row = self._per_side.reshape(-1, self._per_limit.shape[1])
        self._per_sudden = self._per_limit[0, : len(baseline.spread)]
        self._onset = 0
        """The row at which the standing alarm began, or the last one ended."""
        self._disturbed = False
        """Whether an alarm stood in this round."""
        self.room = ROUND

    @property
    def drift(self) -> float:
        return self._recent.drift

    def restart(self) -> None:
        self._recent.forget()

    def judge(self, rows: Array) -> Findings:
        start, count = HISTORY + ROUND - self.room, len(rows)
        observed = self._recent.write(start, rows)
        flags = self._repetition.flags_at(self._recent.rows, start, start + count)
        whole, found = start >= self._recent.holes_until, None
        if count == 1 and whole and not flags and self._alarm.calm > MEMORY:
            found = self._glance(observed, start)
        if found is None:
            centred, usual = self._recent.centred(start, start + count), None
            if whole:
                residuals, holes = self._predictor.residuals(centred), []
            else:
                residuals, usual, valid = self._predictor.residuals_despite_holes(centred)
                holes = np.flatnonzero(~valid).tolist()
            found = Findings(observed, residuals, [], [], {})
            for hole in holes:
                self._weigh(found, start, hole, usual, flags)
                self._pass_over(found, start)
            self._weigh(found, start, count, usual, flags)
        self.room -= count
        if not self.room:
            self._end_round()
        return found

    def errors(self, residuals: Array, lasting: bool = False) -> Array:
        baseline = self._baseline
        surprise, offset = np.hsplit(np.abs(residuals), 2)
        sized = np.hsplit(residuals * baseline.spread * np.tile(baseline.scale, 2), 2)
        return np.where(
            lasting | (offset > np.maximum(surprise, _PLAIN_OFFSET)), sized[1], sized[0]
        )

    def _pass_over(self, found: Findings, start: int) -> None:
        """Give the next row no verdict."""
        row = len(found.scores)
        found.residuals[row] = math.nan
        found.scores.append(math.nan)
        found.alarms.append(self._alarm.raised)
        found.blame[row] = start + row - self._onset, np.zeros((1, 1))

    def _glance(self, sample: Array, row: int) -> Findings | None:
        """Judge one whole sample while all is calm, or return None if it needs a closer look.

        This is `_weigh` in flat arrays, for a third of its cost: a bus brings samples singly.
        """
        residuals = self._predictor.residual(self._recent.window_at(row))
        averaged = self._averages.after(residuals)
        ratios = averaged * self._per_row
        if (score := ratios.item(ratios.argmax())) > 1:
            return None
        self._averages.latest[:] = averaged[: len(self._per_limit)]
        return Findings(sample, residuals[None], [score], [False], {})

    def _weigh(
        self, found: Findings, start: int, end: int, usual: Array | None, flags: Flags
    ) -> None:
        """Judge the rows up to `end`: all at once while they are calm, else a piece at a time."""
        while (row := len(found.scores)) < end:
            if not flags and self._alarm.calm > MEMORY:
                row += self._skim(found, slice(row, end), usual)
            if row < end:
                piece = slice(row, min(row + PIECE, end))
                sudden = np.abs(found.residuals[piece] * self._per_sudden).max(axis=1)
                # The whole sample is scaled, so that the sensors keep their order of guilt.
                scaled = found.residuals[piece] / np.maximum(1, sudden / CEILING)[:, None]
                averaged = self._averages.over(scaled, None if usual is None else usual[piece])
                self._deliberate(found, start, averaged, sudden.tolist(), flags)

    def _skim(self, found: Findings, rows: slice, usual: Array | None) -> int:
        """Take these rows up to the first that passes a limit, and return how many they were."""
        ratios = self._averages.over(found.residuals[rows], None if usual is None else usual[rows])
        latest = ratios[-1].copy()
        # In place, since a second array of this size would push the first out of the cache.
        ratios *= self._per_limit
        flat = ratios.reshape(len(ratios), -1)
        highest = flat.max(axis=1)
        ratios[self._noise] *= self._lower_to_upper
        scores = np.maximum(highest, -flat.min(axis=1)).tolist()
        if max(scores) > 1:
            calm = next(index for index, score in enumerate(scores) if score > 1)
            return calm and self._skim(found, slice(rows.start, rows.start + calm), usual)
        found.scores += scores
        found.alarms += [False] * len(scores)
        self._averages.latest[:] = latest
        return len(scores)

    def _deliberate(
        self, found: Findings, start: int, averaged: Array, sudden: list[float], flags: Flags
    ) -> None:
        """Take a piece's rows to the alarm, until it ends or its averages have to be cut."""
        alarm, first = self._alarm, len(found.scores)
        ratios = np.max(averaged[:, None] * self._per_side, axis=1)
        weights, cut = None, None
        for index, levels in enumerate(ratios[:, 1:].max(axis=2).tolist()):
            now, repeats = start + first + index, flags.get(start + first + index)
            score = max(sudden[index], *levels, 0 if repeats is None else REPEAT_SCORE)
            if sudden[index] > 1:
                levels[0] = max(levels[0], sudden[index])
            was_raised = alarm.raised
            cut = alarm.update(levels, repeats is not None)
            found.scores.append(score)
            found.alarms.append(alarm.raised)
            if alarm.raised:
                self._disturbed = True
                if not was_raised or now % _REVIEW == 0:
                    self._investigate(now, ratios[index], repeats, not was_raised)
                    weights = None
                if weights is None:
                    readings = self._recent.rows[start + first - TICK :][: TICK + len(averaged)]
                    weights = self._blame.weights(averaged, readings)
                if repeats is not None:
                    self._blame.add_repeats(weights[index], repeats)
                found.blame[first + index] = now - self._onset, weights[index]
            elif was_raised:
                self._onset = now
            if cut:
                break
        latest = self._averages.latest
        latest[:] = averaged[len(found.scores) - first - 1]
        if cut:
            slower = slice(1 + cut[0], None)
            bound = cut[1] / self._per_limit[slower]
            latest[slower] = latest[slower].clip(-bound, bound)

    def _investigate(self, now: int, ratios: Array, repeats: Array | None, new: bool) -> None:
        """Go back over the recent residuals for the culprit, and for the onset of a new alarm."""
        first = max(now + 1 + self._window - HISTORY, min(self._onset, now))
        centred = self._recent.centred(first, now + 1)
        if np.isnan(centred).any():
            residuals, _, _ = self._predictor.residuals_despite_holes(centred)
        else:
            residuals = self._predictor.residuals(centred)
        self._blame.fit_steps(residuals)
        if new and repeats is not None:
            self._onset = max(now + 1 - int(repeats.max()), self._onset)
        elif new:
            self._onset = now - self._blame.age(residuals, int(ratios.max(axis=0).argmax()))

    def _end_round(self) -> None:
        if not self._disturbed:
            self._recent.follow(self._averages.latest[-1].reshape(3, -1)[1])
        self._disturbed = self._alarm.raised
        self._repetition.remember()
        self._recent.shift()
        self._onset -= ROUND
        self.room = ROUND

    def snapshot(self) -> State:
        alarm = self._alarm
        return {
            **self._recent.snapshot(),
            **self._repetition.snapshot(),
            "averages": self._averages.latest.copy(),
            "steps": self._blame.steps.copy(),
            "round": np.array([self.room, self._onset, self._disturbed]),
            "alarm": np.array([alarm.raised, alarm.calm, alarm.patience, *alarm.stood]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        finite = np.isfinite(state["centre"]).all() and np.isfinite(state["averages"]).all()
        if not (finite and 0 < state["round"][0] <= ROUND):
            raise DataError("the snapshot is damaged")
        self._recent.restore(state)
        self._repetition.restore(state)
        self._averages.latest[:] = state["averages"]
        self._blame.steps = state["steps"].copy()
        self.room, self._onset, disturbed = state["round"].tolist()
        raised, calm, patience, *stood = state["alarm"].tolist()
        self._disturbed, self._alarm = bool(disturbed), Alarm(bool(raised), calm, patience, stood)
