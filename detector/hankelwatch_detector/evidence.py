"""What is averaged, and over how long.

There are 3p columns of evidence: each sensor's surprise, its offset, and its noise, which is the
size of its surprise less the typical size.
"""

import numpy as np

from hankelwatch_detector.arrays import Array

SPANS = np.array([1.0, 4.0, 16.0, 64.0])
"""Time constants, in samples. Each sees changes half the size of the one before."""
LOUDEST = 3.0
"""Noise counts a surprise as at most this many deviations, so that spikes do not pass for it."""
PIECE = 16
"""Samples averaged in one matrix product, whose cost per sample grows with this."""

_HEAD = len(SPANS) + 1


def _weights() -> Array:
    """Return the map from (last averages, typical noise, samples) to each sample's averages."""
    gain = 1 / SPANS[:, None]
    rows, latest = [], np.eye(len(SPANS), _HEAD + PIECE)
    for sample in np.eye(_HEAD + PIECE)[_HEAD:]:
        sample[_HEAD - 1] = -1
        latest = (1 - gain) * latest + gain * sample
        rows.append(latest)
    return np.vstack(rows)


_WEIGHTS = _weights()
_FIRST = np.tile(_WEIGHTS[: len(SPANS), : _HEAD + 1], (2, 1))
_LAST = _WEIGHTS[-len(SPANS) :]


class Averages:
    """Exponential averages of the evidence, over every span."""

    def __init__(self, typical_noise: Array) -> None:
        self._width = width = len(typical_noise)
        self._stack = stack = np.zeros((_HEAD + 1, 3 * width))
        self._typical = stack[_HEAD - 1, 2 * width :] = typical_noise
        self.latest = stack[: len(SPANS)]
        """(spans, 3p). Write into it the averages from which to go on."""
        self._signed, self._surprises = stack[-1, : 2 * width], stack[-1, :width]
        self._noise, self._loudest = stack[-1, 2 * width :], np.full(width, LOUDEST)

    def after(self, residuals: Array) -> Array:
        """Return the (spans, 3p) averages after one more sample, in which nothing is missing.

        They come twice over, for the upper and the lower limits: that is quicker than broadcasting.
        """
        self._signed[:] = residuals
        np.minimum(np.abs(self._surprises), self._loudest, out=self._noise)
        averaged: Array = _FIRST.dot(self._stack)
        return averaged

    def over(self, residuals: Array, usual: Array | None = None) -> Array:
        """Return the (n, spans, 3p) averages after each of the next n samples.

        `usual` is the share of its typical noise that is to be expected of each surprise.
        """
        count, width = len(residuals), self._width
        noise = np.abs(residuals[:, :width])
        noise[noise > LOUDEST] = LOUDEST
        if usual is not None:
            noise += (1 - usual) * self._typical
        size = min(count, PIECE)
        pieces, rest = divmod(count, size)
        stacks = np.empty((pieces + bool(rest), _HEAD + size, 3 * width))
        stacks[:, :_HEAD] = self._stack[:_HEAD]
        for columns, values in ((slice(2 * width), residuals), (slice(2 * width, None), noise)):
            stacks[:pieces, _HEAD:, columns] = values[: count - rest].reshape(pieces, size, -1)
            if rest:
                stacks[-1, _HEAD : _HEAD + rest, columns] = values[-rest:]
                stacks[-1, _HEAD + rest :] = 0
        for stack, head in zip(stacks, stacks[1:, : len(SPANS)], strict=False):
            _LAST.dot(stack, out=head)
        averaged: Array = _WEIGHTS[: len(SPANS) * size, : _HEAD + size] @ stacks
        return averaged.reshape(-1, len(SPANS), 3 * width)[:count]
