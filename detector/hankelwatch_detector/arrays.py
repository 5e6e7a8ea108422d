"""The array types of the package, and the check of what callers hand in."""

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.errors import DataError

Array = NDArray[np.float64]
Singles = NDArray[np.float32]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

LARGEST = 1e100
"""Readings are cut to this size, so that their squares cannot overflow."""
_FLOAT = np.dtype(float)


def as_samples(values: object, width: int | None = None) -> Array:
    """Return the values as a (T, p) array of floats, or say why they are none."""
    try:
        samples = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"samples must be an array of numbers: {error}") from None
    if samples.ndim != 2 or samples.shape[1] == 0:
        raise DataError(
            f"samples must have a row for each step and a column for each sensor, "
            f"not the shape {samples.shape}"
        )
    if width is not None and samples.shape[1] != width:
        raise DataError(f"a sample must have {width} readings, not {samples.shape[1]}")
    return samples


def as_sample(values: object, width: int) -> Array:
    """Return the values as a (p,) array of floats, or say why they are none."""
    if type(values) is np.ndarray and values.shape == (width,) and values.dtype is _FLOAT:
        return values
    sample: Array = as_samples([values], width)[0]
    return sample


def tamed(values: Array) -> Array:
    """Return a copy in which infinities are missing and nothing is larger than `LARGEST`."""
    return np.where(np.isfinite(values), values.clip(-LARGEST, LARGEST), np.nan)
