"""Judges a plant with noise: residuals, their averages, their limits, and slow drift."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import LARGEST, Array, tamed
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.counters import increments
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.evidence import PIECE, SPANS, averages, evidence_of
from hankelwatch_detector.judging.alarm import MEMORY, Alarm
from hankelwatch_detector.judging.blame import Blame, onset_of
from hankelwatch_detector.judging.findings import Findings, State
from hankelwatch_detector.judging.repetition import Repetition
from hankelwatch_detector.predictor import Predictor
from hankelwatch_detector.repeats import STRETCH, TICK

ROUND = 128
"""Samples between two steps of the drift, and so the most that can be judged at once."""
HISTORY = 160
"""Samples kept from before the round, in which to look for an onset."""
CEILING = 1.5
"""A sample enters the averages as at most this many sudden limits, so that they recover soon."""
REPEAT_SCORE = 2.0
"""The score of a freeze or a replay, which either is or is not."""
_PLAIN_OFFSET = 3.0
"""Below this many deviations an offset is noise, and the surprise says more."""


class NoisyJudge:
    """The judge of a `Baseline`. `strictness` multiplies every limit."""

    def __init__(self, baseline: Baseline, strictness: float) -> None:
        width = len(baseline.centre)
        self._baseline, self._window = baseline, baseline.window
        self._predictor = Predictor(baseline)
        self._repetition = Repetition(baseline)
        self._blame = Blame(baseline)
        self._alarm = Alarm()
        self._counters = np.flatnonzero(baseline.counters)
        self._per_sudden = 1 / (strictness * baseline.sudden_limits)
        self._per_lasting = 1 / (strictness * baseline.lasting_limits[:, None])
        self._averages = np.zeros((len(SPANS), 1, 3 * width))
        self._rows = np.full((HISTORY + ROUND, width), np.nan)
        self._counts = np.full(len(self._counters), np.nan)
        self._centre = baseline.centre
        self._at = HISTORY
        self._holes_until = HISTORY + self._window
        self._onset = 0
        """The row at which the standing alarm began, or the last one ended."""
        self._disturbed = False

    @property
    def room(self) -> int:
        return HISTORY + ROUND - self._at

    @property
    def drift(self) -> float:
        baseline = self._baseline
        moved = np.abs(self._centre - baseline.centre) / baseline.scale
        shares = np.divide(moved, baseline.allowance, out=0 * moved, where=baseline.allowance > 0)
        return min(float(shares.max()), 1.0)

    def restart(self) -> None:
        self._rows[: self._at] = self._counts[:] = np.nan
        self._holes_until = self._at + self._window

    def judge(self, rows: Array) -> Findings:
        start, stop = self._at, self._at + len(rows)
        observed = rows.copy()
        if not np.vdot(observed, observed) < LARGEST:
            observed = tamed(observed)
            self._holes_until = stop + self._window + 1
        self._rows[start:stop] = observed
        if len(self._counters):
            counts = np.vstack([self._counts, observed[:, self._counters]])
            self._rows[start:stop, self._counters] = steps = increments(counts)
            self._counts = counts[-1]
            if np.isnan(steps).any():
                self._holes_until = stop + self._window + 1
        residuals, typical, skipped = self._residuals(start, stop, start < self._holes_until)
        found = Findings(observed, residuals, [], [], {})
        self._weigh(found, typical, skipped, self._look_for_repeats(start, stop))
        if skipped:
            residuals[skipped] = np.nan
        self._at = stop
        if stop == HISTORY + ROUND:
            self._end_round()
        return found

    def errors(self, residuals: Array) -> Array:
        baseline = self._baseline
        surprise, offset = np.hsplit(np.abs(residuals), 2)
        sized = np.hsplit(residuals * baseline.spread * np.tile(baseline.scale, 2), 2)
        return np.where(offset > np.maximum(surprise, _PLAIN_OFFSET), sized[1], sized[0])

    def _residuals(self, start: int, stop: int, holes: bool) -> tuple[Array, Array, list[int]]:
        """Return some rows' residuals and typical noise, and those that cannot be judged."""
        rows = self._rows[start - self._window : stop] - self._centre
        if not holes:
            return self._predictor.residuals(rows), self._baseline.typical_noise, []
        residuals, usual, valid = self._predictor.residuals_despite_holes(rows)
        return residuals, usual * self._baseline.typical_noise, np.flatnonzero(~valid).tolist()

    def _look_for_repeats(self, start: int, stop: int) -> list[Array | None]:
        """Return the flags of `Repetition` as they stand at each row."""
        before = self._repetition.flags
        first, last = start - start % TICK, stop - stop % TICK
        if first == last:
            return [before] * (stop - start)
        flags = [before] * (first + TICK - 1 - start)
        for seen in self._repetition.look(self._rows[first - STRETCH : last]):
            flags += [seen] * TICK
        return flags[: stop - start]

    def _weigh(
        self, found: Findings, typical: Array, skipped: list[int], flags: list[Array | None]
    ) -> None:
        """Fill in the scores, the alarms and the blame."""
        residuals, scores = found.residuals, found.scores
        excess = np.maximum.reduce(np.abs(residuals * self._per_sudden), axis=1)
        sudden = excess.tolist()
        if max(sudden) > CEILING:
            # The whole sample is scaled, so that the sensors keep their order of guilt.
            residuals = residuals / np.maximum(1, excess / CEILING)[:, None]
        evidence = evidence_of(residuals, typical)
        for end in (*skipped, len(sudden)):
            while (row := len(scores)) < end:
                piece = evidence[row : min(row + PIECE, end)]
                ratios = averages(piece, self._averages, self._per_lasting)
                self._decide(found, ratios, sudden, flags)
                if self._alarm.calm <= MEMORY:
                    self._note_blame(found, row, ratios, piece, flags)
            if end < len(sudden):
                scores.append(math.nan)
                found.alarms.append(self._alarm.raised)
                found.blame[end] = self._at + end - self._onset, np.zeros((1, 1))

    def _decide(
        self, found: Findings, ratios: Array, sudden: list[float], flags: list[Array | None]
    ) -> None:
        """Go through a piece's rows until it ends, or until its averages have to be cut."""
        alarm, scores, first = self._alarm, found.scores, len(found.scores)
        cut, taken = None, 0
        for levels in np.maximum.reduce(np.abs(ratios), axis=2).T.tolist():
            row = first + taken
            score, repeating = max(sudden[row], *levels), flags[row] is not None
            if score > 1 or repeating or alarm.calm <= MEMORY:
                if sudden[row] > 1:
                    levels[0] = score
                if repeating:
                    score = max(score, REPEAT_SCORE)
                was_raised = alarm.raised
                cut = alarm.update(levels, repeating)
                if alarm.raised and not was_raised:
                    self._onset = self._find_onset(row, ratios[:, taken], sudden[row], flags[row])
                elif was_raised and not alarm.raised:
                    self._onset = self._at + row
                if alarm.raised:
                    self._disturbed = True
                    found.blame[row] = self._at + row - self._onset, ratios
            scores.append(score)
            found.alarms.append(alarm.raised)
            taken += 1
            if cut:
                break
        self._averages = ratios[:, taken - 1 : taken]
        if cut or ratios.shape[1] > 1:
            self._averages = self._averages.copy()
        if cut:
            slower, level = self._averages[cut[0] :], cut[1]
            np.clip(slower, -level, level, out=slower)

    def _note_blame(
        self, found: Findings, first: int, ratios: Array, piece: Array, flags: list[Array | None]
    ) -> None:
        rows = [row for row in range(first, len(found.scores)) if found.alarms[row]]
        if rows:
            recent = self._rows[self._at + first - TICK : self._at + first + len(piece)]
            weights = self._blame.weights(ratios / self._per_lasting, piece, recent)
            for row in rows:
                if (flagged := flags[row]) is not None:
                    self._blame.add_repeats(weights[row - first], flagged)
                found.blame[row] = found.blame[row][0], weights[row - first]

    def _find_onset(self, row: int, ratios: Array, sudden: float, flags: Array | None) -> int:
        now = self._at + row
        if flags is not None:
            return max(now + 1 - int(flags.max()), self._onset)
        first = max(now + 1 + self._window - HISTORY, min(self._onset, now), self._window)
        residuals, typical, _ = self._residuals(first, now + 1, True)
        leader = np.abs(residuals[-1] * self._per_sudden) if sudden > 1 else np.abs(ratios).max(0)
        return now - onset_of(evidence_of(residuals, typical), int(leader.argmax()))

    def _end_round(self) -> None:
        """Let the centres follow the offsets a little, unless there was an alarm."""
        baseline, width = self._baseline, len(self._centre)
        if not self._disturbed:
            offsets = (self._averages / self._per_lasting)[-1, 0, width : 2 * width]
            step = offsets * baseline.spread[width:] * baseline.scale * ROUND / baseline.drift_time
            reach = baseline.allowance * baseline.scale
            self._centre = np.clip(
                self._centre + step, baseline.centre - reach, baseline.centre + reach
            )
        self._disturbed = self._alarm.raised
        self._rows[:HISTORY] = self._rows[ROUND:]
        self._at -= ROUND
        self._holes_until -= ROUND
        self._onset -= ROUND

    def snapshot(self) -> State:
        alarm = self._alarm
        positions = [self._at, self._holes_until, self._onset, self._disturbed]
        return self._repetition.snapshot() | {
            "rows": self._rows.copy(),
            "counts": self._counts.copy(),
            "centre": self._centre.copy(),
            "averages": self._averages.copy(),
            "positions": np.array(positions),
            "alarm": np.array([alarm.raised, alarm.calm, alarm.patience, *alarm.stood]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        finite = np.isfinite(state["centre"]).all() and np.isfinite(state["averages"]).all()
        if not finite or not HISTORY <= state["positions"][0] < HISTORY + ROUND:
            raise DataError("the snapshot is damaged")
        self._repetition.restore(state)
        self._rows, self._counts = state["rows"].copy(), state["counts"].copy()
        self._centre, self._averages = state["centre"].copy(), state["averages"].copy()
        self._at, self._holes_until, self._onset, disturbed = state["positions"].tolist()
        raised, calm, patience, *stood = state["alarm"].tolist()
        self._disturbed, self._alarm = bool(disturbed), Alarm(bool(raised), calm, patience, stood)
