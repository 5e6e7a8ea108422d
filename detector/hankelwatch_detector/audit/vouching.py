"""How well sensors vouch for each other: what the rest can tell of one without hearing from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.paper import hankel_matrix

VOUCHED = 0.2
"""The share of a sensor's variance that others must explain. With less, a forgery fits as well."""
MAX_GROUP = 4
"""The largest group looked for. An attacker who holds more than this holds the plant."""
REACHES = (0, 1, 4)
"""How many samples either side the other sensors are heard for. The model's window is tried too."""
RIDGES = (1e-9, 1e-4, 1e-2, 1e-1, 1.0)
"""Shrinkages tried, from exact data to mostly noise."""
MAX_FEATURES = 500
"""The most readings in one window, which bounds the cost."""
FOLDS = 5
"""Contiguous blocks, each told from a fit to the rest, so that chance likeness earns nothing."""
RESOLVED = 1e-6
"""Unexplained shares below this are all as good as none."""
WITNESS = 0.1
"""A further witness is listed if it explains this share of what is still unexplained."""
MAX_WITNESSES = 3
"""More would not fit on a line, nor tell a reader more."""


@dataclass(frozen=True)
class _Fold:
    precision: Array
    """The inverse covariance of the windows outside the fold."""
    pulls: Array
    """The summed outer products of precision × window inside it."""
    squares: Array
    """The summed squares of each place in the window, inside it."""


class Vouching:
    """Regressions of any few sensors on all the others, from standardised (T, p) samples.

    With P the inverse covariance of the stacked windows z, what the others leave unexplained of a
    group G is P[G,G]⁻¹·(P·z)[G]. One inverse therefore serves every group.
    """

    def __init__(self, samples: Array, model_window: int) -> None:
        self._sensors = samples.shape[1]
        longest = max(1, min(MAX_FEATURES // self._sensors, len(samples) // FOLDS))
        best = np.inf
        for window in sorted({min(2 * reach + 1, longest) for reach in (*REACHES, model_window)}):
            parts = np.array_split(hankel_matrix(samples, window).T, FOLDS)
            spectra = [_spectrum(parts, held_out) for held_out in range(FOLDS)]
            for ridge in RIDGES:
                folds = [_fold(*spectrum, ridge) for spectrum in spectra]
                left = [self._unexplained(folds, [i])[0] for i in range(self._sensors)]
                loss = np.log(np.clip(left, RESOLVED, None)).mean()
                if loss < best:
                    best, self._folds = loss, folds
        windows = hankel_matrix(samples, len(self._folds[0].precision) // self._sensors)
        self._covariance = windows @ windows.T / windows.shape[1]

    def explained(self, group: Sequence[int]) -> Array:
        """Return the share of each member's variance that the sensors outside the group explain."""
        return np.clip(1 - self._unexplained(self._folds, group), 0, 1)

    def witnesses(self, sensor: int, group: Sequence[int] = ()) -> list[int]:
        """Return a few sensors outside the group that tell this one, best first.

        Each is the one that explains most of what those before it left. The weights of the full
        regression would not do: near copies of each other get huge ones that cancel.
        """
        rows, middle = self._rows(self._folds, [sensor, *group])
        target, left = rows[middle[0]], self._covariance.copy()
        chosen: list[int] = []
        while len(set(chosen)) < MAX_WITNESSES and left[target, target] > RESOLVED:
            gains = left[target] ** 2 / np.maximum(left.diagonal(), RESOLVED)
            gains[rows] = 0
            best = int(gains.argmax())
            if gains[best] <= (WITNESS * left[target, target] if chosen else 0):
                break
            chosen.append(best % self._sensors)
            left -= np.outer(left[best], left[best] / max(left[best, best], RESOLVED))
        return list(dict.fromkeys(chosen))

    def closed_groups(self, candidates: Sequence[int]) -> list[tuple[int, ...]]:
        """Return small groups of candidates that vouch for each other, and have no other witness.

        Each grows from one sensor, by taking in the main witness of its best vouched member.
        """
        found = set()
        for seed in candidates:
            group = [seed]
            while (shares := self.explained(group)).max() >= VOUCHED:
                outside = self.witnesses(group[int(shares.argmax())], group)
                if len(group) == MAX_GROUP or not outside or outside[0] not in candidates:
                    break
                group.append(outside[0])
            else:
                if len(group) > 1:
                    found.add(frozenset(group))
        least = [group for group in found if not any(other < group for other in found)]
        return sorted(tuple(sorted(group)) for group in least)

    def _rows(self, folds: list[_Fold], group: Sequence[int]) -> tuple[list[int], list[int]]:
        """Return the group's places in a window, and which of those are the middle sample's."""
        window = len(folds[0].precision) // self._sensors
        rows = [lag * self._sensors + member for member, lag in product(group, range(window))]
        return rows, list(range(window // 2, len(rows), window))

    def _unexplained(self, folds: list[_Fold], group: Sequence[int]) -> Array:
        rows, middle = self._rows(folds, group)
        block = np.ix_(rows, rows)
        undo = np.linalg.inv([fold.precision[block] for fold in folds])[:, middle]
        pulls = np.array([fold.pulls[block] for fold in folds])
        left: Array = np.sum(undo @ pulls * undo, axis=2).sum(axis=0)
        # Not the whole variance: the middle of a window never holds the first or last samples.
        whole: Array = np.sum([fold.squares[rows] for fold in folds], axis=0)[middle]
        return np.divide(left, whole, out=np.ones(len(left)), where=whole > 0)


def _spectrum(parts: list[Array], held_out: int) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and vectors of the other parts, and then this part."""
    rest = np.concatenate(parts[:held_out] + parts[held_out + 1 :])
    values, vectors = np.linalg.eigh(rest.T @ rest / len(rest))
    return np.maximum(values, 0), vectors, parts[held_out]


def _fold(values: Array, vectors: Array, held_out: Array, ridge: float) -> _Fold:
    precision = vectors / (values + ridge) @ vectors.T
    pulled = held_out @ precision
    return _Fold(precision, pulled.T @ pulled, np.sum(held_out**2, axis=0))
