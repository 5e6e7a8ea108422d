"""The order and the modes of a plant, from the feature dynamics of its outputs."""

from dataclasses import dataclass

import numpy as np

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.exact import fit_exact
from hankelwatch_detector.paper import hankel_matrix
from hankelwatch_detector.paper.hankel import RANK_TOLERANCE, column_basis

LEAST_FEATURES = 16
"""The fewest readings in a window, so that a plant with few sensors can still show many modes."""
MAX_FEATURES = 400
"""The most readings in a window, which bounds the cost."""
SAMPLES_PER_FEATURE = 12
"""With fewer, chance correlations between past and future drown the real ones."""
CHANCE_MARGIN = 1.2
"""How far a correlation must stand above the largest that chance gives."""
NEGLIGIBLE = 1e-6
"""Directions this much weaker than the strongest are duplicated sensors, or rounding."""
RINGING = 0.25
"""A mode is said to oscillate if it lasts this share of a period. Noise splits close poles."""


@dataclass(frozen=True)
class Mode:
    """One way in which the plant moves by itself. Times are in samples."""

    time_constant: float | None
    """The time in which it falls to 37%. None if it grows, or outlasts the data."""
    period: float | None
    """None if it does not oscillate."""


def find_modes(samples: Array, window: int) -> tuple[int, tuple[Mode, ...]]:
    """Return the order and the modes, slowest first, of standardised (T, p) samples.

    The order counts the features that carry information from the past to the future; an
    oscillation takes two. The modes are the eigenvalues of their dynamics, M = W⃗·W†.
    """
    path = _exact_features(samples)
    if path is None:
        path = _predictive_features(samples, window)
    before, after = path[:-1] - path[:-1].mean(axis=0), path[1:] - path[1:].mean(axis=0)
    poles = np.linalg.eigvals(np.linalg.lstsq(before, after, rcond=None)[0])
    modes = [_mode(pole, len(samples)) for pole in poles if pole.imag >= 0]
    modes.sort(key=lambda mode: (-(mode.time_constant or np.inf), -(mode.period or np.inf)))
    return len(poles), tuple(modes)


def _mode(pole: complex, length: int) -> Mode:
    decay = -np.log(max(abs(pole), NEGLIGIBLE))
    turns = abs(np.angle(pole)) / (2 * np.pi)
    rings = turns > RINGING * decay and turns * length > 1
    return Mode(
        float(1 / decay) if decay * length > 1 else None, float(1 / turns) if rings else None
    )


def _windows(samples: Array, window: int) -> Array:
    rows = hankel_matrix(samples, window).T
    rows -= rows.mean(axis=0)
    return rows


def _exact_features(samples: Array) -> Array | None:
    """Without noise, every direction of the Hankel matrix that is more than rounding counts."""
    exact = fit_exact(samples)
    if exact is None:
        return None
    return column_basis(_windows(samples, exact.window), max(RANK_TOLERANCE, exact.rounding.max()))


def _predictive_features(samples: Array, window: int) -> Array:
    """Keep the directions of the past that correlate with the future beyond chance."""
    count, sensors = samples.shape
    kept = min(count // SAMPLES_PER_FEATURE, MAX_FEATURES)
    window = max(1, min(max(window, -(-LEAST_FEATURES // sensors)), kept // sensors))
    windows = _windows(samples, window)
    past = column_basis(windows[:-window], NEGLIGIBLE)[:, :kept]
    future = column_basis(windows[window:], NEGLIGIBLE)[:, :kept]
    directions, correlations, _ = np.linalg.svd(past.T @ future, full_matrices=False)
    # The edge of Wachter's law, for the canonical correlations of unrelated data.
    share = past.shape[1] / len(past)
    chance = 2 * np.sqrt(share * (1 - share))
    features: Array = past @ directions[:, correlations > CHANCE_MARGIN * chance]
    return features
