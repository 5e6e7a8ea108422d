"""The path from readings to alerts, with no I/O, no threads and no clock of its own.

    frame -> channels -> timeline -> slots -> holding -> detector -> alerting
             which       which       when a   even       ring of     raised once,
             sensor      step        sample   spacing    samples     cleared once
                                     is whole

`Monitor` runs it on the bus, and `learn_recordings` and `Scan` run it on files.
"""

from hankelwatch.pipeline.alerts import Alert
from hankelwatch.pipeline.drops import DROP_REASONS
from hankelwatch.pipeline.fitting import mismatch
from hankelwatch.pipeline.habits import fingerprint, model_period
from hankelwatch.pipeline.monitor import Job, Monitor, Snapshot
from hankelwatch.pipeline.recordings import align_recording, learn_recordings
from hankelwatch.pipeline.scan import Judged, Scan
from hankelwatch.pipeline.settings import MAX_SENSORS, MonitorSettings
from hankelwatch.pipeline.status import STATES, Learning, State, Status

__all__ = [
    "DROP_REASONS",
    "MAX_SENSORS",
    "STATES",
    "Alert",
    "Job",
    "Judged",
    "Learning",
    "Monitor",
    "MonitorSettings",
    "Scan",
    "Snapshot",
    "State",
    "Status",
    "align_recording",
    "fingerprint",
    "learn_recordings",
    "mismatch",
    "model_period",
]
