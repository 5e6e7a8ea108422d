"""What the outputs alone can tell: the Hankel matrix, its rank, and the choice of window."""

from bisect import bisect_left
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.errors import DataError, TooLittleDataError
from hankelwatch_detector.paper._arrays import as_count, as_matrix, as_series

RANK_TOLERANCE = 1e-10
"""Singular values below this share of the largest are zero: roundoff builds up in a simulation."""


def hankel_matrix(outputs: ArrayLike, window: int) -> Array:
    """Stack every run of N = `window` samples as a column (equation 4).

                 ⎡ y(0)    y(1)  …  y(T−N) ⎤
        Y(N,T) = ⎢  ⋮       ⋮         ⋮    ⎥
                 ⎣ y(N−1)  y(N)  …  y(T−1) ⎦

    `outputs` has shape (T, p), or (T,) for one sensor. The result has shape (p·N, T − N + 1).

    >>> hankel_matrix([1, 2, 3, 4], window=2)
    array([[1., 2., 3.],
           [2., 3., 4.]])
    """
    samples = as_series(outputs, "outputs")
    if len(samples) < as_count(window, "window"):
        raise TooLittleDataError(
            f"a window of {window} needs {window} samples, but there are {len(samples)}", window
        )
    columns = len(samples) - window + 1
    return np.vstack([samples[lag : lag + columns].T for lag in range(window)])


def numerical_rank(matrix: ArrayLike, tolerance: float = RANK_TOLERANCE) -> int:
    """Count the singular values above `tolerance` times the largest.

    >>> nearly_singular = [[1, 0], [0, 1e-6]]
    >>> numerical_rank(nearly_singular), numerical_rank(nearly_singular, tolerance=1e-3)
    (2, 1)
    """
    values = np.linalg.svd(as_matrix(matrix, "matrix"), compute_uv=False)
    return _count_above(values.astype(float), tolerance)


def column_basis(matrix: Array, tolerance: float = RANK_TOLERANCE) -> Array:
    """Return the left singular vectors of the non-zero singular values: the paper's S."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, : _count_above(values, tolerance)]


def _count_above(singular_values: Array, tolerance: float) -> int:
    if not 0 <= tolerance < 1:
        raise DataError(f"tolerance is relative, and must lie from 0 to below 1, not {tolerance}")
    return int(np.sum(singular_values > tolerance * singular_values.max(initial=0)))


def hankel_information(outputs: ArrayLike, tolerance: float = RANK_TOLERANCE) -> int:
    """Return Γ, the largest rank of Y(N,T) over all windows N (equation 5).

    It is the order of the smallest system that could have given `outputs`, of shape (T, p), once T
    has reached the `minimum_horizon`; before that it is a lower bound.

    >>> steps = np.arange(40)
    >>> hankel_information(np.sin(steps) + 0.9**steps)
    3
    """
    samples = as_series(outputs, "outputs")

    @cache
    def rank(window: int) -> int:
        return numerical_rank(hankel_matrix(samples, window), tolerance)

    def has_peaked(window: int) -> bool:
        return window >= len(samples) or rank(window + 1) <= rank(window)

    # The rank is concave in the window, so the first window that gains nothing is the peak.
    beyond = 1
    while not has_peaked(beyond):
        beyond *= 2
    return rank(bisect_left(range(beyond), True, lo=1, key=has_peaked))


def heuristic_window(samples: int, sensors: int) -> int:
    """Return N = ⌊(T + 1)/(p + 1)⌋, the longest window that leaves Y(N,T) no taller than wide.

    This is Remark 2, for T = `samples` and p = `sensors`. It is 0 until there are p samples.

    >>> heuristic_window(163, 10), heuristic_window(164, 10)
    (14, 15)
    """
    return (as_count(samples, "samples", least=0) + 1) // (as_count(sensors, "sensors") + 1)


def rank_curve(outputs: ArrayLike, tolerance: float = RANK_TOLERANCE) -> NDArray[np.intp]:
    """Return the rank of Y(N(T),T) under the heuristic, indexed by T from 0 to all the samples.

    This is the paper's first figure. A rank that rests may still rise again.

    >>> rank_curve(np.sin(np.arange(1, 7))).tolist()
    [0, 1, 1, 2, 2, 2, 2]
    """
    samples = as_series(outputs, "outputs")
    ranks = np.zeros(len(samples) + 1, dtype=np.intp)
    for count in range(samples.shape[1], len(ranks)):
        window = heuristic_window(count, samples.shape[1])
        ranks[count] = numerical_rank(hankel_matrix(samples[:count], window), tolerance)
    return ranks
