"""Checks on what callers pass in, so that every function fails in the same plain way."""

import operator

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.errors import DataError


def as_array(values: ArrayLike, name: str) -> Array:
    """Return a copy as finite floats."""
    try:
        if np.iscomplexobj(values):
            raise DataError("it is complex")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise DataError(f"{name} must be finite, but has NaN or infinity at index {where}")
    return array


def as_matrix(values: ArrayLike, name: str) -> Array:
    """Return a two-dimensional array."""
    array = as_array(values, name)
    if array.ndim != 2:
        raise DataError(f"{name} must be a matrix, but has shape {array.shape}")
    return array


def as_vector(values: ArrayLike, name: str, length: int | None = None) -> Array:
    """Return a one-dimensional array, of the given length if there is one."""
    array = np.atleast_1d(as_array(values, name))
    if array.ndim != 1 or len(array) == 0 or length not in (None, len(array)):
        raise DataError(f"{name} must have shape ({length or 'p'},), but has shape {array.shape}")
    return array


def as_series(values: ArrayLike, name: str, width: int | None = None) -> Array:
    """Return an array with one row per step. A one-dimensional one is a single channel."""
    given = as_array(values, name)
    array = given[:, None] if given.ndim == 1 else given
    if array.ndim != 2 or array.shape[1] == 0 or width not in (None, array.shape[1]):
        raise DataError(
            f"{name} must have shape (steps, {width or 'channels'}), one row per step, "
            f"but has shape {given.shape}"
        )
    return array


def as_count(value: int, name: str, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    try:
        count = operator.index(value)
    except TypeError:
        raise DataError(f"{name} must be a whole number, not {value!r}") from None
    if count < least:
        raise DataError(f"{name} must be at least {least}, not {count}")
    return count
