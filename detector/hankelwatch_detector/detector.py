"""Judges a stream of samples against a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hankelwatch_detector.arrays import as_sample, as_samples
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.judging.details import Details
from hankelwatch_detector.judging.findings import Findings, Judge
from hankelwatch_detector.judging.noise_free import ExactJudge
from hankelwatch_detector.judging.noisy import NoisyJudge
from hankelwatch_detector.limits import checked_rate
from hankelwatch_detector.model import Model
from hankelwatch_detector.parameters import Parameters
from hankelwatch_detector.verdicts import Verdict, Verdicts, calm_verdict

_LISTS = ("cases", "erasures", "matches", "weights")
"""The arrays of a snapshot whose length varies."""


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
        self._rate = rate
        margins = np.ones(self._width) * (model.margins or 1)
        self._judge: Judge = (
            NoisyJudge(model.parameters, rate, margins, model.samples)
            if isinstance(model.parameters, Parameters)
            else ExactJudge(model.parameters)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # The judge's arrays overlap, and would come apart if they were copied one by one.
        return Detector, (self.model, self._rate), self.snapshot()

    def __setstate__(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        self.restore(snapshot)

    @property
    def drift(self) -> float:
        """The share, 0 to 1, of its limit that the most drifted sensor has reached."""
        return self._judge.drift

    def step(self, sample: ArrayLike) -> Verdict:
        """Judge one sample: a reading of each sensor, in the model's order."""
        judge, row = self._judge, as_sample(sample, self._width)
        if not isinstance(judge, NoisyJudge) or (score := judge.glance(row)) is None:
            found = judge.judge(row[None])
        elif score <= 1:
            return calm_verdict(score)
        else:
            found = judge.glanced(row, score)
        return Details(self.model.sensors, judge, [found]).verdict(0)

    def run(self, block: ArrayLike) -> Verdicts:
        """Judge consecutive samples, given as an (n, p) array."""
        rows, judge = as_samples(block, self._width), self._judge
        parts: list[Findings] = []
        scores: list[float] = []
        alarms: list[bool] = []
        while (start := len(scores)) < len(rows):
            found = judge.judge(rows[start : start + judge.room])
            parts.append(found)
            scores += found.scores
            alarms += found.alarms
        details = Details(self.model.sensors, judge, parts)
        return Verdicts(np.array(scores, float), np.array(alarms, bool), details)

    def restart(self) -> None:
        """Forget the window after a gap, and warm up quietly. An alarm stands meanwhile."""
        self._judge.restart()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Return a copy of the whole state, for `restore`."""
        return self._judge.snapshot()

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a snapshot that was taken under the same model, by any release."""
        from hankelwatch_detector.migration import upgraded_snapshot

        own = self._judge.snapshot()
        snapshot = upgraded_snapshot(snapshot, self.model.parameters, own)
        for name, array in own.items():
            given, fixed = snapshot.get(name), slice(name in _LISTS, None)
            if given is None or (given.shape[fixed], given.dtype) != (
                array.shape[fixed],
                array.dtype,
            ):
                raise DataError(f"the snapshot is not of this model: its {name!r} does not fit")
        self._judge.restore(snapshot)
