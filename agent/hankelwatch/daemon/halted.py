"""What stands in for a monitor that cannot work: it is blind, and says why."""

from hankelwatch.pipeline import Alert, Evidence, Snapshot, State, Status, alert_id
from hankelwatch.readings import Frame
from hankelwatch_detector import Model


class Halted:
    """Has the part of `Monitor`'s interface that the loop uses. It never learns by itself."""

    state: State = "blind"
    has_more = False

    def __init__(self, name: str, reason: str, now: float, model: Model | None = None) -> None:
        self.reason = reason
        self.model = model
        """The model that it will go on with, if it is only waiting to be started again."""
        identity = alert_id(name, "blind", now, "halted")
        self.standing = (Alert(identity, name, "blind", "raised", now, now, None, (), reason),)
        self._events = list(self.standing)

    def push(self, source: str, frame: Frame, arrival: float, topic: str = "") -> None:
        """Nothing can be judged."""

    def advance(self, now: float, wall: float | None = None) -> list[Alert]:
        events, self._events = self._events, []
        return events

    def take_evidence(self) -> list[Evidence]:
        return []

    def take_peak(self) -> None:
        return None

    def take_job(self) -> None:
        return None

    def snapshot(self) -> Snapshot | None:
        return None

    def status(self) -> Status:
        return Status(
            state="blind",
            detail=self.reason,
            time=None,
            period=None,
            samples=0,
            score=None,
            suspects=(),
            standing=self.standing,
            sensors=(),
            observed=(),
            expected=(),
            silent=(),
            unknown=(),
            clock_offsets={},
            drift=0.0,
            learning=None,
            warnings=(),
        )
