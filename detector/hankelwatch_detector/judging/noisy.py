"""Judges a plant with noise.

The stream is always seen through the whole predictor. While any sensor is set aside, it is also
seen through the predictor without those, and evidence counts only as far as both views show it.
So one sensor's lie accuses no other, and the others are still judged.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Mask, Singles
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.evidence import (
    LEVEL,
    LOUD,
    NOISE,
    OFFSET,
    REACH,
    STEADY,
    TICK,
)
from hankelwatch_detector.judging.attribution import sudden_case
from hankelwatch_detector.judging.cases import REPLAYED, Case, Moment
from hankelwatch_detector.judging.docket import Docket
from hankelwatch_detector.judging.findings import Findings, State
from hankelwatch_detector.judging.intake import ROUND, Intake
from hankelwatch_detector.judging.near_misses import NearMisses
from hankelwatch_detector.judging.repetition import Repeats, Repetition
from hankelwatch_detector.judging.view import Assessment, View
from hankelwatch_detector.limits import limits_of, loosened
from hankelwatch_detector.parameters import Parameters
from hankelwatch_detector.predictor import Predictor
from hankelwatch_detector.replay_memory import LOOK

SNAPSHOT_VERSION = 3
"""Versions 1 and 2 did not state theirs."""
FALL_SCORE = 2.0
"""The score of a counter that falls, which either does or does not."""


class NoisyJudge:
    """The judge of `Parameters`. `margins` multiply each sensor's limits."""

    def __init__(self, parameters: Parameters, rate: float, margins: Array, samples: int) -> None:
        self._parameters, self._window = parameters, parameters.window
        self._width, self._margins = len(margins), margins
        self._units = parameters.scaling.scale * parameters.judged
        self._limits = (limits_of(parameters, rate) * margins).astype(np.float32)
        self._intake = Intake(parameters.scaling)
        self._repetition = Repetition(parameters, margins, samples)
        self._docket = Docket(self._width, parameters.tuning)
        self._misses = NearMisses(self._limits, parameters.tuning)
        predictor = Predictor(parameters.precision, np.zeros(self._width, bool))
        self._whole = self._view = View(parameters, predictor, self._limits)
        self._level = 0.0
        """The score of the last tick."""
        self._steady: Singles = np.zeros(1, np.float32)
        """Its steady offsets and levels, in limits."""
        self._jumps = np.zeros(2 * self._width)
        """Those of the last sample that was glanced at."""

    @property
    def room(self) -> int:
        return ROUND - self._intake.now % ROUND

    @property
    def drift(self) -> float:
        return min(float(self._steady.max()), 1.0)

    def errors(self, residuals: Array) -> Array:
        return residuals[:, : self._width] * self._units

    def restart(self) -> None:
        self._intake.forget()
        self._whole.rebuild(self._history(self._intake.now))
        self._docket.changed, self._level = True, 0.0

    def glance(self, sample: Array) -> float | None:
        """Judge one (p,) sample of a calm plant, and return its score. Above 1, ask `glanced`.

        A bus brings samples singly, and this takes a tenth of the time of a block of one. If the
        sample needs a closer look, it is not taken, and the result is None.
        """
        intake, view, scaling = self._intake, self._view, self._parameters.scaling
        now, statistics = intake.now, view.statistics
        if view is not self._whole or self._docket.changed or now < self._repetition.opening:
            return None
        if not np.vdot(sample, sample) < intake.largest:
            return None
        row, filled = now - intake.origin, statistics.filled
        residuals, readings = statistics.pending_rows[filled]
        intake.rows[row] = np.divide(sample - scaling.centre, scaling.scale, readings)
        window = intake.rows[row - self._window : row + 1].astype(float).ravel()
        self._jumps = window.dot(view.predictor.filter, residuals) - statistics.reference
        ratios = abs(self._jumps * view.sudden_gains)
        if not (score := ratios.item(ratios.argmax())) <= self._misses.near:
            if not score <= 1:
                return None
            self._misses.note(ratios)
        intake.now, statistics.filled = now + 1, filled + 1
        if filled == TICK - 1:
            self._glance_at_tick(now + 1)
        return score if score > self._level else self._level

    def _glance_at_tick(self, now: int) -> None:
        holed = self._intake.holed > now - TICK - self._window
        ticks, ratios = self._whole.close(holed)
        self._level, self._steady = ratios.item(ratios.argmax()), ratios[0, STEADY:LOUD]
        if self._level > self._misses.near:
            self._misses.note(ratios)
        repeats = None if now % LOOK else self._look(now - 1)[now]
        if self._level > 1 or holed or (repeats and any(repeats)):
            signals, none = self._whole.statistics.pending[-4:].astype(np.float32), np.empty((0, 0))
            seen = Assessment(now - 1, signals, none, none, none, none, ticks, ratios)
            self._end_tick(now, seen, seen, repeats)
        if not now % ROUND:
            self._end_round()

    def glanced(self, sample: Array, score: float) -> Findings:
        """Return the findings of the sample that `glance` has just taken."""
        observed, jumps = sample[None].copy(), self._jumps[None]
        if not self._docket.cases:
            return Findings(observed, jumps, [score], [False], {}, [0])
        found = Findings(observed, jumps, [], [], {})
        self._explain(found, self._intake.now)
        self._emit(found, self._intake.now - 1, [score])
        return found

    def judge(self, rows: Array) -> Findings:
        if len(rows) == 1 and (score := self.glance(rows[0])) is not None:
            return self.glanced(rows[0], score)
        intake, start = self._intake, self._intake.now
        if start < self._repetition.opening:
            self._repetition.note_opening(start, rows)
        observed, fell = intake.write(rows)
        whole = self._whole.assess(start, intake.between(start - self._window, intake.now))
        looks = self._look(start)
        calm = self._view is self._whole and not self._docket.changed and fell is None
        calm = calm and intake.holed <= start - self._window and not any(map(any, looks.values()))
        if calm and (scores := self._calm_scores(whole)):
            found = Findings(
                observed, whole.jumps, scores, [False] * len(rows), {}, [0] * len(rows)
            )
        else:
            found = Findings(observed, whole.jumps.copy(), [], [], {})
            while len(found.scores) < len(rows):
                self._advance(found, whole, fell, looks)
        if not intake.now % ROUND:
            self._end_round()
        return found

    def _calm_scores(self, whole: Assessment) -> list[float] | None:
        """Return a block's scores if none passes 1: there is then no need to go tick by tick."""
        sudden, levels = whole.sudden.max(axis=1), whole.ratios.max(axis=(1, 2))
        peak = max(sudden.max(), levels.max(initial=0))
        if not peak <= 1:
            return None
        if peak > self._misses.near:
            self._misses.note(whole.sudden.max(axis=0))
            self._misses.note(whole.ratios.max(axis=0, initial=0))
        ticks = np.arange(1, len(sudden) + 1) + whole.start % TICK
        scores: list[float] = np.maximum(
            sudden, np.append(self._level, levels)[ticks // TICK]
        ).tolist()
        if len(levels):
            self._level, self._steady = float(levels[-1]), whole.ratios[-1, STEADY:LOUD].copy()
        return scores

    def _end_round(self) -> None:
        self._intake.turn()
        self._misses.end_round(self._docket.blamed_since(self._intake.now - ROUND))
        self._allow(self._intake.now)

    def _look(self, start: int) -> dict[int, Repeats]:
        return {
            end: self._repetition.look(end, self._intake.between(end - LOOK - 2, end))
            for end in range(start - start % LOOK + LOOK, self._intake.now + 1, LOOK)
        }

    def _allow(self, now: int) -> None:
        """Sensors drift with age, so their allowance grows for as long as learning lasted."""
        tuning = self._parameters.tuning
        time = max(self._parameters.calibration.samples, tuning.memory)
        for view in (self._whole, self._view):
            view.allow(tuning.allowance * min((now - now % ROUND) / time, 1), self._misses.factors)

    def _history(self, now: int) -> Singles:
        return self._intake.between(now - now % TICK - REACH * TICK - self._window, now)

    def _view_without(self, aside: Mask) -> View:
        if not aside.any():
            return View(self._parameters, self._whole.predictor, self._limits)
        predictor = Predictor(self._parameters.precision, aside)
        limits = loosened(self._limits, self._whole.predictor.variances, predictor.variances)
        return View(self._parameters, predictor, limits)

    def _rebuild(self, now: int) -> None:
        """Take up the docket's changes, and work the second view out again from the history."""
        before, aside = self._view.predictor, self._docket.aside(now - now % TICK)
        self._docket.changed = False
        if not aside.any() and not self._docket.has_void(now - now % TICK):
            self._view = self._whole
            return
        if self._view is self._whole or (aside != before.aside).any():
            self._view = self._view_without(aside)
            self._allow(now)
        readings = self._history(now)
        readings = self._docket.erased(readings, now - len(readings))
        residuals = self._view.rebuild(readings)
        anchored = [c for c in self._docket.cases if not c.steady and before.aside[c.sensor]]
        if anchored and before is not self._view.predictor:
            # Another predictor gives another offset, so the anchors move with it.
            moved = (residuals - before.residuals(readings)[0])[:, self._width :]
            for case in anchored:
                known = moved[~np.isnan(moved[:, case.sensor]), case.sensor]
                shift = float(np.median(known)) if len(known) else 0.0
                case.offset += shift
                case.anchor += shift * (case.kind == OFFSET)

    def _advance(
        self, found: Findings, whole: Assessment, fell: Mask | None, looks: dict[int, Repeats]
    ) -> None:
        """Judge the rows that remain, until the end or until the docket changes."""
        first, stop, docket = len(found.scores), self._intake.now, self._docket
        now = origin = whole.start + first
        if docket.changed:
            self._rebuild(now)
        seen, sudden = whole, whole.sudden[first:]
        if self._view is not self._whole:
            readings = self._intake.between(now - self._window, stop)
            seen = self._view.assess(now, docket.erased(readings, now - self._window))
            sudden = np.minimum(sudden, np.fmax(seen.sudden, 0))
            np.minimum(seen.ratios, whole.ratios[whole.tick(now) + 1 :], out=seen.ratios)
            if seen.ticks:
                seen.excuse_returns(self._view.limits)
        if fell is not None:
            own = sudden[:, : self._width]
            np.fmax(own, FALL_SCORE / self._margins, out=own, where=fell[first:])
        jumps = seen.jumps[now - seen.start :]
        found.residuals[first:] = np.where(np.isnan(jumps), whole.jumps[first:], jumps)
        for case in reversed(docket.cases):
            found.residuals[first:, case.sensor] = self._lie(case, seen)
        if self._intake.holed > now - self._window:
            sudden[:, np.tile(~self._parameters.judged, 2)] = np.nan
        scores = np.fmax.reduce(sudden, axis=1).tolist()
        passing = [origin + i for i, score in enumerate(scores) if score > 1]
        while now < stop and not docket.changed:
            end = min(now - now % TICK + TICK, stop, passing[0] + 1 if passing else stop)
            self._emit(found, now, scores[now - origin : end - 1 - origin])
            now, last = end, end - 1 - origin
            if passing and passing[0] < end:
                self._open_sudden(passing.pop(0) + 1, seen, sudden[last])
            if now % TICK == 0:
                self._end_tick(now, whole, seen, looks.get(now))
            if docket.changed:
                self._explain(found, now)
            self._emit(found, now - 1, scores[last : last + 1])
        self._misses.note(np.fmax.reduce(sudden[: now - origin]))

    def _explain(self, found: Findings, now: int) -> None:
        """Give the next row the errors of the cases that it opened."""
        for case in self._docket.cases:
            if case.opened == now and case.kind <= LEVEL:
                found.residuals[len(found.scores), case.sensor] = case.shift

    def _lie(self, case: Case, seen: Assessment) -> Array | Singles:
        """Return how far a blamed sensor reads from what it should, whatever it read before."""
        if case.kind == LEVEL:
            return seen.signals[3:, 2 * self._width + case.sensor] - case.anchor
        return seen.lies[:, self._view.predictor.aside[: case.sensor].sum()] - case.offset

    def _emit(self, found: Findings, now: int, scores: list[float]) -> None:
        level, lead = self._level, self._docket.lead
        if lead:
            first = len(found.scores)
            for row in range(len(scores)):
                found.blame[first + row] = now + row - lead.onset, self._docket.weights
        found.scores += [level if score < level else score for score in scores]
        found.alarms += [lead is not None] * len(scores)
        found.episodes += [self._docket.episode if lead else 0] * len(scores)

    def _open_sudden(self, now: int, seen: Assessment, sudden: Array) -> None:
        ratios = np.fmax(sudden, 0).reshape(2, -1)
        # A sensor that is blamed for noise is bound to jump. Its medians are still judged.
        noisy = [case.sensor for case in self._docket.cases if case.kind == NOISE]
        ratios[:, noisy + self._docket.unsettled(now)] = 0
        if ratios.max() > 1:
            before = self._intake.between(now - 1 - 2 * TICK, now - 1)
            self._docket.open_sudden(*sudden_case(now, ratios, seen, self._view, before))

    def _end_tick(
        self, now: int, whole: Assessment, seen: Assessment, repeats: Repeats | None
    ) -> None:
        docket, view = self._docket, self._view
        ratios = seen.ratios[seen.tick(now)]
        self._level, self._steady = ratios.item(ratios.argmax()), ratios[STEADY:LOUD].copy()
        self._misses.note(ratios)
        if docket.cases or self._level > 1 or (repeats and any(repeats)):
            moment = Moment(
                now,
                *seen.at(now),
                view.limits,
                *whole.at(now)[2:],
                self._limits,
                self._whole.predictor.variances,
                self._parameters.calibration.centres[LOUD],
            )
            docket.review(moment, repeats, view.predictor.variances)
            held = [case.strength for case in docket.cases]
            self._level = max([self._level, *held]) if held else 0.0
        if self._intake.holed > now - TICK:
            missing = np.isnan(self._intake.between(now - TICK, now)).all(axis=0)
            if missing.any() and not missing.all():
                docket.absent[missing] = now
                docket.changed |= not view.predictor.aside[missing].all()
        if repeats and view is not self._whole and not docket.changed:
            aside = view.predictor.aside
            lapsed = (docket.aside(now) != aside).any() if aside.any() else not docket.has_void(now)
            docket.changed = bool(lapsed)

    def snapshot(self) -> State:
        return {
            "version": np.array([SNAPSHOT_VERSION], np.int64),
            **self._intake.snapshot(),
            **self._repetition.snapshot(),
            **self._docket.snapshot(),
            "misses": self._misses.state.copy(),
            "aside": self._view.predictor.aside.copy(),
            "level": np.array([self._level, self.drift]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        if (version := state["version"][0]) != SNAPSHOT_VERSION:
            raise DataError(f"the snapshot has version {version}: upgrade Hankelwatch to open it")
        cases, lead = state["cases"], state["episode"][2]
        fitting = (cases[:, :2] >= (0, OFFSET)) & (cases[:, :2] <= (self._width - 1, REPLAYED))
        sound = np.isfinite(cases[:, :6]).all() and fitting.all() and 0 <= lead < max(len(cases), 1)
        if not sound or state["now"][0] < 0:
            raise DataError("the snapshot is damaged")
        self._repetition.restore(state)
        self._intake.restore(state)
        self._docket.restore(state)
        self._misses.state[:], now = state["misses"], self._intake.now
        self._whole.rebuild(self._history(now))
        self._view, self._docket.changed = self._view_without(state["aside"].copy()), True
        self._level, drift = state["level"].tolist()
        self._steady = np.full(1, drift, np.float32)
        self._allow(now)
