"""Recognise noise-free data, and learn the paper's monitor from it.

Without noise, each sample is a linear function of the window before it: the last block row of the
paper's S·M·Sᵀ. This module finds that function and the shortest window that gives it. It adds only
what files need: an offset, and a tolerance for the digits that were dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hankelwatch_detector.arrays import Array, Index, Mask

MAX_ORDER = 128
"""The most states, and so the longest window, looked for. It keeps the refusal of noise quick."""
MAX_FEATURES = 2048
"""The most readings in one window, which bounds the cost of a fit."""
FIT_WINDOWS = 400
"""Windows to fit on: a few times the largest order, since more add nothing without noise."""
CHECK_WINDOWS = 2000
"""Windows to check at once, which bounds memory."""
NOISE_FREE = 1e-4
"""The largest error, in a sensor's deviations, that passes for rounding. Instruments do worse."""
ROUNDOFF = 1e-12
"""Relative differences below this are the arithmetic's own."""
FLOOR = 1e-7
"""The least relative tolerance, so that a model of exact numbers accepts them cut to 9 digits."""
MAX_DIGITS = 12
"""Readings with more digits than this are as good as uncut."""
MARGIN = 5.0
"""The tolerance over the largest error seen. Rounding is bounded, so that this is never reached."""
WINDOW_SLACK = 10.0
"""How much larger an error a shorter window may have. One that is too short is off by far more."""
HELD_OUT = 0.2
"""The share at the end of each recording that is never fitted, to tell a law from a memory."""
LEAST_HELD_OUT = 8
"""Fewer predictions than this could come true by luck."""


@dataclass(frozen=True)
class ExactPredictor:
    """Predicts each sample of a noise-free plant from the `window` samples before it."""

    center: Array
    """Shape (p,). It is taken off the readings before they are weighed."""
    scale: Array
    """Shape (p,). Each sensor's deviation."""
    coefficients: Array
    """Shape (window·p + 1, p): the standardised window, oldest sample first, then a constant."""
    rounding: Array
    """Shape (p,). The largest standardised error that rounding explains."""
    peak: float
    """The largest standardised reading in the learning data."""

    @property
    def window(self) -> int:
        return (len(self.coefficients) - 1) // len(self.center)

    def predict(self, windows: Array) -> Array:
        """Return the sample after each window: (..., window, p) to (..., p)."""
        past = ((windows - self.center) / self.scale).reshape(
            *windows.shape[:-2], len(self.coefficients) - 1
        )
        standardised: Array = past @ self.coefficients[:-1] + self.coefficients[-1]
        return self.center + self.scale * standardised

    def tolerance(self, windows: Array) -> Array:
        """Return the largest error that is no attack, in the shape and units of `predict`.

        It grows with the readings, as their rounding does.
        """
        size = np.abs((windows - self.center) / self.scale).max(axis=(-2, -1))[..., None]
        learned = MARGIN * self.rounding * np.maximum(1, size / self.peak)
        limit: Array = self.scale * np.maximum(learned, FLOOR * np.maximum(1, size))
        return limit


def fit_exact(recordings: Array | Sequence[Array]) -> ExactPredictor | None:
    """Return the paper's predictor for one or several (T, p) arrays, or None if they hold noise.

    Windows with a missing reading (NaN) are passed over. Data too short to prove that they are
    noise-free also give None.
    """
    parts = [recordings] if isinstance(recordings, np.ndarray) else list(recordings)
    parts = [np.asarray(part, dtype=float) for part in parts]
    stream = _Stream.of(parts)
    if stream is None or not stream.has_low_rank():
        return None
    found = _shortest_window(stream)
    if found is None:
        return None
    rounding = stream.errors(found, stream.ends(found.window))
    if rounding.max() > NOISE_FREE:
        return None
    # A periodic plant repeats its rounding too, so that its errors understate those to come.
    half_steps = stream.resolution / 2
    carried = np.tile(half_steps, found.window) ** 2 @ found.coefficients[:-1] ** 2
    rounding = np.maximum(rounding, np.sqrt(half_steps**2 + carried))
    return ExactPredictor(stream.center, stream.scale, found.coefficients, rounding, stream.peak)


@dataclass(frozen=True)
class _Fit:
    window: int
    coefficients: Array
    error: float


@dataclass(frozen=True)
class _Stream:
    """Recordings laid end to end."""

    parts: list[Array]
    starts: Index
    """Where each recording begins."""
    history: Index
    """How many complete samples come straight before each one; -1 if it is itself incomplete."""
    held_out: Mask
    center: Array
    scale: Array
    moving: Mask
    peak: float
    resolution: Array
    """The standardised value of each sensor's last digit."""

    @classmethod
    def of(cls, parts: list[Array]) -> "_Stream | None":
        histories, held_out, glimpses = [], [], []
        for part in parts:
            complete = np.isfinite(part).all(axis=1)
            rows = np.arange(len(part))
            histories.append(rows - np.maximum.accumulate(np.where(complete, -1, rows)) - 1)
            held_out.append(rows >= (1 - HELD_OUT) * len(part))
            glimpses.append(part[_spread(rows[complete], CHECK_WINDOWS)])
        if sum(map(len, glimpses)) < LEAST_HELD_OUT / HELD_OUT:
            return None
        glimpse = np.concatenate(glimpses)
        center = np.median(glimpse, axis=0)
        with np.errstate(over="ignore"):
            deviation = glimpse.std(axis=0)
        moving = deviation > ROUNDOFF * np.abs(center)
        if not moving.any() or not np.isfinite(deviation).all():
            return None
        scale = np.where(moving, deviation, np.maximum(np.abs(center), 1))
        return cls(
            parts,
            np.cumsum([0, *map(len, parts)]),
            np.concatenate(histories),
            np.concatenate(held_out),
            center,
            scale,
            moving,
            float(np.abs((glimpse - center) / scale).max()),
            _resolution(glimpse, scale),
        )

    def ends(self, window: int) -> Index:
        """Return the samples that have a complete window before them."""
        return np.flatnonzero(self.history >= window)

    def deepest(self, limit: int) -> int:
        """Return the longest window up to `limit` that leaves more windows than it has samples."""
        longest = np.sort(self.history)[::-1][1 : limit + 1]
        return int(np.sum(longest >= np.arange(1, len(longest) + 1)))

    def hankel(self, window: int, ends: Index) -> tuple[Array, Array]:
        """Return the standardised windows before `ends`, each with a 1, and the samples there."""
        owners = np.searchsorted(self.starts, ends, side="right") - 1
        lags = np.arange(-window, 1)
        blocks = np.concatenate(
            [
                self.parts[i][ends[owners == i, None] - self.starts[i] + lags]
                for i in np.unique(owners)
            ]
        )
        blocks = (blocks - self.center) / self.scale
        past = blocks[:, :-1].reshape(len(ends), -1)
        return np.column_stack([past, np.ones(len(ends))]), blocks[:, -1]

    def has_low_rank(self) -> bool:
        """Say whether the Hankel matrix falls well short of full rank, as noise never lets it."""
        window = self.deepest(-(-3 * MAX_ORDER // (2 * int(self.moving.sum()))))
        if window == 0:
            return False
        past, _ = self.hankel(window, _spread(self.ends(window), 2 * MAX_ORDER))
        past = past[:, :-1][:, np.tile(self.moving, window)]
        values = np.linalg.svd(past, compute_uv=False)
        beyond = min(MAX_ORDER + 1, int((1 - HELD_OUT) * len(values)))
        return bool(values[beyond] < NOISE_FREE * values[0])

    def errors(self, fit: _Fit, ends: Index) -> Array:
        """Return each sensor's largest standardised error at `ends`."""
        worst = np.zeros(len(self.center))
        for start in range(0, len(ends), CHECK_WINDOWS):
            past, present = self.hankel(fit.window, ends[start : start + CHECK_WINDOWS])
            worst = np.maximum(worst, np.abs(present - past @ fit.coefficients).max(axis=0))
        return worst


def _spread(rows: Index, count: int) -> Index:
    """Choose `count` rows: the first ones, where fast modes show, and a seeded draw of the rest.

    An even stride could fall in step with the plant's period.
    """
    if len(rows) <= count:
        return rows
    first = count // 2
    rest = np.random.default_rng(0).choice(rows[first:], count - first, replace=False)
    return np.concatenate([rows[:first], np.sort(rest)])


def _resolution(data: Array, scale: Array) -> Array:
    """Return the last digit of each sensor's largest readings, in deviations, if they were cut.

    Coarse steps, as of whole numbers, are taken for the true values and give zero.
    """
    largest = np.abs(data).max(axis=0)
    decade = 10 ** np.floor(np.log10(np.where(largest > 0, largest, 1)))
    leading = np.where(np.abs(data) >= decade, data / decade, 0)
    step = np.zeros(len(scale))
    for digits in range(MAX_DIGITS, 0, -1):
        cut = (np.abs(leading - leading.round(digits - 1)) < ROUNDOFF / 100).all(axis=0)
        step[cut] = (decade / scale)[cut] * 10.0 ** (1 - digits)
    return np.where(step < NOISE_FREE, step, 0)


def _fit_window(stream: _Stream, window: int) -> _Fit:
    """Regress on the window's features, as many as generalised cross-validation supports."""
    ends = stream.ends(window)
    fitted, unseen = ends[~stream.held_out[ends]], ends[stream.held_out[ends]]
    if min(len(fitted), len(unseen)) < LEAST_HELD_OUT:
        return _Fit(window, np.empty(0), np.inf)
    fitted = _spread(fitted, FIT_WINDOWS)
    past, present = stream.hankel(window, fitted)
    left, values, right = np.linalg.svd(past, full_matrices=False)
    most = min(int(np.sum(values > ROUNDOFF / 100 * values[0])), len(past) - 2, MAX_ORDER + 1)
    weights = left[:, :most].T @ present
    # Summed from the small end, since subtracting from the total would lose the small residuals.
    unexplained = np.sum((present - left[:, :most] @ weights) ** 2)
    dropped = np.append(np.cumsum(np.sum(weights**2, axis=1)[:0:-1])[::-1], 0)
    spare = len(past) - np.arange(1, most + 1)
    rank = 1 + int(np.argmin((unexplained + dropped) / spare**2))
    fit = _Fit(window, right[:rank].T @ (weights[:rank] / values[:rank, None]), np.inf)
    checked = np.concatenate([fitted, _spread(unseen, FIT_WINDOWS)])
    return _Fit(window, fit.coefficients, float(stream.errors(fit, checked).max()))


def _shortest_window(stream: _Stream) -> _Fit | None:
    """Double the window until the error stops falling, then bisect back to the shortest as good."""
    deepest = stream.deepest(max(2, min(MAX_ORDER, MAX_FEATURES // len(stream.center))))
    ladder = [_fit_window(stream, 1)]
    while (last := ladder[-1]).window < deepest and last.error > ROUNDOFF:
        ladder.append(_fit_window(stream, min(2 * last.window, deepest)))
        if last.error < min(NOISE_FREE, WINDOW_SLACK * ladder[-1].error):
            break
    least = min(fit.error for fit in ladder)
    if least > NOISE_FREE:
        return None
    enough = min(max(WINDOW_SLACK * least, ROUNDOFF), max(least, NOISE_FREE / MARGIN))
    best = next(fit for fit in ladder if fit.error <= enough)
    too_short = max((fit.window for fit in ladder if fit.window < best.window), default=0)
    while best.window - too_short > 1:
        middle = _fit_window(stream, (too_short + best.window) // 2)
        if middle.error <= enough:
            best = middle
        else:
            too_short = middle.window
    return best
