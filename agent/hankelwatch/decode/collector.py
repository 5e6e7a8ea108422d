"""Gathers the readings of one message into frames, and reports the fields that it cannot use."""

import math
from collections.abc import Sequence
from datetime import tzinfo

from hankelwatch.decode.limits import MAX_ITEMS, MAX_MAGNITUDE, MAX_NAME_LENGTH, MAX_REMEMBERED
from hankelwatch.decode.names import is_housekeeping_tag
from hankelwatch.decode.reasons import OnReject, excerpt, too_many_items
from hankelwatch.decode.shapes import Shapes, is_usable_name
from hankelwatch.decode.values import to_number
from hankelwatch.readings import Frame
from hankelwatch.timestamps import parse_time


class Collector:
    """What a format writes into. One serves all of a decoder's messages, in turn."""

    def __init__(self, zone: tzinfo | None, on_reject: OnReject) -> None:
        self.shapes = Shapes()
        self._zone = zone
        self._on_reject = on_reject
        self._last_times: dict[str, float] = {}
        self.begin("", 0.0)

    def begin(self, topic: str, arrival: float) -> None:
        """Start on a message."""
        self.topic = topic
        self.arrival = arrival
        self.device: str | None = None
        """The series that the next readings belong to, where one topic carries several."""
        self.explained = False
        """If no frame comes of this message, there is no need to say why."""
        self._frames: list[Frame] = []
        self._groups: dict[tuple[float | None, str | None], dict[str, float]] = {}
        self._items = 0
        # The tags of one message mostly share a timestamp, which then need be read only once.
        self._stamp: object = None
        self._stamp_seconds = 0.0

    def spend(self, items: int) -> None:
        """Count work against the message's allowance."""
        self._items += items
        if self._items > MAX_ITEMS:
            raise too_many_items()

    def reject(self, reason: str, detail: str) -> None:
        """Report something in the message that is not read."""
        self.explained = True
        self._on_reject(reason, self.topic, detail)

    def time(self, stamp: object, otherwise: float | None = None) -> float | None:
        """Read a timestamp. One that is absent or unreadable gives `otherwise`."""
        if stamp is None:
            return otherwise
        if stamp == self._stamp:
            return self._stamp_seconds
        if self._zone is None:
            seconds = parse_time(stamp)
        else:
            seconds = parse_time(stamp, self._zone, self._last_times.get(self.topic, self.arrival))
            if seconds is not None:
                if len(self._last_times) >= MAX_REMEMBERED:
                    self._last_times.clear()
                self._last_times[self.topic] = seconds
        if seconds is None:
            self.reject("bad_time", f"{excerpt(stamp)} is neither an epoch time nor ISO 8601")
            return otherwise
        self._stamp, self._stamp_seconds = stamp, seconds
        return seconds

    def add(self, field: str, value: object, time: float | None, good: bool = True) -> None:
        """Take one reading, as the payload spells it."""
        self.spend(1)
        if not is_usable_name(field):
            self.reject_name(field)
            return
        if not good:
            number = math.nan
            self.reject("bad_quality", f"{_describe(field)} is marked as bad")
        elif type(value) is float and -MAX_MAGNITUDE < value < MAX_MAGNITUDE:
            number = value
        elif (converted := to_number(value)) is None:
            self.reject("not_a_number", f"{_describe(field)} is {excerpt(value)}")
            return
        elif math.isnan(number := converted):
            self.reject("missing_value", f"{_describe(field)} is {excerpt(value)}")
        group = self._groups.setdefault((time, self.device), {})
        if field in group:
            self.reject("repeated_field", f"{_describe(field)} comes twice with one time")
        group[field] = number

    def add_tag(self, name: str, value: object, time: float | None, good: bool = True) -> None:
        """Take one reading from a format that lists tags, unless the tag is housekeeping."""
        if not is_housekeeping_tag(name, value):
            self.add(name, value, time, good)

    def add_all(self, fields: tuple[str, ...], values: Sequence[float], time: float | None) -> None:
        """Take readings whose names and values are known to be sound."""
        self.spend(len(fields))
        self._frames.append(Frame(fields, values, time, False, self.device))

    def reject_name(self, name: str) -> None:
        """Report a name that `is_usable_name` refuses."""
        self.reject(
            "bad_name", f"{excerpt(name)} is not text of at most {MAX_NAME_LENGTH} characters"
        )

    def frames(self, held: bool = False) -> list[Frame]:
        """Return one frame for each time and series, oldest first."""
        if len(self._frames) == 1 and not self._groups:
            return self._frames
        for fields, values, time, _, device in self._frames:
            group = self._groups.setdefault((time, device), {})
            expected = len(group) + len(fields)
            group.update(zip(fields, values, strict=True))
            if len(group) < expected:
                self.reject("repeated_field", "a field comes twice with one time")
        frames = [
            Frame(self.shapes.shared(tuple(group)), tuple(group.values()), time, held, device)
            for (time, device), group in self._groups.items()
        ]
        if len(frames) > 1:
            frames.sort(key=lambda frame: self.arrival if frame.time is None else frame.time)
        return frames


def _describe(field: str) -> str:
    return f"the field {excerpt(field)}" if field else "the value"
