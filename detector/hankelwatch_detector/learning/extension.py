"""Widens a model to take in a way of operating that it had not seen."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch_detector.arrays import Array, Singles, as_samples, tamed
from hankelwatch_detector.conditioning import is_reset
from hankelwatch_detector.errors import TooLittleDataError
from hankelwatch_detector.evidence import (
    LOUD,
    QUICK,
    RANGE,
    REACH,
    SLOW,
    SPANS,
    SPREAD,
    STEADY,
    TICK,
)
from hankelwatch_detector.learning.calibration import Extents, extents_of
from hankelwatch_detector.learning.fitting import fit
from hankelwatch_detector.learning.repeats import Stillness, chance_of
from hankelwatch_detector.limits import limits_of
from hankelwatch_detector.model import Model
from hankelwatch_detector.parameters import Parameters, factor_of
from hankelwatch_detector.predictor import Predictor, hankel
from hankelwatch_detector.replay_memory import WORD, memory_words, words_of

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
    old, samples = model.parameters, model.samples + count
    if not isinstance(old, Parameters):
        refitted = fit([model.excerpt, rows], model.sensors)
        return replace(
            model, parameters=refitted.parameters, warnings=refitted.warnings, samples=samples
        )
    resets = old.scaling.counters & is_reset(rows[1:], rows[:-1]).any(axis=0)
    old = replace(old, scaling=replace(old.scaling, resets=old.scaling.resets | resets))
    wider = _covering(_widened(old, rows), old, model, rows)
    return replace(model, parameters=_with_repeats(wider, rows), samples=samples)


def _widened(old: Parameters, rows: Array) -> Parameters:
    """Add to the covariance the directions along which the recording varies beyond chance."""
    values, lags = old.scaling.applied_to(rows), old.window + 1
    growth = np.maximum(1, np.abs(np.nan_to_num(values)).max(axis=0) / MOST_SCALES)
    shrink = np.tile(1 / growth, lags)
    covariance = np.linalg.inv(old.precision()) * np.outer(shrink, shrink)
    covariance += np.diag(old.tuning.least_limit**2 * (1 - shrink**2))
    windows = _completed(hankel(values / growth, old.window), np.linalg.inv(covariance))

    root = np.linalg.cholesky((covariance + covariance.T) / 2)
    whitened = np.linalg.solve(root, windows.T)
    variances, directions = np.linalg.eigh(whitened @ whitened.T / len(windows))
    # The edge of the Marchenko-Pastur law is the largest variance that chance gives.
    new = variances > old.tuning.outlying * (1 + np.sqrt(len(root) / len(windows))) ** 2
    added = root @ directions[:, new] * np.sqrt(variances[new])
    scaling = replace(old.scaling, scale=old.scaling.scale * growth)
    return replace(old, scaling=scaling, factor=factor_of(covariance + added @ added.T))


def _completed(windows: Array, precision: Array) -> Array:
    """Return the windows with each missing reading at its likeliest value."""
    holes = np.isnan(windows)
    windows = np.where(holes, 0, windows)
    for pattern in np.unique(holes[holes.any(axis=1)], axis=0):
        group = np.flatnonzero((holes == pattern).all(axis=1))
        weights = np.linalg.solve(precision[np.ix_(pattern, pattern)], precision[pattern])
        windows[np.ix_(group, pattern)] = -windows[group] @ weights.T
    return windows


def _covering(wider: Parameters, old: Parameters, model: Model, rows: Array) -> Parameters:
    """Carry the calibration over to the new predictor, and raise what the recording nears."""
    seen, tuning = old.calibration, old.tuning
    before, after = (
        _measured(known, model.excerpt).calibration(seen.samples, seen.least, tuning)
        for known in (old, wider)
    )
    units = np.ones_like(seen.sizes)
    units[:LOUD] = old.scaling.scale / wider.scaling.scale
    growth = np.maximum(units, after.sizes / np.maximum(before.sizes, tuning.least_limit / 10))
    accepted = _measured(wider, rows)
    noisier = accepted.calibration(len(rows), seen.least, tuning).sizes[0] / np.maximum(
        after.sizes[0], tuning.least_limit
    )
    growth[[0, 1, QUICK, SLOW, STEADY]] *= np.maximum(noisier, 1)
    growth[RANGE], growth[LOUD:] = units[RANGE], 1
    centres, peaks = (
        seen.centres * units,
        np.maximum(seen.peaks * growth, after.peaks * (units < 1)),
    )
    centres[LOUD:] += after.centres[LOUD:] - before.centres[LOUD:]

    values, middle, half = wider.scaling.applied_to(rows), centres[RANGE], peaks[0, RANGE]
    low = np.fmin(middle - half, np.fmin.reduce(values))
    high = np.fmax(middle + half, np.fmax.reduce(values))
    centres[RANGE], peaks[:, RANGE] = (low + high) / 2, (high - low) / 2
    carried = replace(
        seen,
        centres=centres,
        sizes=np.maximum(seen.sizes * growth, after.sizes * (units < 1)),
        peaks=peaks,
    )

    limits = limits_of(replace(wider, calibration=carried), model.false_alert_rate)
    reached = accepted.peaks(centres).max(axis=0)
    reached[RANGE] = 0
    reached[SPREAD] *= len(rows) >= SPANS[SPREAD]
    # About its new level, a steady statistic swings as far as it does about its old one.
    needed = tuning.margin * reached
    needed[STEADY:] = reached[STEADY:] + limits[STEADY:]
    least = np.where(reached > tuning.release * limits, np.maximum(needed, seen.least), seen.least)
    return replace(wider, calibration=replace(carried, least=least.astype(np.float32)))


def _measured(parameters: Parameters, rows: Array | Singles) -> Extents:
    """Measure a recording, which is mirrored until every statistic is complete."""
    values = parameters.scaling.applied_to(rows)
    lacking = REACH * TICK - len(values)
    if lacking > 0:
        values = np.pad(values, ((0, lacking), (0, 0)), "symmetric")
    predictor = Predictor(parameters.precision, np.zeros(values.shape[1], bool))
    return extents_of(predictor, parameters.floors, values, parameters.tuning.parts)


def _with_repeats(parameters: Parameters, rows: Array) -> Parameters:
    """Let sensors stand still, or repeat themselves, if they did so in the recording."""
    values, sketch = parameters.scaling.applied_to(rows), parameters.sketch
    stillness = Stillness(1, values.shape[1])
    stillness.add(0, values)
    froze = stillness.longest[0] >= parameters.still_limits
    usable = min((len(values) - 2) // WORD, memory_words(values.shape[1])) * WORD + 2
    words = words_of(values[-usable:], sketch.coding)
    chance = np.maximum(sketch.chance, chance_of(words, np.isfinite(sketch.chance[:-1])))
    return replace(
        parameters,
        still_limits=np.where(froze, np.inf, parameters.still_limits),
        sketch=replace(sketch, chance=chance),
    )
