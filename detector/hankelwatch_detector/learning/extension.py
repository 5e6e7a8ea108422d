"""Widens a model to take in a way of operating that it had not seen."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch_detector.arrays import Array, as_samples, tamed
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.counters import increments
from hankelwatch_detector.errors import TooLittleDataError
from hankelwatch_detector.evidence import SPANS
from hankelwatch_detector.learning.covariance import NOISE_FLOOR
from hankelwatch_detector.learning.fitting import fit
from hankelwatch_detector.learning.habits import habits_of, repeats_of
from hankelwatch_detector.learning.limits import MARGIN, extent_of, typical_noise_of
from hankelwatch_detector.model import Model
from hankelwatch_detector.predictor import Predictor, hankel, residual_filter
from hankelwatch_detector.repeats import TICK

NOVEL = 2.0
"""A direction is new if the recording varies this many times more along it than chance allows."""
MOST_SCALES = 100.0
"""A sensor that went further than this, as a constant one may, is given a larger scale."""


def extend(model: Model, recording: ArrayLike) -> Model:
    """Return a model that also takes this (T, p) recording for normal, and keeps what it knew.

    The predictor stops relying on whatever the recording contradicts, and on nothing else.
    """
    rows = tamed(as_samples(recording, len(model.sensors)))
    count = int(np.isfinite(rows).any(axis=1).sum())
    if count <= model.window:
        raise TooLittleDataError(
            f"{count} samples are too few to extend the model: {model.window + 1} are needed",
            model.window + 1,
        )
    if isinstance(model.law, Baseline):
        law = _covering(_widened(model.law, rows), model.law, model.excerpt, rows)
        return replace(model, law=law, samples=model.samples + count)
    refitted = fit([model.excerpt, rows], model.sensors)
    return replace(
        model, law=refitted.law, warnings=refitted.warnings, samples=model.samples + count
    )


def _widened(old: Baseline, rows: Array) -> Baseline:
    width, window = len(old.centre), old.window
    centred = _centred(old, rows)
    growth = np.maximum(1, np.abs(np.nan_to_num(centred)).max(axis=0) / old.scale / MOST_SCALES)
    shrink = np.tile(1 / growth, window + 1)
    known = np.linalg.inv(old.precision).astype(float)
    covariance = known * np.outer(shrink, shrink) + np.diag(NOISE_FLOOR**2 * (1 - shrink**2))
    windows = _completed(hankel(centred / (old.scale * growth), window), np.linalg.inv(covariance))

    root = np.linalg.cholesky((covariance + covariance.T) / 2)
    whitened = np.linalg.solve(root, windows.T)
    variances, directions = np.linalg.eigh(whitened @ whitened.T / len(windows))
    new = variances > NOVEL * (1 + np.sqrt(len(root) / len(windows))) ** 2
    added = root @ directions[:, new] * np.sqrt(variances[new])
    covariance += added @ added.T
    precision = np.linalg.inv(covariance)

    before, after = (
        _variances(old.precision, known, width),
        _variances(precision, covariance, width),
    )
    return replace(
        old,
        scale=old.scale * growth,
        precision=(precision + precision.T) / 2,
        spread=old.spread * np.sqrt(after / before),
    )


def _completed(windows: Array, precision: Array) -> Array:
    """Return the windows with each missing reading at its likeliest value."""
    holes = np.isnan(windows)
    windows = np.where(holes, 0, windows)
    for pattern in np.unique(holes[holes.any(axis=1)], axis=0):
        group = np.flatnonzero((holes == pattern).all(axis=1))
        weights = np.linalg.solve(precision[np.ix_(pattern, pattern)], precision[pattern])
        windows[np.ix_(group, pattern)] = -windows[group] @ weights.T
    return windows


def _variances(precision: Array, covariance: Array, width: int) -> Array:
    weights = residual_filter(precision, width)
    variances: Array = np.sum(weights * (covariance @ weights), axis=0)
    return variances


def _covering(wider: Baseline, before: Baseline, excerpt: Array, rows: Array) -> Baseline:
    """Raise whichever limits the old samples would pass, or the accepted ones come near."""
    old, new = (_residuals(wider, samples) for samples in (excerpt, rows))
    typical = typical_noise_of([old], len(old))
    old_peaks, new_peaks = (extent_of([r], len(r), typical).peaks[-1] for r in (old, new))
    # A residual that was widened swings about its new level as it does about its old one.
    widened = wider.spread > NOVEL * before.spread
    new_peaks[:, : len(widened)] += widened * old_peaks[:, : len(widened)]
    longest_still = habits_of([rows], wider.counters).longest_still
    froze = longest_still >= np.maximum(wider.still_limits, TICK)
    limits = np.maximum(wider.limits, np.maximum(old_peaks, MARGIN * new_peaks))
    return replace(
        wider,
        usual=wider.usual * limits / wider.limits,
        typical_noise=typical,
        limits=limits,
        still_limits=np.where(froze, np.inf, wider.still_limits),
        unrepeating=wider.unrepeating & repeats_of([rows], wider.counters, wider.scale)[0],
    )


def _residuals(baseline: Baseline, rows: Array) -> Array:
    """Return the rows' residuals, repeated until the slowest average would be full."""
    residuals, _, valid = Predictor(baseline).residuals_despite_holes(_centred(baseline, rows))
    count = max(int(valid.sum()), int(5 * SPANS[-1]))
    return np.resize(residuals[valid], (count, residuals.shape[1]))


def _centred(baseline: Baseline, rows: Array) -> Array:
    steps = np.vstack([np.full(rows.shape[1], np.nan), increments(rows)])
    return np.ascontiguousarray(np.where(baseline.counters, steps, rows) - baseline.centre)
