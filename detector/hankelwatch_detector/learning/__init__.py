"""Learning a model from attack-free recordings."""

from hankelwatch_detector.learning.extension import extend
from hankelwatch_detector.learning.fitting import fit
from hankelwatch_detector.learning.recordings import samples_needed

__all__ = ["extend", "fit", "samples_needed"]
