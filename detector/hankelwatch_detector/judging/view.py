"""A stream as one predictor sees it: its statistics, as shares of their limits."""

from typing import NamedTuple

import numpy as np

from hankelwatch_detector.arrays import Array, Singles
from hankelwatch_detector.evidence import (
    LOUD,
    NOISE,
    OFFSET,
    QUICK,
    STEADY,
    TESTS,
    TICK,
    Statistics,
    Ticks,
)
from hankelwatch_detector.parameters import Parameters
from hankelwatch_detector.predictor import Predictor


class Assessment(NamedTuple):
    """What n samples show, and the k ticks that they complete."""

    start: int
    """The number of the first sample in the stream."""
    signals: Singles
    """(n + 3, 3p) Innovations, offsets and readings, from three samples earlier on."""
    lies: Array
    references: Array | Singles
    """(n, 2p) The recent median of each residual."""
    jumps: Array
    """(n, 2p) How far each is from that."""
    sudden: Array
    """(n, 2p) The size of that, in limits."""
    ticks: Ticks | None
    ratios: Singles
    """(k, tests, p) Each statistic, in limits."""

    def tick(self, now: int) -> int:
        """Return the place of the last tick that ended by sample `now`."""
        return now // TICK - self.start // TICK - 1

    def excuse_returns(self, limits: Singles) -> None:
        """Count a change only as far as it leaves the sensor unlike what was learned."""
        assert self.ticks
        ends = self.ticks.medians[1:3, -len(self.ratios) :, OFFSET:NOISE].swapaxes(0, 1)
        unlike = np.abs(ends).reshape(len(self.ratios), 4, -1) / limits[QUICK:STEADY]
        np.fmin(self.ratios[:, QUICK:STEADY], unlike, out=self.ratios[:, QUICK:STEADY])

    def at(self, now: int) -> tuple[Singles, Singles, Singles, Singles]:
        """Return the values, ratios, medians and last four samples of the tick that ends now."""
        assert self.ticks
        tick, (values, _, medians) = self.tick(now), self.ticks
        last = self.signals[now - self.start - 1 :][:4].reshape(4, 3, -1)
        return values[tick], self.ratios[tick], medians[:, : tick + 1 - len(values) or None], last


class View:
    """`limits` are those of the moment, and `learned` the ones before any allowance for drift."""

    def __init__(
        self, parameters: Parameters, predictor: Predictor, learned: Array | Singles
    ) -> None:
        self.predictor, self._learned, self._parameters = predictor, learned, parameters
        self._centres = parameters.calibration.centres[None]
        self._width = len(parameters.judged)
        self.statistics = Statistics(parameters.floors)
        self.allow(0, 1)

    def allow(self, allowance: float, factors: Singles | float) -> None:
        """Multiply the limits. Let offsets drift by an allowance, and noise grow by half of it."""
        self.limits = (self._learned * factors).astype(np.float32)
        self.limits[STEADY] += allowance
        self.limits[LOUD] += allowance / 2
        self._gains: Singles = np.reciprocal(self.limits[None])
        self.sudden_gains = self._gains[0, :QUICK].reshape(-1).astype(float)

    def rebuild(self, readings: Singles) -> Array:
        """Start again from a window and then whole ticks, and return their residuals."""
        residuals, _ = self.predictor.residuals(readings)
        self.statistics = Statistics(self._parameters.floors)
        self.statistics.push(residuals, readings[self.predictor.window :])
        return residuals

    def close(self, holed: bool) -> tuple[Ticks, Singles]:
        """Return the tick that single samples have filled, and its ratios."""
        statistics = self.statistics
        statistics.filled = 0
        ticks = statistics.close(statistics.pending[None].astype(np.float32), holed)
        return ticks, self._ratios(ticks)

    def assess(self, start: int, readings: Singles) -> Assessment:
        """Take a window and then n samples."""
        statistics, width = self.statistics, self._width
        residuals, lies = self.predictor.residuals(readings)
        readings = readings[self.predictor.window :]
        signals = np.empty((len(readings) + 3, 3 * width), np.float32)
        signals[:3] = statistics.pending.take(range(statistics.filled - 3, statistics.filled), 0)
        signals[3:, : 2 * width], signals[3:, 2 * width :] = residuals, readings
        references, ticks = statistics.push(residuals, readings)
        jumps = residuals - references
        sizes = np.abs(jumps)
        if (unknown := np.isnan(references)).any():
            beyond = np.maximum(np.abs(residuals) - np.tile(self.limits[STEADY], 2), 0)
            beyond *= ~np.tile(self.predictor.aside, 2)
            jumps, sizes = np.where(unknown, residuals, jumps), np.where(unknown, beyond, sizes)
        ratios = self._ratios(ticks) if ticks else np.empty((0, len(TESTS), width), np.float32)
        return Assessment(
            start, signals, lies, references, jumps, sizes * self.sudden_gains, ticks, ratios
        )

    def _ratios(self, ticks: Ticks) -> Singles:
        values = ticks.values
        values -= self._centres
        ratios = values * self._gains
        # Less noise, and more spread, are no evidence.
        both_ways = ratios[:, :LOUD]
        np.abs(both_ways, out=both_ways)
        return ratios if ticks.trust is None else np.fmax(ratios * ticks.trust, 0)
