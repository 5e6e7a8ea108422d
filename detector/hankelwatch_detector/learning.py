"""Learning a model from attack-free recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch_detector.errors import DataError, TooLittleDataError
from hankelwatch_detector.model import Model


def samples_needed(sensor_count: int) -> int:
    """The fewest samples that `fit` accepts."""
    return max(60, 3 * sensor_count + 20)


def fit(
    recordings: ArrayLike | Sequence[ArrayLike],
    sensors: Sequence[str] | None = None,
    *,
    inputs: Sequence[str] = (),
    false_alert_rate: float | None = None,
) -> Model:
    """Learn from one (T, p) recording or a list of them."""
    listed = recordings if isinstance(recordings, list | tuple) else [recordings]
    parts = [np.asarray(part, dtype=float) for part in listed]
    if not parts or any(part.ndim != 2 for part in parts):
        raise DataError("a recording must have one row per sample and one column per sensor")
    data = np.vstack(parts)
    p = data.shape[1]
    if len(data) < samples_needed(p):
        raise TooLittleDataError(
            f"{len(data)} samples are too few: {samples_needed(p)} are needed", samples_needed(p)
        )
    masked = np.ma.masked_invalid(data)
    centre, scale = masked.mean(0).filled(0), masked.std(0).filled(0)
    scale = np.where(scale > 1e-12 * abs(centre), scale, 1e-3 * abs(centre) + 1e-9)
    z = ((masked - centre) / scale).filled(0)
    best = None
    for window in (1, 2, 4):
        x = np.hstack([z[window - k : len(z) - k] for k in range(1, window + 1)])
        y = z[window:]
        gram, cross = x.T @ x, x.T @ y
        for ridge in (1e-4, 1e-2, 1.0):
            penalty = ridge * len(x) * np.eye(len(gram))
            errors = np.empty_like(y)
            for fold in np.array_split(np.arange(len(x)), 5):
                a, b = x[fold], y[fold]
                errors[fold] = b - a @ np.linalg.solve(gram - a.T @ a + penalty, cross - a.T @ b)
            covariance = errors.T @ errors / len(x) + 1e-4 * np.eye(p)
            loss = np.linalg.slogdet(covariance)[1]
            if best is None or loss < best[0]:
                best = loss, window, np.linalg.solve(gram + penalty, cross), covariance, errors
    assert best is not None
    _, window, weights, covariance, errors = best
    precision = np.linalg.inv(covariance)
    size = np.sqrt((errors @ precision * errors).mean(1))
    return Model(
        sensors=tuple(sensors or (f"y{i}" for i in range(p))),
        inputs=tuple(inputs),
        window=window,
        samples=len(data),
        warnings=(),
        false_alert_rate=false_alert_rate or 1e-5,
        excerpt=data[-2000:].copy(),
        centre=centre,
        scale=scale,
        weights=weights,
        precision=precision,
        limit=max(float(np.quantile(size, 0.95)) * (1 + 0.8 / p), 1e-3),
    )


def extend(model: Model, recording: ArrayLike) -> Model:
    """A model that also takes this recording as normal."""
    wider = fit([model.excerpt, recording], model.sensors, inputs=model.inputs)
    return replace(wider, metadata=model.metadata, false_alert_rate=model.false_alert_rate)
