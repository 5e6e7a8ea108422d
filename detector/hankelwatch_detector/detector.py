"""Judging samples against a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hankelwatch_detector.errors import DataError
from hankelwatch_detector.model import Model
from hankelwatch_detector.verdicts import Suspect, Verdict, Verdicts


class Detector:
    """Judges one stream of samples."""

    def __init__(self, model: Model, false_alert_rate: float | None = None) -> None:
        self.model = model
        self.drift = 0.0
        self._past = np.zeros(len(model.weights))
        self._seen = self._age = 0
        self._sum = 0.0
        self._alarm = False

    def restart(self) -> None:
        """Forget the window, after a gap."""
        self._seen = 0

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """The state, for `restore`."""
        counts = np.array([self._seen, self._age, self._sum, self._alarm])
        return {"past": self._past.copy(), "counts": counts}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a snapshot."""
        self._past = snapshot["past"].copy()
        seen, age, self._sum, alarm = snapshot["counts"].tolist()
        self._seen, self._age, self._alarm = int(seen), int(age), bool(alarm)

    def step(self, sample: ArrayLike) -> Verdict:
        """Judge one sample."""
        return self.run(np.asarray(sample)[None])[0]

    def run(self, block: ArrayLike) -> Verdicts:
        """Judge consecutive samples."""
        model = self.model
        rows = np.array(block, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != len(model.sensors):
            raise DataError(f"expected rows of {len(model.sensors)} values, got {rows.shape}")
        scores, alarms = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
        expected, blame = np.full(rows.shape, np.nan), np.zeros(rows.shape)
        ages = np.zeros(len(rows), int)
        diagonal = model.precision.diagonal()
        for t, row in enumerate(rows):
            guess = self._past @ model.weights
            known = np.isfinite(row)
            z = np.where(known, (row.clip(-1e100, 1e100) - model.centre) / model.scale, guess)
            self._past = np.concatenate([z, self._past[: -len(z)]])
            self._seen += known.any()
            if known.any() and self._seen > model.window:
                pull = model.precision @ (z - guess)
                size = np.sqrt(abs(pull @ (z - guess)) / len(z)) / model.limit
                self._sum = min(2.0, max(0.0, self._sum + size - 1))
                self._age = self._age + 1 if self._sum else 0
                self._alarm = self._sum > (0 if self._alarm else 1)
                scores[t], blame[t] = self._sum, pull**2 / diagonal * known + 1e-12
                expected[t] = model.centre + model.scale * (z - pull / diagonal)
            alarms[t], ages[t] = self._alarm, max(self._age - 1, 0)

        def explain(t: int) -> Verdict:
            suspects = tuple(
                Suspect(model.sensors[i], rows[t, i], expected[t, i], blame[t, i] / blame[t].sum())
                for i in np.argsort(-blame[t])[:3]
                if blame[t, i] > 1e-9
            )
            return Verdict(float(scores[t]), True, int(ages[t]), suspects)

        return Verdicts(scores, alarms, expected, explain)
