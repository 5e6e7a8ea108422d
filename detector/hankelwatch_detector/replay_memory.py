"""Finds stretches of readings that were heard before, even under noise or with some left out.

One bit is kept of each reading: whether it rose by more than its momentum predicts. Process noise
makes those bits nearly random, so they never recur at length by themselves. The search is that of
BLAST (Altschul et al., 1990): look up short words exactly, and align the few that have like
neighbours. The evidence is a log-likelihood ratio in bits, between a noisy copy of the memory and
a Markov chain fitted to the recent bits themselves, so that a regular pattern proves nothing.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array, Index, Mask, Singles

Words = NDArray[np.uint16]

WORD = 16
LOOK = 2 * WORD
"""Samples between two searches."""
SPAN = 16 * WORD
"""Samples that are aligned."""
MEMORY_BITS = 1 << 18
"""Readings remembered of the learning data, and as many again of the stream..."""
LEAST_MEMORY = 8192
"""...but at least this many samples of each."""

_SLIPS = 24
"""Samples that may have been left out of a span."""
_SLIP_COST = 5.0
"""In bits: about what it takes to say where one sample in twenty was left out."""
_AHEAD = 3
"""Samples that may have been left out since a seed."""
_FLIPS = np.array([[0.03], [0.2]])
"""The shares of bits that a faint noise and a loud one change."""
_KEPT, _FLIPPED = np.log2(1 - _FLIPS), np.log2(_FLIPS / (1 - _FLIPS))
_PROMISING = 12.0
"""The bits of evidence from one sensor at which the others are tested too."""
_GATE = 11
"""The most bits in which the three words before a seed may differ. Chance gives 18 ± 2."""
_TOGETHER = 8
"""Sensors that are tested for a replay of the whole plant."""
_ORDER = 3
"""Bits of context in the Markov chain."""
_DEAREST = 1.5
"""The most that one bit can prove. Rare ones, such as a slow sensor's updates, keep time."""
_CYCLES = np.arange(2, 49)[:, None] + np.arange(SPAN)
"""Lags at which bits that repeat are a cycle of the plant's own."""

_ONES = np.unpackbits(np.arange(1 << WORD, dtype=np.uint16).view(np.uint8)).reshape(-1, WORD)
_ONES = _ONES.sum(axis=1, dtype=np.uint8)
_VARIED = (_ONES > 2) & (_ONES < WORD - 2)
_SHIFTS = np.arange(WORD - 1, -1, -1, dtype=np.uint32)[:, None]
_BACK = np.arange(1, 4)[:, None]
_BACK_SHIFTED = WORD * _BACK[:, None] - np.arange(4)[:, None]


class Match(NamedTuple):
    """A stretch of memory that the newest samples resemble."""

    sensor: int
    place: int
    """The bit of memory that follows the newest sample."""
    evidence: float
    together: float
    """The evidence that other sensors repeat the same stretch too."""
    length: int


def memory_words(width: int) -> int:
    """Return how many words of each sensor are remembered."""
    return max(MEMORY_BITS // width, LEAST_MEMORY) // LOOK * 2


def words_of(rows: Array | Singles, coding: Iterable[Array | Singles]) -> Words:
    """Return the (k, p) words of 2 + 16k standardised rows. The newest bit is the lowest."""
    steps = rows[1:] - rows[:-1]
    share, margin = coding
    bits = steps[1:] > share * steps[:-1] + margin
    return np.packbits(bits.T.copy()).view(">u2").reshape(rows.shape[1], -1).T.astype(np.uint16)


def landmarks_of(rows: Array) -> NDArray[np.uint32]:
    """Return a hash of each row of readings."""
    bits = np.nan_to_num(rows).clip(-1e30, 1e30).astype(np.float32).view(np.uint32)
    factors = np.arange(1, 2 * rows.shape[1], 2, dtype=np.uint32) * np.uint32(0x9E3779B1)
    hashes: NDArray[np.uint32] = ((bits ^ bits >> 15) * factors).sum(axis=1, dtype=np.uint32)
    return hashes


class ReplayMemory:
    """The words of the learning data, and then a ring of the stream's own."""

    def __init__(self, learned: Words, watched: Mask) -> None:
        width = len(watched)
        self._watched, self._fixed = watched, len(learned)
        # Each sensor's words are salted, so that one table of seeds serves them all.
        self._salt = (np.arange(width) * 0x9E37).astype(np.uint16)
        self._owners = np.arange(1, width + 1, dtype=np.min_scalar_type(width))
        self._words = np.tile(self._salt, (len(learned) + memory_words(width), 1))
        self._words[: self._fixed] ^= learned
        self.ring = self._words[self._fixed :]
        self.recent: Words = np.zeros((SPAN // WORD, width), np.uint16)
        self.written = 0
        """Words that the ring has been given."""

    def add(self, words: Words) -> None:
        """Take the words of one look. They enter the ring later, lest they match themselves."""
        start = self.written % len(self.ring)
        self.ring[start : start + 2] = self.recent[-4:-2] ^ self._salt
        self.written += 2
        self.recent = np.concatenate([self.recent[2:], words])

    def search(self, follow: list[Match], learned: bool) -> list[Match]:
        """Return the best new match, and those that go on from earlier ones."""
        leads = {match.sensor: match.place + LOOK for match in follow}
        if seed := self._seed(0 if learned else self._fixed, list(leads)):
            leads[seed[0]] = seed[1]
        matches = (self._align(*lead) for lead in leads.items() if not self._is_seam(lead[1]))
        return [match for match in matches if match]

    def _is_seam(self, place: int) -> bool:
        """Say whether the span before `place` holds the newest words, which match themselves."""
        past_newest = (place // WORD - self._fixed - self.written) % len(self.ring)
        return place // WORD >= self._fixed and 0 < past_newest <= SPAN // WORD

    def _seed(self, first: int, followed: list[int]) -> tuple[int, int] | None:
        """Return the sensor and the place of the likeliest recurrence of a recent word."""
        width = len(self._salt)
        recent = self.recent[-6:, None].astype(np.uint32)
        sliding = (
            ((recent[:-1] << WORD | recent[1:]) >> _SHIFTS).astype(np.uint16).reshape(-1, width)
        )
        seeds = sliding[-LOOK:]
        wanted = _VARIED.take(seeds) & self._watched
        if followed:
            wanted[:, followed] = False
        chosen = wanted.ravel().nonzero()[0]
        # The table gives a salted word's sensor, counted from 1.
        keys, owners = seeds ^ self._salt, np.zeros(1 << WORD, self._owners.dtype)
        owners[keys.take(chosen).astype(np.intp)] = chosen % width + 1
        memory = self._words[first : self._fixed + self.written]
        hits = (owners.take(memory[3:]) == self._owners).ravel().nonzero()[0] + 3 * width
        sensors = hits % width
        numbers = (keys.take(sensors, axis=1) == memory.take(hits)).argmax(axis=0) * width + sensors
        # A word that recurs all through the memory is one of the sensor's habits.
        rare = np.bincount(numbers).take(numbers) <= 2
        hits, numbers = hits[rare], numbers[rare]
        if not len(hits):
            return None
        before = memory.take(hits - width * _BACK) ^ self._salt.take(hits % width)
        ours = sliding.take(numbers + width * (len(sliding) - LOOK - _BACK_SHIFTED))
        differences = _ONES.take(before[:, None] ^ ours).min(axis=1).sum(axis=0)
        if differences[best := differences.argmin()] > _GATE:
            return None
        word, sensor = divmod(int(hits[best]), width)
        return sensor, WORD * (first + word + 1) + LOOK - 1 - int(numbers[best]) // width

    def _align(self, sensor: int, place: int) -> Match | None:
        """Align one sensor's recent bits with the memory before `place`, newest first."""
        length = SPAN + _SLIPS + _AHEAD
        theirs, ours = (
            self._recall([sensor], place + _AHEAD, length)[0],
            _bits(self.recent[:, [sensor]]),
        )
        newest = ours[0, :WORD]
        errors = [np.count_nonzero(theirs[k : k + WORD] != newest) for k in range(_AHEAD, -1, -1)]
        ahead = errors.index(min(errors))
        place, theirs = place + ahead, theirs[_AHEAD - ahead :]
        gains = _surprise(ours) + _KEPT
        best = totals = np.cumsum(gains + _FLIPPED * (theirs[:SPAN] != ours), axis=1)
        # Dynamic programming over the number of samples left out, for as long as it pays.
        for slips in range(1, _SLIPS):
            sums = np.cumsum(gains + _FLIPPED * (theirs[slips : slips + SPAN] != ours), axis=1)
            best = sums + (np.maximum.accumulate(best - sums, axis=1) - _SLIP_COST)
            if best.max() < totals.max() - _SLIP_COST:
                break
            totals = np.maximum(totals, best)
        evidence, length = float(totals.max()), int(totals.max(axis=0).argmax())
        if evidence < _PROMISING or totals[:, LOOK - 1].max() < -2:
            return None
        earlier = np.append(ours, theirs[SPAN:]).take(_CYCLES[:, : length + 1], mode="wrap")
        wrong = np.count_nonzero(earlier != ours[:, : length + 1], axis=1).min()
        cycle = (gains[:, : length + 1].sum(axis=1) + _FLIPPED[:, 0] * wrong).max()
        if cycle > evidence / 4:
            return None
        return Match(sensor, place, evidence, self._together(sensor, place), length)

    def _together(self, sensor: int, place: int) -> float:
        """Return the evidence that some of the other sensors repeat the same stretch."""
        others = np.flatnonzero(self._watched)
        others = others[others != sensor][:: max(1, len(others) // _TOGETHER)][:_TOGETHER]
        if not len(others):
            return 0.0
        ours = _bits(self.recent[:, others])
        wrong = np.count_nonzero(self._recall(others, place, SPAN) != ours, axis=0)
        gains = _surprise(ours).sum(axis=0) + len(others) * _KEPT + _FLIPPED * wrong
        totals = np.cumsum(gains, axis=1)
        return float(totals.max()) if totals[:, LOOK - 1].max() > 0 else 0.0

    def _recall(self, sensors: list[int] | Index, place: int, count: int) -> NDArray[np.uint8]:
        """Return these sensors' `count` bits before `place`, newest first."""
        last = -(-place // WORD)
        rows = np.arange(last - count // WORD - 2, last) % len(self._words)
        bits = _bits(self._words[rows[:, None], sensors] ^ self._salt[sensors])
        return bits[:, WORD * last - place :][:, :count]


def _bits(words: Words) -> NDArray[np.uint8]:
    """Return the (k, n) bits of (n / 16, k) words, newest first."""
    flipped = np.ascontiguousarray(words[::-1].T, "<u2")
    return np.unpackbits(flipped.view(np.uint8), axis=1, bitorder="little")


def _surprise(bits: NDArray[np.uint8]) -> Array:
    """Return -log₂ of each bit's probability, under a Markov chain fitted to its row."""
    states: Index = np.arange(len(bits))[:, None]
    looped = np.hstack([bits, bits[:, :_ORDER]])
    for age in range(_ORDER, -1, -1):
        states = 2 * states + looped[:, age : age + bits.shape[1]]
    counts = np.bincount(states.ravel(), minlength=len(bits) << _ORDER + 1).reshape(-1, 2) + 0.5
    surprise: Array = np.log2(counts.sum(1, keepdims=True) / counts).clip(0, _DEAREST).take(states)
    return surprise
