"""What the demonstration should show, and the record of what it did show. No I/O."""

from collections import deque
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from hankelwatch.demo.processes import DemoError
from hankelwatch.simulation import SENSORS, Attack
from hankelwatch.simulation.tanks import INSTRUMENTS, USUAL_TARGET

# One sample is one second of the plant's time.
LEARNING = 1800
ATTACK = Attack("bias", start=2200, length=120, sensor=USUAL_TARGET, size=5.0)
_WARNING = 120
"""Samples before the attack at which it is announced, so that there is time to read."""
_CLEARING = 600
"""Samples after the attack within which the alert must clear."""
_EPILOGUE = 45
"""Samples shown after the clearing."""
_RECENT = 240
"""Samples kept for the screen: the whole attack, and as much again."""

Chapter = Literal["learning", "quiet", "attack", "alert", "cleared"]


@dataclass(frozen=True)
class Remark:
    """A line of narration."""

    chapter: Chapter
    text: str


class Story:
    """Follows the plant and the agent, and raises DemoError where they leave the script."""

    def __init__(self, start: float) -> None:
        """`start` is the time of the plant's first sample."""
        self._start = start
        self.samples = 0
        self.recent: deque[list[float]] = deque(maxlen=_RECENT)
        self.low = [float("inf")] * len(SENSORS)
        self.high = [float("-inf")] * len(SENSORS)
        """With `low`, each sensor's normal range: what it covered while the agent learned."""
        self.state = "learning"
        self.suspect: str | None = None
        self.remarks = [
            Remark(
                "learning",
                f"The agent studies {LEARNING // 60} normal minutes, with no model or labels.",
            )
        ]
        self._cleared_at: int | None = None

    @property
    def reached(self) -> set[Chapter]:
        """The chapters that have begun."""
        return {remark.chapter for remark in self.remarks}

    @property
    def over(self) -> bool:
        """Whether everything has been shown."""
        return self._cleared_at is not None and self.samples >= self._cleared_at + _EPILOGUE

    @property
    def pace(self) -> float:
        """Samples per second: quick where nothing happens, and slow while the agent is awaited."""
        if self.samples < LEARNING:
            return 200
        if "quiet" not in self.reached:
            return 3
        if self.samples < ATTACK.start - _WARNING:
            return 60
        if self.samples < ATTACK.start:
            return 40
        return 18 if self.samples < ATTACK.end + _EPILOGUE or self._cleared_at else 50

    def sample(self, readings: list[float]) -> None:
        """Take what the plant has just published."""
        if self.samples < LEARNING:
            self.low = list(map(min, self.low, readings))
            self.high = list(map(max, self.high, readings))
        elif ATTACK.start <= self.samples < ATTACK.end:
            for sensor, low, value, high in zip(
                SENSORS, self.low, readings, self.high, strict=True
            ):
                if not low <= value <= high:
                    raise DemoError(f"{sensor} left its normal range during the attack.")
        self.recent.append(readings)
        self.samples += 1
        self._narrate()

    def hear_state(self, message: dict[str, Any]) -> None:
        """Take a message from the monitor's state topic."""
        self.state = message["state"]
        if self.state == "normal" and "quiet" not in self.reached:
            self._say("quiet", "It knows the plant now. Demand wanders on, and no alert is raised.")

    def hear_alert(self, message: dict[str, Any]) -> None:
        """Take a message from the monitor's alert topic."""
        at = round(datetime.fromisoformat(message["time"]).timestamp() - self._start)
        if message["kind"] != "attack":
            return  # On a machine that stalls, the agent rightly reports the plant as silent.
        if message["event"] == "cleared":
            if at < ATTACK.end:
                raise DemoError("the alert cleared while the attack was still on.")
            self.suspect, self._cleared_at = None, self.samples
            self._say(
                "cleared", f"The alert clears by itself, {at - ATTACK.end} s after the attack."
            )
            return
        if not ATTACK.start <= at < ATTACK.end:
            raise DemoError(f"an alert was raised when there was no attack: {message['summary']}")
        self.suspect = message["suspects"][0]["sensor"] if message["suspects"] else None
        if self.suspect != ATTACK.sensor:
            raise DemoError(f"the alert named {self.suspect} instead of {ATTACK.sensor}.")
        when = f"{at - ATTACK.start} s in" if at > ATTACK.start else "on the first false reading"
        self._say("alert", f'Raised {when}: "{message["summary"]}"')

    def _narrate(self) -> None:
        if self.samples == ATTACK.start - _WARNING:
            if "quiet" not in self.reached:
                raise DemoError("the agent did not finish learning.")
            lie = f"{ATTACK.size:g} {INSTRUMENTS[USUAL_TARGET].unit}"
            self._say("attack", f"Watch {ATTACK.sensor}: an attacker is about to add {lie} to it.")
        elif self.samples == ATTACK.end:
            self._say(
                "attack",
                "The attack ends. Every reading stayed inside its normal range, "
                "so no high or low limit would have tripped.",
            )
        elif self.samples == ATTACK.end + _CLEARING and self._cleared_at is None:
            raised = "alert" in self.reached
            raise DemoError("the alert did not clear." if raised else "the attack was not noticed.")

    def _say(self, chapter: Chapter, text: str) -> None:
        self.remarks.append(Remark(chapter, text))
