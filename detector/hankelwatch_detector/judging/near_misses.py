"""Widens a limit that the plant keeps coming near, within a bound."""

import numpy as np

from hankelwatch_detector.arrays import Array, Mask, Singles
from hankelwatch_detector.evidence import LOUD, STEADY, STEP_TESTS
from hankelwatch_detector.judging.intake import ROUND
from hankelwatch_detector.tuning import Tuning


class NearMisses:
    """A real plant has rough seasons, in which a fixed limit is passed again and again.

    So a statistic's recent peak counts as a learned one does, if it led to no blame. It counts
    only a round later, lest the start of an attack hide the rest. The steady and range tests never
    widen, so that a lie cannot be walked out step by step, and no sensor becomes blunt.
    """

    def __init__(self, limits: Singles, tuning: Tuning) -> None:
        self._tuning, self.near = tuning, 1 / tuning.headroom
        """A ratio above this is a near miss."""
        self.state = np.zeros((3, *limits.shape), np.float32)
        """The factors on the limits, those that are due next, and this round's largest ratios."""
        self.state[0] = 1
        self._widest = np.full_like(limits, tuning.widest)
        self._widest[STEADY:LOUD] = 1
        keenest = STEP_TESTS[limits[STEP_TESTS].argmin(axis=0)], np.arange(limits.shape[1])
        room = tuning.blunt / limits[keenest]
        self._widest[keenest] = np.where(room < 1, tuning.widest, room).clip(
            1, self._widest[keenest]
        )

    @property
    def factors(self) -> Singles:
        factors: Singles = self.state[0]
        return factors

    def note(self, ratios: Array | Singles) -> None:
        """Take the ratios of the first few tests, or of all, in any shape."""
        peaks = self.state[2].reshape(-1)[: ratios.size]
        np.fmax(peaks, ratios.reshape(-1), out=peaks)

    def end_round(self, blamed: Mask) -> None:
        factors, due, peaks = self.state
        peaks *= factors * (peaks > self.near) / self.near
        self.state[1:, :, blamed] = 0
        factors *= 0.5 ** (ROUND / self._tuning.half_life)
        np.clip(np.maximum(factors, due), 1, self._widest, out=factors)
        due[:], peaks[:] = peaks, 0
