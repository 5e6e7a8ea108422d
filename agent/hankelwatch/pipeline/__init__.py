"""The path from readings to alerts, with no I/O, no threads and no clock of its own.

    readings -> align/ -> samples -> learn/ -> a model
                             `-----> score/ -> verdicts -> alerts/

No stage imports a later one. `Monitor` joins them for the bus, and `Scan` for a file.
"""

from hankelwatch.pipeline.alerts.alert import Alert, alert_id
from hankelwatch.pipeline.alerts.evidence_keeper import Evidence
from hankelwatch.pipeline.align.drops import DROP_REASONS
from hankelwatch.pipeline.align.metadata import fingerprint, mismatch, model_period
from hankelwatch.pipeline.file_scan import Judged, Scan
from hankelwatch.pipeline.learn.collection import Learning
from hankelwatch.pipeline.learn.commissioning import is_refit
from hankelwatch.pipeline.learn.files import align_recording, learn_recordings
from hankelwatch.pipeline.learn.learner import Job
from hankelwatch.pipeline.monitor import Monitor
from hankelwatch.pipeline.settings import MAX_SENSORS, MonitorSettings
from hankelwatch.pipeline.state import Snapshot
from hankelwatch.pipeline.status import STATES, State, Status

__all__ = [
    "DROP_REASONS",
    "MAX_SENSORS",
    "STATES",
    "Alert",
    "Evidence",
    "Job",
    "Judged",
    "Learning",
    "Monitor",
    "MonitorSettings",
    "Scan",
    "Snapshot",
    "State",
    "Status",
    "alert_id",
    "align_recording",
    "fingerprint",
    "is_refit",
    "learn_recordings",
    "mismatch",
    "model_period",
]
