"""Judges a noise-free plant as the paper does: any error of prediction is an attack."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import LARGEST, Array, tamed
from hankelwatch_detector.exact import ExactPredictor
from hankelwatch_detector.judging.findings import Findings, State

_DOUBT_MARGIN = 3.0
"""Stand-ins for missing readings are granted this many times the error that was traced."""


class ExactJudge:
    """The judge of an `ExactPredictor`.

    A missing reading is replaced by its prediction. The error that this may bring is traced
    through the predictor as a doubt, which widens the tolerance.
    """

    room = 128
    drift = 0.0

    def __init__(self, predictor: ExactPredictor) -> None:
        self._predictor = predictor
        self._past = np.tile(predictor.center, (predictor.window, 1))
        self._doubt = np.zeros_like(self._past)
        self._blame = np.zeros((1, len(predictor.center)))
        self._seen = self._count = self._onset = self._wait = self._empty = self._episode = 0

    def restart(self) -> None:
        self._seen = 0

    def errors(self, residuals: Array) -> Array:
        return residuals

    def judge(self, rows: Array) -> Findings:
        found = Findings(tamed(rows), np.full(rows.shape, np.nan), [], [], {})
        window = self._predictor.window
        for row, sample in enumerate(found.observed):
            self._count += 1
            score, ratios = math.nan, np.zeros(1)
            if self._seen < window:
                self._warm_up(sample)
            else:
                found.residuals[row], ratios = self._predict(sample)
                if not np.isnan(sample).all():
                    score = float(ratios.max())
            if score > 1:
                # An impulse shows on and off until it has left the window.
                self._onset = self._onset if self._wait else self._count
                self._episode += not self._wait
                self._wait = window + 1
                self._blame = (ratios / score)[None] ** 2
            elif score <= 1:
                self._wait = max(self._wait - 1, 0)
            found.scores.append(score)
            found.alarms.append(self._wait > 0)
            found.episodes.append(self._episode if self._wait else 0)
            found.blame[row] = self._count - self._onset, self._blame
        return found

    def _warm_up(self, sample: Array) -> None:
        self._seen = 0 if np.isnan(sample).any() else self._seen + 1
        self._past = np.vstack([self._past[1:], np.nan_to_num(sample)])
        self._doubt[:] = 0

    def _predict(self, sample: Array) -> tuple[Array, Array]:
        """Return the sample's errors, and their sizes in tolerances."""
        predictor, missing = self._predictor, np.isnan(sample)
        expected = predictor.predict(self._past).clip(-LARGEST, LARGEST)
        tolerance = predictor.tolerance(self._past)
        if missing.any() or self._doubt.any():
            weights, doubt = predictor.coefficients[:-1], self._doubt.ravel()
            # The sign varies irregularly, so that every mode of the error is excited.
            fresh = tolerance / predictor.scale * math.copysign(1, math.sin(self._count**2))
            self._doubt = np.vstack([self._doubt[1:], missing * (doubt @ weights + fresh)])
            tolerance = tolerance + _DOUBT_MARGIN * predictor.scale * (abs(doubt) @ abs(weights))
            self._empty = self._empty + 1 if missing.all() else 0
            if np.abs(self._doubt).max() > 1 or self._empty > predictor.window:
                self.restart()
        self._past = np.vstack([self._past[1:], np.where(missing, expected, sample)])
        errors = sample - expected
        return errors, np.where(missing, 0, np.abs(errors) / tolerance)

    def snapshot(self) -> State:
        counts = [self._seen, self._count, self._onset, self._wait, self._empty]
        return {
            "past": self._past.copy(),
            "doubt": self._doubt.copy(),
            "blame": self._blame.copy(),
            "counts": np.array(counts),
            "episode": np.array([self._episode]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._past, self._doubt = state["past"].copy(), state["doubt"].copy()
        self._blame = state["blame"].copy()
        self._seen, self._count, self._onset, self._wait, self._empty = state["counts"].tolist()
        self._episode = int(state["episode"][0])
