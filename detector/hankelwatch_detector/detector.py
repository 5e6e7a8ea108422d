"""Judges a stream of samples against a model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hankelwatch_detector.arrays import Array, as_samples
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.judging.exact import ExactJudge
from hankelwatch_detector.judging.findings import KINDS, Findings, Judge
from hankelwatch_detector.judging.noisy import NoisyJudge
from hankelwatch_detector.model import Model
from hankelwatch_detector.sensitivity import checked_rate, strictness
from hankelwatch_detector.verdicts import Suspect, Verdict, Verdicts

MOST_SUSPECTS = 5
"""A longer list would not tell an operator where to look."""
LEAST_SHARE = 0.05
"""A sensor is named only if it bears more than this much of what the first suspect bears."""


class Detector:
    """Judges one stream, sample by sample or in blocks, with the same result either way.

    NaN is a missing reading. `false_alert_rate`, per sample, overrides the model's.

    >>> from hankelwatch_detector import fit
    >>> noise = np.random.default_rng(0).normal(size=(1100, 3))
    >>> detector = Detector(fit(noise[:1000], ["level", "flow", "speed"]))
    >>> bool(detector.run(noise[1000:]).alarms.any())
    False
    >>> detector.step([0.0, 20.0, 0.0]).suspects[0].sensor
    'flow'
    """

    def __init__(self, model: Model, false_alert_rate: float | None = None) -> None:
        self.model = model
        self._width = len(model.sensors)
        rate = checked_rate(
            model.false_alert_rate if false_alert_rate is None else false_alert_rate
        )
        self._judge: Judge = (
            NoisyJudge(model.law, strictness(rate, self._width))
            if isinstance(model.law, Baseline)
            else ExactJudge(model.law)
        )

    @property
    def drift(self) -> float:
        """The share, 0 to 1, that the most drifted sensor has used of its allowance."""
        return self._judge.drift

    def step(self, sample: ArrayLike) -> Verdict:
        """Judge one sample: a reading of each sensor, in the model's order."""
        rows = sample[None] if isinstance(sample, np.ndarray) else [sample]
        return self._verdict(self._judge.judge(as_samples(rows, self._width)), 0)

    def run(self, block: ArrayLike) -> Verdicts:
        """Judge consecutive samples, given as an (n, p) array."""
        rows, judge = as_samples(block, self._width), self._judge
        found = judge.judge(rows) if 0 < len(rows) <= judge.room else self._judge_in_parts(rows)
        return Verdicts(
            np.array(found.scores, float),
            np.array(found.alarms, bool),
            partial(self._verdict, found),
            partial(self._expected, found),
        )

    def restart(self) -> None:
        """Forget the window after a gap, and warm up quietly. An alarm stands meanwhile."""
        self._judge.restart()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Return a copy of the whole state, for `restore`."""
        return self._judge.snapshot()

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a snapshot that was taken under the same model."""
        for name, own in self._judge.snapshot().items():
            given = snapshot.get(name)
            if given is None or (given.shape, given.dtype) != (own.shape, own.dtype):
                raise DataError(f"the snapshot is not of this model: its {name!r} does not fit")
        self._judge.restore(snapshot)

    def _judge_in_parts(self, rows: Array) -> Findings:
        whole = Findings(np.empty(rows.shape), np.empty((0, 2 * self._width)), [], [], {})
        while (start := len(whole.scores)) < len(rows):
            part = self._judge.judge(rows[start : start + self._judge.room])
            if start == 0:
                whole.residuals = np.empty((len(rows), part.residuals.shape[1]))
            whole.scores += part.scores
            whole.alarms += part.alarms
            whole.observed[start : len(whole.scores)] = part.observed
            whole.residuals[start : len(whole.scores)] = part.residuals
            whole.blame.update((start + row, blame) for row, blame in part.blame.items())
        return whole

    def _expected(self, found: Findings) -> Array:
        return (
            found.observed - self._judge.errors(found.residuals) if found.scores else found.observed
        )

    def _verdict(self, found: Findings, row: int) -> Verdict:
        if not found.alarms[row]:
            return Verdict(found.scores[row], False)
        onset, weights = found.blame[row]
        observed = found.observed[row]
        expected = observed - self._judge.errors(found.residuals[row : row + 1])[0]
        totals = weights.sum(axis=0) * np.isfinite(expected)
        shares = totals / (totals.sum() or 1)
        ranked = np.argsort(-shares, kind="stable")[:MOST_SUSPECTS].tolist()
        suspects = tuple(
            Suspect(
                self.model.sensors[i],
                float(observed[i]),
                float(expected[i]),
                float(shares[i]),
                KINDS[weights[:, i].argmax()],
            )
            for i in ranked
            if shares[i] > LEAST_SHARE * shares[ranked[0]]
        )
        return Verdict(found.scores[row], True, onset, suspects)
