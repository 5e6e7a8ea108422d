"""The Hankel predictor, and its two residuals for each sensor.

With Λ the inverse covariance of the columns w of the Hankel matrix, the best estimate of an error
of shape g in a window is gᵀΛw / gᵀΛg. Two shapes are asked about, for each sensor:

- its *surprise*: an error in the present reading alone. This is the paper's prediction error,
  less what the other sensors' errors explain;
- its *offset*: one error in all its readings in the window. The prediction follows a steady lie,
  and the surprise fades, but the offset stays.
"""

import numpy as np

from hankelwatch_detector.arrays import Array, Index, Mask
from hankelwatch_detector.baseline import Baseline

_PATTERNS_KEPT = 10
"""Patterns of missing readings to remember: enough for one hole to pass through a window."""
_CAUTION = 0.7
"""With readings missing, surprises are scaled up only this far: no limit was learned for them."""
_LEAST_KEPT = 0.01
"""A surprise of which less remains than this is not scaled up any further."""


def residual_filter(precision: Array, width: int) -> Array:
    """Return the (d, 2p) matrix that turns a window into its surprises and offsets."""
    present = precision[:, -width:]
    steady = precision.reshape(len(precision), -1, width).sum(axis=1)
    weight = steady.reshape(-1, width, width).sum(axis=0).diagonal()
    return np.hstack([present / present[-width:].diagonal(), steady / weight])


def hankel(rows: Array, window: int) -> Array:
    """Return every run of `window` + 1 rows, laid out as one row. The rows must be contiguous."""
    shape = (len(rows) - window, (window + 1) * rows.shape[1])
    return np.ndarray(shape, float, rows, 0, (rows[0].nbytes, rows.itemsize))


class Predictor:
    """Turns readings, less their centres, into residuals of unit size."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline = baseline
        self._window, self._width = baseline.window, len(baseline.centre)
        self._scales = np.tile(baseline.scale, self._window + 1)[:, None]
        unit = np.tile(baseline.judged, 2) / baseline.spread
        self._filter = residual_filter(baseline.precision, self._width) * unit / self._scales
        self._patterns: dict[bytes, tuple[Index, Array, Array, Array]] = {}

    def residual(self, window: Array) -> Array:
        """Return the (2p,) residuals of one window in which nothing is missing."""
        residuals: Array = window.dot(self._filter)
        return residuals

    def residuals(self, rows: Array) -> Array:
        """Return (n, 2p) residuals for n + window rows in which nothing is missing."""
        residuals: Array = np.dot(hankel(rows, self._window), self._filter)
        return residuals

    def residuals_despite_holes(self, rows: Array) -> tuple[Array, Array, Mask]:
        """Return the residuals, the usual size of their surprises, and which rows have any.

        A missing reading is given its likeliest value in each window. That can only shrink a
        residual, so a hole is never evidence.
        """
        window, missing = self._window, np.isnan(rows)
        heard = np.cumsum(~missing.all(axis=1))
        past = heard[window - 1 : -1] - np.append(0, heard[: -window - 1])
        valid = (2 * past > window) & (~missing[window:] & self._baseline.judged).any(axis=1)
        windows = hankel(rows, window)
        holes = np.isnan(windows)
        windows = np.where(holes, 0, windows)
        residuals = windows @ self._filter
        usual = np.ones((len(windows), self._width))
        groups: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(valid & holes.any(axis=1)).tolist():
            groups.setdefault(holes[row].tobytes(), []).append(row)
        for pattern, group in groups.items():
            columns, fill, gain, usual[group] = self._patterns.get(pattern) or self._solve(pattern)
            residuals[group] += windows[group] @ fill @ self._filter[columns]
            residuals[group, : self._width] *= gain
        residuals[~valid] = 0
        return residuals, usual, valid

    def _solve(self, pattern: bytes) -> tuple[Index, Array, Array, Array]:
        precision, width = self._baseline.precision, self._width
        columns = np.flatnonzero(np.frombuffer(pattern, dtype=bool))
        rows = precision[columns]
        weights = np.linalg.solve(rows[:, columns], rows)
        lost = (
            np.sum(rows[:, -width:] * weights[:, -width:], axis=0) / precision.diagonal()[-width:]
        )
        kept = np.sqrt(np.maximum(1 - lost, 0))
        gain = np.maximum(1, _CAUTION / np.maximum(kept, _LEAST_KEPT))
        fill = -weights.T / self._scales * self._scales[columns].T
        if len(self._patterns) >= _PATTERNS_KEPT:
            del self._patterns[next(iter(self._patterns))]
        self._patterns[pattern] = columns, fill, gain, kept * gain
        return self._patterns[pattern]
