"""How each sensor holds and repeats its readings when nothing is wrong."""

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Mask
from hankelwatch_detector.conditioning import held
from hankelwatch_detector.parameters import Sketch
from hankelwatch_detector.replay_memory import (
    LOOK,
    WORD,
    ReplayMemory,
    Words,
    memory_words,
    words_of,
)
from hankelwatch_detector.tuning import Tuning

_STRAIGHT = 0.01
"""Readings lie on a straight line while their increment changes by less than this share."""


class Stillness:
    """The longest run of equal readings in each part of some samples, and of equal increments.

    A historian joins its points by straight lines, and one of those may well be level.
    """

    def __init__(self, parts: int, width: int) -> None:
        self._longest = np.zeros((2, parts, width))
        self._runs, self._changes = np.zeros((2, width)), np.zeros(width)
        self._last = np.full((2, width), np.nan)

    @property
    def longest(self) -> Array:
        """(parts, p) The runs of equal readings."""
        longest: Array = self._longest[0]
        return longest

    def add(self, part: int, readings: Array) -> None:
        known = held(readings.astype(np.float32).astype(float), self._last[1])
        known = np.vstack([self._last[0], known])
        steps = np.diff(known, axis=0)
        moved = np.abs(steps[1:]) > 0
        bent = np.abs(np.diff(steps, axis=0)) > _STRAIGHT * np.abs(steps[1:])
        heard = self._runs[:, None] + np.cumsum(~np.isnan(readings), axis=0)
        runs = heard - np.maximum.accumulate((heard - 1) * [moved, bent], axis=1)
        self._longest[:, part] = np.maximum(self._longest[:, part], runs.max(axis=1))
        self._runs, self._last = runs[:, -1], known[-2:]
        self._changes += moved.sum(axis=0)

    def limits(self, tuning: Tuning) -> Array:
        """A sensor that changed fewer times than there are parts may rest for any time."""
        still, straight = np.sort(self._longest, axis=1)[:, -2]
        limits = np.maximum(tuning.still_margin * still, tuning.margin * straight).clip(WORD)
        return np.where(self._changes >= len(self.longest), limits, np.inf)


class Sketcher:
    """Keeps the bits of the last learned samples."""

    def __init__(self, sample: Array, resolution: Array) -> None:
        steps = np.nan_to_num(np.diff(sample, axis=0))
        steps = np.sign(steps) * np.sqrt(np.abs(steps))
        agreement = (steps[1:] * steps[:-1]).sum(axis=0) / (np.square(steps).sum(axis=0) + 1e-30)
        # The rounding of a smooth signal makes patterns, so a bit takes more than one last digit.
        self._coding = np.array([agreement.clip(0, 1), 1.25 * resolution + 1e-5])
        self._rest = np.full((2, sample.shape[1]), np.nan, np.float32)
        self._words: Words = np.zeros((0, sample.shape[1]), np.uint16)

    def add(self, readings: Array) -> None:
        rows = np.vstack([self._rest, readings.astype(np.float32)])
        used = (len(rows) - 2) // WORD * WORD
        words = words_of(rows[: used + 2], self._coding)
        self._words = np.vstack([self._words, words])[-memory_words(rows.shape[1]) :]
        self._rest = rows[used:]

    def sketch(self, watched: Mask, landmarks: NDArray[np.uint32]) -> Sketch:
        chance = chance_of(self._words, watched)
        return Sketch(self._words.copy(), self._coding, chance, landmarks)


def chance_of(words: Words, watched: Mask) -> Array:
    """Search some words for replays of themselves, and return the most evidence found.

    A sensor that repeats itself at length is no longer searched.
    """
    watched, chance = watched.copy(), np.zeros(len(watched) + 1)
    memory = ReplayMemory(words[:0], watched)
    for start in range(0, len(words) - 1, LOOK // WORD):
        memory.add(words[start : start + LOOK // WORD])
        for match in memory.search([], learned=False):
            chance[match.sensor] = max(chance[match.sensor], match.evidence)
            if match.evidence > 100:
                watched[match.sensor] = False
            else:
                chance[-1] = max(chance[-1], match.together)
    return np.where(np.append(watched, True), chance, np.inf)
