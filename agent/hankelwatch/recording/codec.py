"""Packs a table without loss.

Readings are mostly short decimals that change little from one sample to the next. A column of
them becomes integers, and any other column is taken as its 64 bits. What is deflated is:

    digits  one byte for each column: its decimal places, or RAW
    kinds   one byte for each cell, column by column: 0 a number, 1 absent, 2 bad
    steps   each integer less the one above it, zigzag coded, as 8 planes: low bytes first

A cell without a number repeats the integer above it.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from hankelwatch.pipeline.samples import ABSENT, Table

RAW = 255
_POWERS = np.array([float(10**digits) for digits in range(13)])
_TRIAL_ROWS = 8
"""These suggest a column's decimal places, which all its rows must then bear out."""


def pack(rows: Table) -> bytes:
    columns = np.ascontiguousarray(rows.T)
    known = np.isfinite(columns)
    kinds = (~known).astype(np.uint8) + np.isnan(columns)
    if not known.all():
        above = np.maximum.accumulate(np.where(known, np.arange(len(rows)), 0), axis=1)
        columns = np.take_along_axis(np.where(known, columns, 0), above, axis=1)
    digits, integers = _as_integers(columns)
    steps = np.diff(integers, axis=1, prepend=0)
    zigzag = ((steps << 1) ^ (steps >> 63)).astype("<i8")
    planes = zigzag.view(np.uint8).reshape(-1, 8).T
    # Noise does not repeat, so a search for more than runs takes twice as long and seldom gains.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return packer.compress(digits.tobytes() + kinds.tobytes() + planes.tobytes()) + packer.flush()


def unpack(packed: bytes | memoryview, count: int, width: int) -> Table:
    """Return the (count, width) table. Raises ValueError if the bytes are not one."""
    cells = count * width
    try:
        content = zlib.decompressobj().decompress(packed, width + 9 * cells + 1)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    digits, kinds, planes = np.split(np.frombuffer(content, np.uint8), [width, width + cells])
    zigzag = np.ascontiguousarray(planes.reshape(8, cells).T).view("<u8").reshape(width, count)
    steps = (zigzag >> 1).astype(np.int64) ^ -(zigzag & 1).astype(np.int64)
    integers = np.cumsum(steps, axis=1)
    decimal = integers / _POWERS.take(digits, mode="clip")[:, None]
    columns = np.where(digits[:, None] == RAW, integers.view(np.float64), decimal)
    if kinds.any():
        kinds = kinds.reshape(width, count)
        columns[kinds == 1], columns[kinds == 2] = ABSENT, np.nan
    return np.ascontiguousarray(columns.T)


def _as_integers(columns: Table) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    digits = np.full(len(columns), RAW, np.uint8)
    integers = columns.view(np.int64).copy()
    trial = columns[:, :: max(1, columns.shape[1] // _TRIAL_ROWS)]
    likely = _scaled(trial, _POWERS[:, None, None])[1]
    for places, power in enumerate(_POWERS):
        tried = np.flatnonzero(likely[places] & (digits == RAW))
        if len(tried):
            scaled, exact = _scaled(columns[tried], power)
            digits[tried[exact]], integers[tried[exact]] = places, scaled[exact]
            if RAW not in digits:
                break
    return digits, integers


def _scaled(columns: Table, power: Table) -> tuple[Table, NDArray[np.bool_]]:
    """Return the columns as whole numbers, and which of them that keeps exactly."""
    with np.errstate(over="ignore"):
        scaled = np.rint(columns * power)
    exact = (scaled / power == columns) & (np.abs(scaled) < 2.0**53)
    return scaled, np.asarray(exact.all(axis=-1))
