"""The least attack on a sensor that is caught half the time.

Whether one trial is caught depends on the noise that it meets, so this is a search on a noisy
answer: bracket the size, then walk up after each miss and down after each catch, on a new stretch
every time. Such a staircase settles around the median.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.audit.rig import Catch, Rig

STAIR = 1.25
"""The ratio between steps of the staircase: well inside the promised factor of two."""
BRACKET = 2.0
"""The ratio to which the size is bracketed before the staircase begins."""
SEARCHED = (1e-9, 1e4)
"""The sizes tried, in a sensor's deviations: from roundoff to far beyond any instrument's range."""
LEAST_TIMINGS = 3
"""Trials from which a delay is taken: the fewest that give a median."""
SURE = 2.0
"""Delays are measured at this multiple of the least size. At the least size they are luck."""


@dataclass(frozen=True)
class Threshold:
    """The least size that is caught, and the median delay in samples at `SURE` times that."""

    size: float
    delay: int | None


def find_threshold(
    rig: Rig, column: int, shape: Array, guess: float, stairs: int
) -> Threshold | None:
    """Scale the offset `shape` until it is just caught, or return None if no size is.

    The search starts at `guess`, and ends with a staircase of `stairs` trials.
    """
    stretches = [each for each in rig.stretches if np.isfinite(each.samples[:, column]).any()]
    if not stretches:
        return None
    turns = count()

    def attempt(size: float) -> Catch | None:
        turn = next(turns)
        # A stride of 5 visits the stretches out of order, so that a few trials span the recording.
        stretch = stretches[(5 * turn if len(stretches) % 5 else turn) % len(stretches)]
        offset = (-1) ** turn * size * shape
        return rig.attack(stretch, column, stretch.samples[:, column] + offset)

    low, high = (limit * rig.natural_size(column) / shape.max() for limit in SEARCHED)
    size, stride = float(np.clip(guess, low, high)), BRACKET
    missed = caught = None
    while missed is None or caught is None:
        if attempt(size):
            if size == low:
                return Threshold(0.0, _median_delay([attempt(size)]))
            caught, size = size, max(size / stride, low)
        elif size == high:
            return None
        else:
            missed, size = size, min(size * stride, high)
        stride *= stride
    while True:
        size = float(np.sqrt(missed) * np.sqrt(caught))
        if caught / missed <= BRACKET:
            break
        missed, caught = (missed, size) if attempt(size) else (size, caught)

    visited, was_caught, stride = [], None, STAIR
    for _ in range(stairs):
        is_caught = attempt(size) is not None
        # A run of like answers means that one unusual stretch misled the bracket.
        stride = min(stride * STAIR, BRACKET) if is_caught == was_caught else STAIR
        size, was_caught = size / stride if is_caught else size * stride, is_caught
        visited.append(size)
    size = float(np.exp(np.mean(np.log(visited[stairs // 3 :]))))

    # Short delays vary the most, and cost the least to measure again.
    timed = [attempt(SURE * size) for _ in range(LEAST_TIMINGS)]
    while len(timed) < stairs - 1 and sum(_cost(rig, catch) for catch in timed) < 2 * rig.horizon:
        timed += [attempt(SURE * size), attempt(SURE * size)]
    return Threshold(size, _median_delay(timed))


def _cost(rig: Rig, catch: Catch | None) -> int:
    return catch.delay if catch else rig.horizon


def _median_delay(catches: list[Catch | None]) -> int | None:
    delays = sorted(catch.delay for catch in catches if catch)
    return delays[len(catches) // 2] if len(delays) > len(catches) // 2 else None
