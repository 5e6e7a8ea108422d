"""The model file: a zip of NumPy arrays, one of which is a JSON header with a format version."""

import json
import os
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.errors import DataError, ModelFileError
from hankelwatch_detector.evidence import SPANS
from hankelwatch_detector.exact import ExactPredictor
from hankelwatch_detector.repeats import SLOTS

FORMAT = "hankelwatch-model"
VERSION = 1
MAX_BYTES = 256 << 20
"""A model of a thousand sensors takes a fifth of this."""
MAX_WINDOW = 128
"""No fit gives a longer one."""

_Arrays = dict[str, NDArray[Any]]
_NAMES = ("sensors", "inputs", "warnings")
_SCALARS = ("drift_time", "peak")
_POSITIVE = ("scale", "spread", "usual", "limits", "still_limits", *_SCALARS)


def write_model(path: Path, fields: Mapping[str, Any]) -> None:
    """Write a model's fields through a temporary file beside `path`."""
    law = fields["law"]
    header = {name: value for name, value in fields.items() if name not in ("law", "excerpt")}
    header |= {"format": FORMAT, "version": VERSION, "exact": isinstance(law, ExactPredictor)}
    try:
        text = json.dumps(header).encode()
    except (TypeError, ValueError) as error:
        raise DataError(f"the model's metadata cannot be written as JSON: {error}") from None
    arrays = {"header": np.frombuffer(text, np.uint8), "excerpt": fields["excerpt"], **vars(law)}
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(handle)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read_model(path: Path) -> dict[str, Any]:
    """Return a model's fields, having checked each."""
    try:
        if path.exists() and not path.is_file():
            raise ModelFileError(f"{path} is not a file: give the path of a model")
        with path.open("rb") as file:
            try:
                return _fields(path, _read_arrays(zipfile.ZipFile(file)))
            except (ModelFileError, MemoryError):
                raise
            # The zip, array and JSON readers raise a dozen kinds of error between them.
            except Exception as error:
                raise ModelFileError(
                    f"{path} is damaged, or is not a model ({str(error)[:200]!r}): "
                    "restore it from a copy, or fit a new one"
                ) from error
    except OSError as error:
        raise ModelFileError(f"cannot read the model {path}: {error.strerror}") from error


def _read_arrays(archive: zipfile.ZipFile) -> _Arrays:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MB")
    arrays = {}
    for member in archive.infolist():
        with archive.open(member) as file:
            np.lib.format.read_magic(file)
            shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
            # Read to the end, and not by the shape: this checks the CRC and bounds the memory.
            flat = np.frombuffer(file.read(), kind)
        array = flat.reshape(shape, order="F" if by_column else "C")
        arrays[member.filename.removesuffix(".npy")] = array.astype(kind.newbyteorder("="), "C")
    return arrays


def _fields(path: Path, arrays: _Arrays) -> dict[str, Any]:
    header = json.loads(arrays.pop("header").tobytes())
    _require(header["format"] == FORMAT and header["version"] >= 1, "format")
    if header["version"] > VERSION:
        raise ModelFileError(
            f"{path} was written by a newer release (format {header['version']}, and this one "
            f"reads {VERSION}): upgrade hankelwatch, or fit the model again"
        )
    for name in _NAMES:
        _require(type(header[name]) is list and all(type(s) is str for s in header[name]), name)
    sensors, rate = header["sensors"], header["false_alert_rate"]
    _require(0 < len(set(sensors)) == len(sensors), "sensors")
    _require(set(header["inputs"]) < set(sensors), "inputs")
    _require(type(header["samples"]) is int and header["samples"] > 0, "samples")
    _require(type(rate) is float and 0 < rate <= 1, "false_alert_rate")
    _require(type(header["metadata"]) is dict, "metadata")
    excerpt = arrays.pop("excerpt")
    _require(excerpt.dtype == float and excerpt.shape[1:] == (len(sensors),), "excerpt")
    return {
        **{name: tuple(header[name]) for name in _NAMES},
        **{name: header[name] for name in ("samples", "false_alert_rate", "metadata")},
        "excerpt": excerpt,
        "law": _law(arrays, len(sensors), header["exact"]),
    }


def _law(arrays: _Arrays, width: int, exact: bool) -> Baseline | ExactPredictor:
    length = len(arrays["coefficients" if exact else "precision"])
    window, rest = divmod(length - (1 if exact else width), width)
    _require(rest == 0 and 1 <= window <= MAX_WINDOW, "window")
    shapes: dict[str, tuple[int, ...]] = {
        "coefficients": (length, width),
        "precision": (length, length),
        "spread": (2 * width,),
        **dict.fromkeys(("usual", "limits"), (len(SPANS), 3 * width)),
        **dict.fromkeys(_SCALARS, ()),
    }
    for name, array in arrays.items():
        if name == "fingerprints":
            fits = array.dtype == np.uint32 and array.ndim == 2 and len(array) == 2
            _require(fits and (array[0] < SLOTS).all(), name)
            continue
        kind = bool if name in ("counters", "judged", "unrepeating") else float
        _require(array.dtype == kind and array.shape == shapes.get(name, (width,)), name)
        _require(name == "still_limits" or np.isfinite(array).all(), name)
        _require(name not in _POSITIVE or (array > 0).all(), name)
    values: dict[str, Any] = {k: float(v) if k in _SCALARS else v for k, v in arrays.items()}
    if exact:
        return ExactPredictor(**values)
    _require((arrays["precision"].diagonal() > 0).all(), "precision")
    return Baseline(**values)


def _require(holds: object, part: str) -> None:
    if not holds:
        raise ValueError(f"bad {part}")
