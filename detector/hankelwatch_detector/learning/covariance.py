"""The covariance of the Hankel matrix, cross-validated over contiguous folds."""

from collections.abc import Iterator

import numpy as np

from hankelwatch_detector.arrays import Array, Index
from hankelwatch_detector.errors import TooLittleDataError
from hankelwatch_detector.learning.recordings import Stream, samples_needed
from hankelwatch_detector.predictor import residual_filter

FOLDS = 5
"""Limits set on fitted samples are far too tight, so each fifth is predicted from the rest."""
WINDOWS = (2, 3, 4, 6, 8)
"""The lengths tried. A longer window would keep an attack in view long after its end."""
MAX_PAST = 400
"""The most past readings in a window of more than one sample, which bounds the cost."""
SAMPLES_PER_READING = 3
"""A window is tried only with this many samples for each of its past readings."""
WINDOW_PRICE = 0.01
"""Each further sample in the window must cut the errors' variance by this share."""
NOISE_FLOOR = 0.003
"""No reading is trusted to better than this many deviations: duplicates may come to differ."""
ENOUGH_COMPLETE = 0.3
"""With a smaller share of complete windows than this, missing readings are interpolated."""


class Folds:
    """The windows of a stream, at the length that predicts unseen samples best."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._width = width = len(stream.centre)
        longest = _longest_window(stream)
        self.ends = stream.ends(longest)
        self._parts = np.array_split(self.ends, FOLDS)
        self._sums, self._grams = zip(
            *(self._moments(p, longest) for p in self._parts), strict=True
        )
        tried = [window for window in WINDOWS if window <= longest] or [longest]
        self.window = min(tried, key=lambda w: self._loss(w) / width + WINDOW_PRICE * w)
        self.centre = self._covariance(self.window, None)[0][:width]

    def precision(self, wander: Array, without: int | None = None) -> Array:
        """Return the inverse covariance, if each sensor's level may move by `wander` deviations.

        A level that may move says little, so the predictor relies on that sensor's changes.
        """
        _, covariance = self._covariance(self.window, without)
        steady = np.ones((self.window + 1, self.window + 1))
        precision = np.linalg.inv(covariance + np.kron(steady, np.diag(wander**2)))
        return (precision + precision.T) / 2

    def held_out(self, wander: Array) -> "HeldOut":
        """Return the residuals of each fold under the predictor that the others give."""
        means = [self._covariance(self.window, fold)[0] for fold in range(FOLDS)]
        filters = [residual_filter(self.precision(wander, k), self._width) for k in range(FOLDS)]
        return HeldOut(
            self._stream, self.window, list(zip(self._parts, means, filters, strict=True))
        )

    def _moments(self, ends: Index, window: int) -> tuple[Array, Array]:
        size = (window + 1) * self._width
        total, gram = np.zeros(size), np.zeros((size, size))
        for windows in self._stream.windows(ends, window):
            total += windows.sum(axis=0)
            gram += windows.T @ windows
        return total, gram

    def _covariance(self, window: int, without: int | None) -> tuple[Array, Array]:
        size = (window + 1) * self._width
        used = [fold for fold in range(FOLDS) if fold != without]
        count = sum(len(self._parts[fold]) for fold in used)
        mean = np.sum([self._sums[fold][-size:] for fold in used], axis=0) / count
        moment = sum(self._grams[fold][-size:, -size:] for fold in used) / count
        # Each sensor has one centre, wherever in the window its reading stands.
        centre = np.tile(mean.reshape(-1, self._width).mean(axis=0), window + 1)
        moment += np.outer(mean - centre, mean - centre) - np.outer(mean, mean)
        return centre, moment + NOISE_FLOOR**2 * np.eye(size)

    def _loss(self, window: int) -> float:
        """Return the log-determinant of the covariance of the held-out prediction errors."""
        past, identity = window * self._width, np.eye(self._width)
        errors = NOISE_FLOOR**2 * identity
        for fold, gram in enumerate(self._grams):
            _, covariance = self._covariance(window, fold)
            weights = np.linalg.solve(covariance[:past, :past], covariance[:past, past:])
            error = np.vstack([-weights, identity])
            errors = errors + error.T @ gram[-len(error) :, -len(error) :] @ error / len(self.ends)
        return float(np.linalg.slogdet(errors)[1])


class HeldOut:
    """Residuals in the order of time, (n, 2p) at a time. They are computed anew on each pass."""

    def __init__(
        self, stream: Stream, window: int, folds: list[tuple[Index, Array, Array]]
    ) -> None:
        self._stream, self._window, self._folds = stream, window, folds
        self.count = sum(len(ends) for ends, _, _ in folds)

    def __iter__(self) -> Iterator[Array]:
        for ends, mean, weights in self._folds:
            for windows in self._stream.windows(ends, self._window):
                yield (windows - mean) @ weights


def _longest_window(stream: Stream) -> int:
    """Return the longest window for which there are enough complete ones."""
    width = len(stream.centre)
    heard = int((~np.isnan(stream.values).all(axis=1)).sum())
    least = samples_needed(width)
    if len(stream.ends(WINDOWS[0])) < max(ENOUGH_COMPLETE * heard, least - 2 * WINDOWS[0]):
        stream.fill_holes()
    shortest = len(stream.ends(1))
    if 4 * shortest < 3 * least:
        raise TooLittleDataError(
            f"only {shortest} samples come straight after another, and {least} are needed: "
            "learn from longer recordings with fewer gaps, or at a longer period",
            least,
        )
    for window in WINDOWS[::-1]:
        count, past = len(stream.ends(window)), window * width
        if past <= MAX_PAST and count > max(SAMPLES_PER_READING * past, shortest / 2):
            return window
    return 1
