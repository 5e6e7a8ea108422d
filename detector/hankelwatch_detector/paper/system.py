"""Linear systems, and the plant of the paper's experiment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.paper._arrays import as_count, as_matrix, as_series, as_vector

EXAMPLE_STATES = 50
EXAMPLE_SENSORS = (0, 4, 16, 18, 22, 23, 24, 31, 34, 35)
"""The paper does not give its random draw. This one has the paper's observability index, 15."""
EXAMPLE_ACTUATORS = (2, 7, 19, 35, 28)
"""The fourth, which the paper attacks, drives a measured state, so that it shows at once."""


@dataclass(frozen=True, init=False, eq=False)
class System:
    """A discrete-time linear system, whose input u is the attack (equation 1).

        x(k+1) = A·x(k) + B·u(k)
        y(k)   = C·x(k) + D·u(k)

    The shapes are A (n, n), B (n, m), C (p, n) and D (p, m). D is zero unless given.

    >>> cart = System([[1, 1], [0, 1]], [[0], [1]], [[1, 0]])
    >>> cart
    System(states=2, actuators=1, sensors=1)
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def __init__(self, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None):
        a, b, c = as_matrix(A, "A"), as_matrix(B, "B"), as_matrix(C, "C")
        n, m, p = len(a), b.shape[1], len(c)
        d = np.zeros((p, m)) if D is None else as_matrix(D, "D")
        if 0 in (n, m, p):
            raise DataError("a system needs at least one state, one actuator and one sensor")
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
        for (name, shape), matrix in zip(shapes.items(), (a, b, c, d), strict=True):
            if matrix.shape != shape:
                raise DataError(f"{name} must have shape {shape}, but has shape {matrix.shape}")
            matrix.flags.writeable = False
            object.__setattr__(self, name, matrix)

    def __repr__(self) -> str:
        return f"System(states={self.states}, actuators={self.actuators}, sensors={self.sensors})"

    @property
    def states(self) -> int:
        """n"""
        return len(self.A)

    @property
    def actuators(self) -> int:
        """m"""
        return int(self.B.shape[1])

    @property
    def sensors(self) -> int:
        """p"""
        return len(self.C)

    def simulate(self, state: ArrayLike, steps: int, attack: ArrayLike | None = None) -> Array:
        """Return y(0) … y(steps − 1), of shape (steps, p), starting from x(0) = `state`.

        `attack` holds u(0), u(1), … as rows, and is zero after its last one.

        >>> cart = System([[1, 1], [0, 1]], [[0], [1]], [[1, 0]])
        >>> cart.simulate([0, 1], 5).ravel()
        array([0., 1., 2., 3., 4.])
        >>> cart.simulate([0, 1], 5, attack=[[0], [10]]).ravel()
        array([ 0.,  1.,  2., 13., 24.])
        """
        x = as_vector(state, "state", self.states)
        inputs = np.zeros((as_count(steps, "steps"), self.actuators))
        if attack is not None:
            given = as_series(attack, "attack", self.actuators)[:steps]
            inputs[: len(given)] = given
        outputs = np.empty((steps, self.sensors))
        with np.errstate(over="ignore", invalid="ignore"):
            for k, u in enumerate(inputs):
                outputs[k] = self.C @ x + self.D @ u
                x = self.A @ x + self.B @ u
        if not np.isfinite(outputs).all():
            raise DataError(f"the system is unstable and overflows within {steps} steps")
        return outputs


def example_plant(
    sensors: Sequence[int] = EXAMPLE_SENSORS, actuators: Sequence[int] = EXAMPLE_ACTUATORS
) -> System:
    """Return the plant of the paper's experiment, with sensors and actuators on the given states.

    Each of its 50 states takes the value of the next, and the last takes minus their sum, so that
    it repeats every 51 steps. States count from 0.

    >>> example_plant()
    System(states=50, actuators=5, sensors=10)
    """
    for place in (*sensors, *actuators):
        if as_count(place, "a state's number", least=0) >= EXAMPLE_STATES:
            raise DataError(f"the plant's states are 0 to {EXAMPLE_STATES - 1}: it has no {place}")
    dynamics = np.eye(EXAMPLE_STATES, k=1)
    dynamics[-1] = -1
    basis = np.eye(EXAMPLE_STATES)
    return System(dynamics, basis[:, list(actuators)], basis[list(sensors)])
