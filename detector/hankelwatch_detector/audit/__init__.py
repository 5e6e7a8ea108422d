"""What a model is worth: its blind spots, and a drill with injected attacks.

Both measure the detector from outside, by forging readings and watching its verdicts.
"""

from hankelwatch_detector.audit.blindspots import BlindSpots, SensorLimits, find_blind_spots
from hankelwatch_detector.audit.drill import Drill, Exercise, run_drill
from hankelwatch_detector.audit.dynamics import Mode

__all__ = [
    "BlindSpots",
    "Drill",
    "Exercise",
    "Mode",
    "SensorLimits",
    "find_blind_spots",
    "run_drill",
]
