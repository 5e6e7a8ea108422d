"""What the model says about the outputs: two matrices, two indices, and the horizons they give."""

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.paper._arrays import as_count, as_vector
from hankelwatch_detector.paper.hankel import RANK_TOLERANCE, column_basis
from hankelwatch_detector.paper.system import System

GENERIC_STATES = 3
"""Almost every state is as exciting as any. A few are drawn in case one is nearly not."""


def observability_matrix(system: System, window: int) -> Array:
    """Return O(N) = [C; C·A; …; C·A^(N−1)], of shape (p·N, n), for N = `window`.

    >>> cart = System([[1, 1], [0, 1]], [[0], [1]], [[1, 0]])
    >>> observability_matrix(cart, 3)
    array([[1., 0.],
           [1., 1.],
           [1., 2.]])
    """
    blocks = [system.C]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(as_count(window, "window") - 1):
            blocks.append(blocks[-1] @ system.A)
    if not np.isfinite(blocks[-1]).all():
        raise DataError(f"the system is unstable and overflows within a window of {window}")
    return np.vstack(blocks)


def toeplitz_matrix(system: System, window: int) -> Array:
    """Return C(N), of shape (p·N, m·N), which takes N inputs to their part of N outputs.

        y(0:N−1) = O(N)·x(0) + C(N)·u(0:N−1)        (equation 2)

    Its diagonal blocks are D, and those below are C·B, C·A·B and so on.

    >>> cart = System([[1, 1], [0, 1]], [[0], [1]], [[1, 0]])
    >>> toeplitz_matrix(cart, 4)
    array([[0., 0., 0., 0.],
           [0., 0., 0., 0.],
           [1., 0., 0., 0.],
           [2., 1., 0., 0.]])
    """
    p, m = system.D.shape
    response = np.vstack([system.D, observability_matrix(system, window) @ system.B])
    matrix = np.zeros((p * window, m * window))
    for k in range(window):
        matrix[p * k :, m * k : m * (k + 1)] = response[: p * (window - k)]
    return matrix


def observability_index(system: System) -> int:
    """Return ν, the shortest window N beyond which the rank of O(N) grows no more.

    >>> from hankelwatch_detector.paper import example_plant
    >>> observability_index(example_plant())
    15
    """
    return _steps_to_span(system.A.T, system.C.T)


def excitability_index(system: System, state: ArrayLike | None = None) -> int:
    """Return μ(x), the least i beyond which the rank of [x, A·x, …, A^(i−1)·x] grows no more.

    This is Definition 1, for x = `state`. Without a state it is μ, the largest over all states,
    which is the degree of the minimal polynomial of A.

    >>> modes = System(np.diag([0.5, 0.5, 0.9]), np.ones((3, 1)), np.ones((1, 3)))
    >>> excitability_index(modes), excitability_index(modes, state=[1, 1, 0])
    (2, 1)
    """
    if state is None:
        states = np.random.default_rng(0).normal(size=(GENERIC_STATES, system.states))
    else:
        states = as_vector(state, "state", system.states)[None]
    return max(_steps_to_span(system.A, x[:, None]) for x in states)


def _steps_to_span(dynamics: Array, start: Array) -> int:
    """Count the blocks of [X, A·X, A²·X, …] that add to its span.

    Each block is orthogonalised before the next is made, since powers of A soon lose their rank
    to roundoff.
    """
    basis = newest = column_basis(start)
    negligible = RANK_TOLERANCE * np.linalg.norm(dynamics, 2)
    steps = 1
    while 0 < basis.shape[1] < len(dynamics):
        block = dynamics @ newest
        for _ in range(2):
            block -= basis @ (basis.T @ block)
        left, values, _ = np.linalg.svd(block, full_matrices=False)
        newest = left[:, values > negligible]
        if newest.shape[1] == 0:
            break
        basis = np.hstack([basis, newest])
        steps += 1
    return steps


def minimum_horizon(system: System, state: ArrayLike | None = None) -> int:
    """Return ν + μ − 1, the samples after which some window reaches the rank Γ (Theorem 2.3).

    The data-driven monitor takes one sample more, ν + μ, which is the paper's safe time. With a
    `state`, μ is that of this initial state.

    >>> from hankelwatch_detector.paper import example_plant
    >>> minimum_horizon(example_plant())
    64
    """
    return observability_index(system) + excitability_index(system, state) - 1


def safe_horizon(system: System, state: ArrayLike | None = None) -> int:
    """Return the samples after which the heuristic window reaches the rank Γ (Theorem 2.5).

        max(ν·(p + 1), ⌈μ·(p + 1)/p⌉) − 1

    With a `state`, μ is that of this initial state.

    >>> from hankelwatch_detector.paper import example_plant
    >>> safe_horizon(example_plant())
    164
    """
    p = system.sensors
    for_rows = observability_index(system) * (p + 1)
    for_columns = -(-excitability_index(system, state) * (p + 1) // p)
    return max(for_rows, for_columns) - 1
