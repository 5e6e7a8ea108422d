"""Attack detection from a plant's outputs alone: arrays in, verdicts out."""

from hankelwatch_detector.detector import Detector
from hankelwatch_detector.errors import (
    DataError,
    DetectorError,
    ModelFileError,
    TooLittleDataError,
)
from hankelwatch_detector.learning import extend, fit, samples_needed
from hankelwatch_detector.model import Model
from hankelwatch_detector.verdicts import Suspect, Verdict, Verdicts

__all__ = [
    "DataError",
    "Detector",
    "DetectorError",
    "Model",
    "ModelFileError",
    "Suspect",
    "TooLittleDataError",
    "Verdict",
    "Verdicts",
    "extend",
    "fit",
    "samples_needed",
]
