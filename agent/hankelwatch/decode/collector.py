"""Gathers the readings of one message into frames, and reports the fields that it cannot use."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import TypeVar

from hankelwatch.decode.bounds import (
    MAX_ITEMS,
    MAX_MAGNITUDE,
    MAX_NAME_LENGTH,
    STEPS_BETWEEN_PAUSES,
)
from hankelwatch.decode.key_names import is_housekeeping_tag
from hankelwatch.decode.memory import TopicMemory
from hankelwatch.decode.quality import Quality
from hankelwatch.decode.reasons import OnReject, excerpt, too_many_items
from hankelwatch.decode.series import Series
from hankelwatch.decode.shapes import JsonObject, Shape, Shapes, is_usable_name
from hankelwatch.decode.texts import Ambiguous, Texts
from hankelwatch.decode.values import all_numbers, to_number
from hankelwatch.readings import Frame
from hankelwatch.timestamps import parse_time

_Item = TypeVar("_Item")
_MAX_REVIVED = 500
_FEW_BLOCKS = 16
_LARGE_PIECE = 1_000
"""Bytes."""
_new = tuple.__new__  # Frame's own constructor is several times slower.


@dataclass(frozen=True, slots=True)
class Rules:
    """What all of one decoder's messages are read by."""

    shapes: Shapes
    quality: Quality
    zone: tzinfo | None
    series_by: tuple[str, ...]
    on_reject: OnReject
    on_false_clock: Callable[[str, str], None]
    """Takes the topic and the key."""
    may_hold: bool
    """Whether a message may be kept back until later ones show how to read it."""


class Collector:
    """What a format writes one message into. It calls `pause` now and then, if there is one."""

    def __init__(
        self,
        rules: Rules,
        memory: TopicMemory,
        topic: str,
        arrival: float,
        pause: Callable[[], None] | None = None,
    ) -> None:
        self.rules = rules
        self.quality = rules.quality
        self.memory = memory
        self.named = memory.named
        self.topic = topic
        self.arrival = arrival
        self.device: str | None = None
        """The series that the next readings belong to, where one topic carries several."""
        self.labels = ""
        """What sets that series apart beyond `device`, as "id=39"."""
        self.explained = False
        """If no frame comes of this message, there is no need to say why."""
        self.undecided = False
        """How to read this message was not known, so it must be read again."""
        self.open_clocks: set[tuple[str, bool]] = set()
        self.repeated_fields = 0
        self._pause = pause
        # The shape of a whole message is asked for several times.
        self._top: JsonObject | None = None
        self._top_size = 0
        self._top_shape: Shape
        self._blocks: list[tuple[tuple[str, ...], Sequence[float], float | None, str | None]] = []
        self._groups: dict[tuple[float | None, str | None], dict[str, float]] = {}
        self._items = self._steps = 0
        # The tags of one message mostly share a timestamp, which then need be read only once.
        self._stamp: object = None
        self._stamp_seconds = 0.0

    def spend(self, items: int) -> None:
        """Count work against the message's allowance."""
        self._items += items
        if self._items > MAX_ITEMS:
            raise too_many_items()
        if self._pause:
            self.step()

    def step(self) -> None:
        """Note a small piece of work. Every loop over a message's parts must come by here."""
        self._steps += 1
        if self._pause and not self._steps % STEPS_BETWEEN_PAUSES:
            self._pause()

    def rest(self, size: int) -> None:
        """Pause before or after a piece of work that cannot be divided, if it is large."""
        if self._pause and size > _LARGE_PIECE:
            self._pause()

    def paced(self, items: Iterable[_Item]) -> Iterable[_Item]:
        """Return the items, with a step for each."""
        return self._stepping(items) if self._pause else items

    def shape(self, item: JsonObject, path: str = "") -> Shape:
        """Return the roles of the keys of the object at a field path."""
        if path or item is not self._top or len(item) != self._top_size:
            shape = self.rules.shapes.of(item, path, self.paced if self._pause else iter)
            if path:
                return shape
            self._top, self._top_size, self._top_shape = item, len(item), shape
        return self._top_shape

    def reject(self, reason: str, detail: str) -> None:
        """Report something in the message that is not read."""
        self.explained = True
        self.step()
        if not self.undecided:
            self.rules.on_reject(reason, self.topic, detail)

    def time(self, stamp: object, otherwise: float | None = None) -> float | None:
        """Read a timestamp. One that is absent or unreadable gives `otherwise`."""
        if stamp is None:
            return otherwise
        if stamp == self._stamp:
            return self._stamp_seconds
        seconds = parse_time(stamp, self.rules.zone, self.memory.last_time or self.arrival)
        if seconds is None:
            advice = "send ISO 8601 or an epoch time, or set timezone if its zone is in doubt"
            self.reject("bad_time", f"{excerpt(stamp)} is no time that can be read: {advice}")
            return otherwise
        self._stamp, self._stamp_seconds, self.memory.last_time = stamp, seconds, seconds
        return seconds

    def add(self, field: str, value: object, time: float | None, good: bool = True) -> bool:
        """Take one reading, as the payload spells it. Return False if it is refused."""
        self.spend(1)
        if not is_usable_name(field):
            self.reject_name(field)
            return False
        if not good:
            number = math.nan
            advice = "if its quality code means good, set good_quality"
            self.reject("bad_quality", f"{_describe(field)} is marked as bad: {advice}")
        elif type(value) is float and -MAX_MAGNITUDE < value < MAX_MAGNITUDE:
            number = value
        elif (converted := self._convert(field, value)) is None:
            return False
        elif math.isnan(number := converted):
            self.reject("missing_value", f"{_describe(field)} is {excerpt(value)}")
        series = self.series() if self.labels else self.device
        group = self._groups.setdefault((time, series), {})
        if field in group:
            self._reject_repeat(_describe(field))
        group[field] = number
        return True

    def add_tag(self, name: str, value: object, time: float | None, good: bool = True) -> None:
        """Take one reading from a format that lists tags, unless the tag is housekeeping."""
        if not is_housekeeping_tag(name, value) or self.is_sensor(name, value):
            self.add(name, value, time, good)

    def add_all(self, fields: tuple[str, ...], values: Sequence[float], time: float | None) -> None:
        """Take readings whose names and values are known to be sound."""
        self.spend(len(fields))
        series = self.series() if self.labels else self.device
        self._blocks.append((fields, values, time, series))

    def add_sound(self, fields: list[str], values: list[float], time: float | None) -> None:
        """Take readings whose names are known to be sound, and whose values may not be."""
        if all_numbers(values) and len(set(fields)) == len(fields):
            self.add_all(self.rules.shapes.shared(tuple(fields)), values, time)
        else:
            for field, value in zip(fields, values, strict=True):
                self.add(field, value, time)

    def is_sensor(self, tag: str, value: object) -> bool:
        """Judge a tag by its name and value, and by whether it is asked for."""
        if not is_housekeeping_tag(tag, value):
            return True
        self.step()
        return self.revives(tag)

    def revives(self, field: str) -> bool:
        """Whether a field that would be passed over is asked for by name."""
        if self.named.is_empty or not self.named.has(field):
            return False
        if field not in self.memory.revived and len(self.memory.revived) < _MAX_REVIVED:
            self.memory.revived |= {field}
        return True

    def lone_field(self, name: str) -> str:
        """Name a message's only value: by its topic if the monitors know it so, else as it says."""
        if self.memory.lone_name is None and self.named.has("") and not self.named.has(name):
            self.memory.lone_name = name
        return "" if name == self.memory.lone_name else name

    def series(self) -> str | None:
        """Return the series that the next readings belong to."""
        return Series(self.device, self.labels) if self.labels else self.device

    def reject_name(self, name: str) -> None:
        """Report a name that `is_usable_name` refuses."""
        self.reject(
            "bad_name", f"{excerpt(name)} is not text of at most {MAX_NAME_LENGTH} characters"
        )

    def frames(self, held: bool = False) -> list[Frame]:
        """Return one frame for each time and series, oldest first."""
        frames = self._as_one(held) or self._grouped(held)
        if len(frames) == 1 and frames[0].device is None:
            return frames
        usable = [frame for frame in self.paced(frames) if self._is_usable(frame.device)]
        if len(usable) > 1:
            usable.sort(key=lambda frame: self.arrival if frame.time is None else frame.time)
        return usable

    def _as_one(self, held: bool) -> list[Frame] | None:
        """Join the usual message's few blocks, which have one time, one series and no repeats."""
        if self._groups or not 0 < len(self._blocks) <= _FEW_BLOCKS:
            return None
        fields, values, time, series = self._blocks[0]
        if len(self._blocks) > 1:
            for more_fields, more_values, other_time, other_series in self._blocks[1:]:
                if other_time != time or other_series != series:
                    return None
                fields, values = fields + more_fields, (*values, *more_values)
            if len(set(fields)) < len(fields):
                return None
            fields = self.rules.shapes.shared(fields)
        return [_new(Frame, (fields, values, time, held, series))]

    def _grouped(self, held: bool) -> list[Frame]:
        for fields, values, time, series in self.paced(self._blocks):
            group = self._groups.setdefault((time, series), {})
            expected = len(group) + len(fields)
            group.update(zip(fields, values, strict=True))
            if len(group) < expected:
                self._reject_repeat("a field")
        shared = self.rules.shapes.shared
        return [
            _new(Frame, (shared(tuple(group)), tuple(group.values()), time, held, series))
            for (time, series), group in self.paced(self._groups.items())
        ]

    def _is_usable(self, series: str | None) -> bool:
        if series is None or is_usable_name(series):
            return True
        self.reject_name(series)
        return False

    def _convert(self, field: str, value: object) -> float | None:
        if type(value) is str and not value.isalpha():
            texts = self.memory.texts = self.memory.texts or Texts()
            try:
                number = texts.read(value, self.series(), field, self.named.has)
            except Ambiguous as why:
                self.reject(
                    "ambiguous_number", f"{_describe(field)} is {excerpt(value)}, but {why}"
                )
                return None
        else:
            number = to_number(value)
        if number is None:
            self.reject("not_a_number", f"{_describe(field)} is {excerpt(value)}")
        return number

    def _reject_repeat(self, what: str) -> None:
        self.repeated_fields += 1
        advice = "if it is from several devices, set series_by"
        self.reject("repeated_field", f"{what} comes twice with one time: {advice}")

    def _stepping(self, items: Iterable[_Item]) -> Iterator[_Item]:
        for item in items:
            self.step()
            yield item


def _describe(field: str) -> str:
    return f"the field {excerpt(field)}" if field else "the value"
