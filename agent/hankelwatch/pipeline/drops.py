"""Why the pipeline leaves readings out."""

from collections.abc import Callable

DROP_REASONS = (
    "late",
    "future",
    "duplicate",
    "surplus",
    "clock_step",
    "unknown_sensor",
    "ambiguous_sensor",
    "too_many_sensors",
    "overflow",
)

OnDrop = Callable[[str, str], None]
"""Called with one of `DROP_REASONS` and a sentence for the log, once for each frame."""
