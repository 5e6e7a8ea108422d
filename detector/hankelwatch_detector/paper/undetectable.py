"""The attacks that no monitor of the outputs can see (Remark 1 and Theorem 2.6)."""

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.paper._arrays import as_count, as_series
from hankelwatch_detector.paper.hankel import RANK_TOLERANCE, column_basis
from hankelwatch_detector.paper.structure import (
    observability_index,
    observability_matrix,
    toeplitz_matrix,
)
from hankelwatch_detector.paper.system import System

TRACE_TOLERANCE = 1e-8
"""An effect on the outputs counts as none below this share of the terms that cancel in it."""


def is_undetectable(
    system: System, attack: ArrayLike, *, start: int | None = None, ends: bool = True
) -> bool:
    """Say whether the inputs `attack`, of shape (steps, m), leave outputs that pass for normal.

    By default the attack begins once the monitor is ready, and must leave no trace at all:

        C(N)·u = 0 for all N

    One that begins at an early sample `start`, below ν, need only look like another initial state:

        C(T)·u ∈ Col O(T) for all T

    The input is zero after its last row. With `ends=False` it is the beginning of a longer attack,
    and only the samples that it covers are judged.

    >>> tank = System([[1]], [[1, -1]], [[1]])  # an inflow and an outflow
    >>> is_undetectable(tank, [[2, 2]]), is_undetectable(tank, [[2, 0], [0, 2]])
    (True, False)
    """
    inputs = as_series(attack, "attack", system.actuators)
    index = observability_index(system)
    # After ν clean samples the state is known, and more of them change nothing.
    before = index if start is None else min(as_count(start, "start", least=0), index)
    inputs = np.pad(inputs, ((before, index if ends else 0), (0, 0)))
    if not inputs.any():
        return True
    effect = toeplitz_matrix(system, len(inputs))
    trace = effect @ inputs.ravel()
    if before < index:
        normal = column_basis(observability_matrix(system, len(inputs)))
        trace -= normal @ (normal.T @ trace)
    # The products C·A^k·B may themselves have cancelled, so the terms are sized without signs.
    seen = np.abs(observability_matrix(system, len(inputs))) @ np.abs(system.B)
    gains = np.vstack([np.abs(system.D), seen]).max(axis=0)
    return bool(np.abs(trace).max() <= TRACE_TOLERANCE * (np.abs(inputs) @ gains).max())


def is_left_invertible(system: System) -> bool:
    """Say whether the outputs and the initial state always determine the input.

    If so, every attack that begins once the monitor is ready is detected, if only after a delay.

    >>> is_left_invertible(System([[1]], [[1]], [[1]]))
    True
    >>> is_left_invertible(System([[1]], [[1, -1]], [[1]]))
    False
    """
    balanced, _ = _balance(system)
    _, of_input = _hiding_conditions(balanced)
    return _kernel(of_input).size == 0


def undetectable_attack(system: System) -> Array | None:
    """Return a shortest attack that never shows, or None if the system is left invertible.

    It has shape (steps, m) and a largest entry of 1, and may begin at any time, at any scale.

    >>> undetectable_attack(System([[1]], [[1, -1]], [[1]])).round(6)
    array([[1., 1.]])
    """
    if is_left_invertible(system):
        return None
    balanced, input_scale = _balance(system)
    index = observability_index(system)
    closest = []
    # A polynomial in the transfer matrix's kernel needs no degree above the number of states.
    for steps in range(1, system.states + 2):
        effect = toeplitz_matrix(balanced, steps + index)[:, : steps * system.actuators]
        candidate = np.linalg.svd(effect)[2][-1]
        trace = np.linalg.norm(effect @ candidate) / max(float(np.linalg.norm(effect)), 1)
        closest.append((float(trace), candidate.reshape(steps, -1)))
        if trace < RANK_TOLERANCE / 100:
            break
    return _normalised(min(closest, key=lambda pair: pair[0])[1] * input_scale)


def zero_dynamics_attack(system: System, steps: int, start: int = 0) -> Array | None:
    """Return the first `steps` inputs of an early attack that passes for another initial state.

    It begins at sample `start`, and must in general go on for ever to stay hidden. The result has
    shape (steps, m) and a largest entry of 1. It is None if the zero dynamics offer no such attack,
    as always when `start` is ν or later: then only `undetectable_attack` can hide.

    >>> lag = System([[0.5]], [[1]], [[0.25]], [[1]])  # it has a zero at 0.25
    >>> attack = zero_dynamics_attack(lag, 3)
    >>> attack.ravel()
    array([1.    , 0.25  , 0.0625])
    >>> is_undetectable(lag, attack, start=0, ends=False), is_undetectable(lag, attack, ends=False)
    (True, False)
    """
    steps = as_count(steps, "steps")
    if as_count(start, "start", least=0) >= observability_index(system):
        return None
    balanced, input_scale = _balance(system)
    of_state, of_input = _hiding_conditions(balanced)
    feedback = -_inverse(of_input) @ of_state
    hidden = _kernel(of_state + of_input @ feedback)

    # The changes of initial state that no sample before `start` shows, as they stand by then.
    unseen = np.eye(system.states)
    for _ in range(start):
        unseen = _span(balanced.A @ unseen @ _kernel(balanced.C @ unseen))
    offsets = unseen @ _kernel(unseen - hidden @ (hidden.T @ unseen))

    closed_loop = hidden @ hidden.T @ (balanced.A + balanced.B @ feedback)
    steering = System(closed_loop, np.zeros((system.states, 1)), feedback)
    inputs = observability_matrix(steering, min(steps, system.states)) @ offsets
    if np.linalg.norm(inputs) < TRACE_TOLERANCE:
        return None
    strongest = offsets @ np.linalg.svd(inputs)[2][0]
    return _normalised(steering.simulate(strongest, steps) * input_scale)


def _balance(system: System) -> tuple[System, Array]:
    """Rescale sensors and actuators to unit gain, so that their units do not decide a rank.

    Also return what to multiply the new system's inputs by.
    """

    def inverse_norms(main: Array, fallback: Array, axis: int) -> Array:
        norms, others = np.linalg.norm(main, axis=axis), np.linalg.norm(fallback, axis=axis)
        return 1 / np.where(norms > 0, norms, np.where(others > 0, others, 1))

    outputs = inverse_norms(system.C, system.D, axis=1)[:, None]
    inputs = inverse_norms(system.B, outputs * system.D, axis=0)
    balanced = System(system.A, system.B * inputs, outputs * system.C, outputs * system.D * inputs)
    return balanced, inputs


def _hiding_conditions(system: System) -> tuple[Array, Array]:
    """Return P and Q such that P·x + Q·u = 0 just when the outputs can be kept at zero for ever.

    This is the usual recursion for the weakly unobservable subspace.
    """
    exposed = np.zeros((0, system.states))
    while True:
        of_state = np.vstack([exposed @ system.A, system.C])
        of_input = np.vstack([exposed @ system.B, system.D])
        beyond_reach = _kernel(of_input.T).T @ of_state
        more = _span(beyond_reach.T).T
        if len(more) <= len(exposed):
            return of_state, of_input
        exposed = more


def _decompose(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, the non-zero singular values and Vᵀ of a matrix from a balanced system.

    Its natural size is 1, so that one of nothing but roundoff has no rank.
    """
    left, values, right = np.linalg.svd(matrix)
    return left, values[values > RANK_TOLERANCE * values.max(initial=1)], right


def _kernel(matrix: Array) -> Array:
    _, values, right = _decompose(matrix)
    return right[len(values) :].T


def _span(matrix: Array) -> Array:
    left, values, _ = _decompose(matrix)
    return left[:, : len(values)]


def _inverse(matrix: Array) -> Array:
    left, values, right = _decompose(matrix)
    return right[: len(values)].T / values @ left[:, : len(values)].T


def _normalised(attack: Array) -> Array:
    scaled: Array = attack / attack.flat[np.abs(attack).argmax()]
    return scaled
