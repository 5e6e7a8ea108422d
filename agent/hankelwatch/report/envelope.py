"""Thins a series of any length to a fixed size, without losing a peak."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_BRIDGED_STEPS = 10
"""A curve is drawn across a hole of up to this many steps, and broken at a longer one."""


class Envelope:
    """The least and the greatest value of each column, in each of a fixed number of time slots.

    Slots begin one `step` wide, and double in width whenever the series outgrows them.
    """

    def __init__(self, columns: int, step: float, slots: int) -> None:
        self._step = self._width = step
        self._origin: float | None = None
        self._low = np.full((2 * (slots // 2), columns), np.nan)
        self._high = self._low.copy()

    def add(self, times: Array, values: Array) -> None:
        """Take rows of shape (len(times), columns). Times are finite; a NaN is passed over."""
        if not len(times):
            return
        if self._origin is None:
            self._origin = float(times.min()) - self._step / 2
        while times.max() - self._origin >= self._width * len(self._low):
            self._widen()
        slots = np.clip((times - self._origin) // self._width, 0, len(self._low) - 1).astype(int)
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        np.fmin.at(self._low, slots[starts], np.fmin.reduceat(values, starts))
        np.fmax.at(self._high, slots[starts], np.fmax.reduceat(values, starts))

    def curve(self, column: int) -> tuple[Array, Array]:
        """Return times and values that pass through every slot's extremes, with NaN at holes."""
        slots = np.flatnonzero(~np.isnan(self._low[:, column]))
        times = (self._origin or 0.0) + (slots + 0.5) * self._width
        low, high = self._low[slots, column], self._high[slots, column]
        # Going through each slot in the direction of the trend keeps a smooth curve smooth.
        falling = high < np.concatenate([high[:1], high[:-1]])
        first, second = np.where(falling, high, low), np.where(falling, low, high)
        hole = np.diff(slots, append=-1) > max(1, _BRIDGED_STEPS * self._step / self._width)
        values = np.column_stack([first, second, np.full(len(slots), np.nan)])
        wanted = np.column_stack([np.ones(len(slots), bool), low != high, hole])
        return np.repeat(times, 3)[wanted.ravel()], values[wanted]

    def _widen(self) -> None:
        self._width *= 2
        half = len(self._low) // 2
        for extremes, pick in ((self._low, np.fmin), (self._high, np.fmax)):
            extremes[:half] = pick(extremes[::2], extremes[1::2])
            extremes[half:] = np.nan
