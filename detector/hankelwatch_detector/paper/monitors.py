"""The paper's two monitors, which differ only in where their features and dynamics come from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.errors import DataError, TooLittleDataError
from hankelwatch_detector.paper._arrays import as_count, as_series, as_vector
from hankelwatch_detector.paper.hankel import (
    RANK_TOLERANCE,
    column_basis,
    hankel_matrix,
    heuristic_window,
)
from hankelwatch_detector.paper.structure import observability_index, observability_matrix
from hankelwatch_detector.paper.system import System

ALARM_TOLERANCE = 1e-7
"""The relative error that counts as zero: well above what the rank tolerance leaves out."""


@dataclass(frozen=True, eq=False, repr=False)
class FeatureMonitor:
    """Predicts each window of outputs from the one before, and calls any error an attack.

        w(k) = Sᵀ·y(k:k+N−1)        w(k+1) = M·w(k)        ŷ(k+1:k+N) = S·w(k+1)

    `model_based_monitor` and `data_driven_monitor` make one.
    """

    features: Array
    """S, of shape (p·N, q), with orthonormal columns."""
    dynamics: Array
    """M, of shape (q, q). Its eigenvalues are the plant's poles that show in the outputs."""
    window: int
    """N"""

    def __repr__(self) -> str:
        return f"FeatureMonitor(sensors={self.sensors}, window={self.window}, order={self.order})"

    @property
    def sensors(self) -> int:
        """p"""
        return len(self.features) // self.window

    @property
    def order(self) -> int:
        """q, the number of features."""
        return len(self.dynamics)

    def transform(self, outputs: ArrayLike) -> Array:
        """Return w(0) … w(T − N) as rows, of shape (T − N + 1, q), from outputs of shape (T, p).

        >>> data_driven_monitor(np.sin(np.arange(9))).transform(np.sin(np.arange(20))).shape
        (17, 2)
        """
        return self._windows(outputs).T @ self.features

    def predict(self, outputs: ArrayLike) -> Array:
        """Return the sample that should follow `outputs`, of which the last N rows are used.

        >>> data_driven_monitor([1, 1, 2, 3, 5, 8]).predict([13, 21, 34]).round(6)
        array([55.])
        """
        return self._advance(self._windows(outputs)[:, -1])[-self.sensors :]

    def errors(self, outputs: ArrayLike) -> Array:
        """Return ‖y(k−N+1:k) − ŷ(k−N+1:k)‖ for each sample k, of shape (T,); NaN for the first N.

        >>> data_driven_monitor([1, 2, 4], window=1).errors([3, 6, 12, 25]).round(6)
        array([nan,  0.,  0.,  1.])
        """
        windows = self._windows(outputs)
        misses = windows[:, 1:] - self._advance(windows[:, :-1])
        return np.concatenate([np.full(self.window, np.nan), np.hypot.reduce(np.abs(misses))])

    def alarms(self, outputs: ArrayLike, tolerance: float = ALARM_TOLERANCE) -> NDArray[np.bool_]:
        """Say for each sample whether its error exceeds `tolerance` × the largest output so far.

        >>> data_driven_monitor([1, 2, 4], window=1).alarms([3, 6, 12, 25])
        array([False, False, False,  True])
        """
        if not tolerance >= 0:
            raise DataError(f"tolerance must be zero or more, not {tolerance}")
        samples = as_series(outputs, "outputs", self.sensors)
        largest = np.maximum.accumulate(np.abs(samples).max(axis=1))
        return self.errors(samples) > tolerance * largest

    def _windows(self, outputs: ArrayLike) -> Array:
        return hankel_matrix(as_series(outputs, "outputs", self.sensors), self.window)

    def _advance(self, windows: Array) -> Array:
        return self.features @ (self.dynamics @ (self.features.T @ windows))


def model_based_monitor(system: System, window: int | None = None) -> FeatureMonitor:
    """Build the monitor from A and C (Theorem 2.1). The window is ν unless given.

        S = the left singular vectors of O(N)        M = (Sᵀ·O(N))·A·(Sᵀ·O(N))†

    A window shorter than ν is allowed, and in general gives false alarms.

    >>> cart = System([[1, 1], [0, 1]], [[0], [1]], [[1, 0]])
    >>> pushed = cart.simulate([0, 1], 8, attack=[0, 0, 0, 0.5])
    >>> int(model_based_monitor(cart).alarms(pushed).argmax())
    5
    """
    window = observability_index(system) if window is None else window
    observability = observability_matrix(system, window)
    features = column_basis(observability)
    to_features = features.T @ observability
    return FeatureMonitor(features, to_features @ system.A @ np.linalg.pinv(to_features), window)


def data_driven_monitor(
    outputs: ArrayLike, window: int | None = None, tolerance: float = RANK_TOLERANCE
) -> FeatureMonitor:
    """Learn the monitor from attack-free outputs y(0) … y(T), of shape (T + 1, p) (Theorem 2.4).

        S = the left singular vectors of Y(N,T)        W = [w(0) … w(T−N)]
        M = W⃗·W†                                       W⃗ = [w(1) … w(T−N+1)]

    It is exact for a window of at least ν, given N + μ samples. The window is the heuristic's N(T)
    unless given. `tolerance` is that of `numerical_rank`.

    >>> monitor = data_driven_monitor(np.cos(np.pi / 3 * np.arange(12)))
    >>> monitor
    FeatureMonitor(sensors=1, window=6, order=2)
    >>> np.sort(np.linalg.eigvals(monitor.dynamics)).round(3)
    array([0.5-0.866j, 0.5+0.866j])
    """
    samples = as_series(outputs, "outputs")
    count, sensors = samples.shape
    if window is None:
        window, needed = heuristic_window(max(count - 1, 0), sensors), sensors + 1
    else:
        needed = as_count(window, "window") + 1
    if count < needed:
        raise TooLittleDataError(
            f"the monitor needs at least {needed} samples to learn from, but there are {count}",
            needed,
        )
    windows = hankel_matrix(samples, window)
    features = column_basis(windows[:, :-1], tolerance)
    path = features.T @ windows
    return FeatureMonitor(features, path[:, 1:] @ np.linalg.pinv(path[:, :-1]), window)


class OnlineMonitor:
    """The data-driven monitor, run from the first sample with a window that grows by the heuristic.

    Sample T is judged by a monitor learned from the T samples before it, with the window N(T), and
    is then learned from, attacked or not. Without an attack the error is zero from the
    `safe_horizon` on, or from one sample later where μ sets that horizon. Every step is a new
    decomposition of all the data, so this is for experiments of some hundreds of samples.

    >>> monitor = OnlineMonitor()
    >>> monitor.run(np.sin(np.arange(1, 9))).round(2)
    array([ nan,  nan, 0.84, 1.07, 0.  , 0.  , 0.  , 0.  ])
    >>> round(monitor.step(np.sin(9) + 0.25), 6)
    0.25
    """

    def __init__(self, tolerance: float = RANK_TOLERANCE) -> None:
        self.latest: FeatureMonitor | None = None
        """The monitor that judged the newest sample."""
        self._tolerance = tolerance
        self._samples: list[Array] = []

    def step(self, sample: ArrayLike) -> float:
        """Return the prediction error for one sample of shape (p,), or NaN if it is too early."""
        seen = self._samples
        newest = as_vector(sample, "sample", len(seen[0]) if seen else None)
        window = heuristic_window(len(seen), len(newest))
        error = np.nan
        if 0 < window < len(seen):
            self.latest = data_driven_monitor(seen, window, self._tolerance)
            error = float(self.latest.errors([*seen[-window:], newest])[-1])
        seen.append(newest)
        return error

    def run(self, outputs: ArrayLike) -> Array:
        """Step through outputs of shape (T, p), and return the T errors."""
        return np.array([self.step(sample) for sample in as_series(outputs, "outputs")])
