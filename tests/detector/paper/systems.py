"""Random systems of every awkward kind, each with facts that are known from how it was built."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import block_diag

from hankelwatch_detector.paper import System

KINDS = (
    "plain",
    "unobservable",
    "poorly excited",
    "repeated modes",
    "unstable",
    "not left invertible",
    "feedthrough",
    "delays",
)
EXAMPLES = 5


@dataclass(frozen=True)
class Case:
    system: System
    state: np.ndarray
    information: int
    """The modes that are both excited and seen."""
    left_invertible: bool
    rng: np.random.Generator

    def outputs(self, steps, attack=None, start=0):
        inputs = None if attack is None else np.pad(attack, ((start, 0), (0, 0)))
        return self.system.simulate(self.state, steps, inputs)


def rotation(radius, angle):
    return radius * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def draw(kind, seed):
    """Poles lie apart and near the unit circle, so that every rank is plain in floating point."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    pairs, p = int(rng.integers(2, 5)), int(rng.integers(1, 4))
    n = 2 * pairs
    m = p + 1 if kind == "not left invertible" else int(rng.integers(1, min(p, 2) + 1))
    angles = rng.permutation((np.arange(pairs) + rng.uniform(0.3, 0.7, pairs)) * np.pi / pairs)
    radii = rng.uniform(1.01, 1.06, pairs) if kind == "unstable" else rng.uniform(0.9, 1, pairs)
    blocks = [rotation(radius, angle) for radius, angle in zip(radii, angles, strict=True)]
    if kind == "repeated modes":
        blocks[-1] = blocks[0]
    a = block_diag(*blocks)
    b, c, state = rng.normal(size=(n, m)), rng.normal(size=(p, n)), rng.normal(size=n)
    d = rng.normal(size=(p, m)) if kind == "feedthrough" else np.zeros((p, m))
    if kind == "unobservable":
        a[-2:, :-2] = rng.normal(size=(2, n - 2))
        c[:, -2:] = 0
    if kind == "poorly excited":
        state[-2:] = 0
    if kind == "delays":
        # A line of delays behind one actuator: poles at zero, and a late response.
        a[-2:, -2:], a[:-2, -2], b = np.eye(2, k=1), rng.normal(size=n - 2), np.eye(n)[:, -1:]
        c[:, -2:], d = 0, d[:, :1]
    lost = 2 * (kind in ("unobservable", "poorly excited", "repeated modes"))
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    system = System(turn @ a @ turn.T, turn @ b, c @ turn.T, d)
    return Case(system, turn @ state, n - lost, kind != "not left invertible", rng)


def for_random_systems(test):
    """Run `test(case)` on seeded draws of each kind of system."""

    @pytest.mark.parametrize("kind", KINDS)
    def run(kind):
        for seed in range(EXAMPLES):
            try:
                test(draw(kind, seed))
            except AssertionError as error:
                error.add_note(f"The system is draw({kind!r}, {seed}).")
                raise

    run.__doc__ = test.__doc__
    return run


def first(flags):
    """Return the index of the first true flag, or None."""
    return int(np.argmax(flags)) if np.any(flags) else None
