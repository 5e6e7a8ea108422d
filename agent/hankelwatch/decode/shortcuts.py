"""Quick ways through the two commonest messages: a bare number, and flat JSON.

A topic that has sent one is expected to send another. Anything unusual about the next returns
None, and takes the long way, so that a shortcut changes no result.
"""

from collections.abc import Callable, Sequence
from math import hypot
from typing import Any

from orjson import JSONDecodeError, loads

from hankelwatch.decode.bounds import MAX_MAGNITUDE
from hankelwatch.decode.collector import Rules
from hankelwatch.decode.key_names import DATES, Identity, identity_of
from hankelwatch.decode.memory import TopicMemory
from hankelwatch.decode.shapes import JsonObject, Shape
from hankelwatch.readings import Frame
from hankelwatch.timestamps import parse_time

_UNNAMED = ("",)
_LONGEST_NUMBER = 32
_LONGEST_JSON = 100_000
"""Bytes. Within this, a message cannot pass the limits that only the long way enforces."""
_MOST_FIELDS = 600
"""More than one monitor takes. Wider frames are handed on in pieces, which the long way does."""
_MOST_MEANINGS, _LONGEST_TAG = 200, 100
_UNDERSCORE, _POINT, _ZERO = b"_.0"
_EARLIEST, _LATEST = DATES
_new = tuple.__new__  # Frame's own constructor takes longer than parsing a number.


def read_number(payload: bytes) -> Frame | None:
    """Read a payload that is one finite number, and could not be hexadecimal."""
    if len(payload) > _LONGEST_NUMBER or _UNDERSCORE in payload:
        return None
    try:
        value = float(payload)
    except ValueError:
        return None
    if _POINT not in payload:
        digits = payload.strip().removeprefix(b"-")
        if not digits.isdigit() or (digits[0] == _ZERO and len(digits) > 1):
            return None
    if -MAX_MAGNITUDE < value < MAX_MAGNITUDE:
        return _new(Frame, (_UNNAMED, (value,), None, False, None))
    return None


def fits_a_shortcut(document: JsonObject, shape: Shape, frame: Frame) -> bool:
    """Whether the long way took a message's numbers, or its one `value`, just as they stand."""
    if shape.flat:
        return frame.fields == shape.fields
    value = document[shape.value_key] if shape.value_key else None
    return type(value) in (int, float) and len(frame.values) == 1 and frame.values[0] == value


class FlatJson:
    """Reads one topic's objects of nothing but numbers, or of one `value`, with a time and labels.

    What labels and quality marks mean is not worked out here, but remembered from the long way.
    """

    __slots__ = ("_clock", "_keys", "_meanings", "_memory", "_pick", "_rules", "_shape", "_tags")

    def __init__(self, rules: Rules, memory: TopicMemory) -> None:
        self._rules = rules
        self._memory = memory
        self._shape: Shape | None = None
        self._keys: list[str] | None = None
        """The keys that are sure to have that shape, whatever their values."""
        self._pick: Callable[[JsonObject], Sequence[Any]]
        self._clock: str | None = None
        self._tags: tuple[str, ...] = ()
        """The keys whose values decide the series, the name or the quality."""
        self._meanings: dict[tuple[object, ...], tuple[str | None, tuple[str, ...] | None]] = {}
        """For those values: the series, and the field of a lone `value`."""

    def __call__(self, payload: bytes) -> Frame | None:
        try:
            document = loads(payload) if len(payload) <= _LONGEST_JSON else None
        except JSONDecodeError:
            return None
        if type(document) is not dict:
            return None
        shape = self._shape
        if list(document) != self._keys:
            shape = self._rules.shapes.known(document)
            if shape is not self._shape and not self._adopt(document, shape):
                return None
        if shape is None:
            return None
        values = self._pick(document)
        time = series = fields = None
        try:
            if not hypot(*values) < MAX_MAGNITUDE:
                return None
            if self._tags:
                series, fields = self._meanings[self._tagging(document)]
        except (TypeError, KeyError):
            return None
        if self._clock:
            stamp = document[self._clock]
            if type(stamp) in (int, float) and _EARLIEST < stamp < _LATEST:
                time = float(stamp)
            elif (self._rules.zone and type(stamp) is str) or (time := parse_time(stamp)) is None:
                return None
        return _new(Frame, (fields or shape.fields, values, time, False, series))

    def learn(self, document: JsonObject, shape: Shape, frame: Frame) -> bool:
        """Take what the long way made of a message, and say whether its like can be read here."""
        if not self._adopt(document, shape):
            return False
        if not all(_is_tag(document[key]) for key in self._tags[1:]):
            return False
        if self._tags and len(self._meanings) < _MOST_MEANINGS:
            meaning = frame.device, None if shape.flat else frame.fields
            self._meanings[self._tagging(document)] = meaning
        return True

    def _tagging(self, document: JsonObject) -> tuple[object, ...]:
        tags = self._tags
        if len(tags) == 2:
            return tags, (value := document[tags[1]]), type(value)
        values = [document[key] for key in tags[1:]]
        return tags, *values, *map(type, values)

    def _adopt(self, document: JsonObject, shape: Shape | None) -> bool:
        memory = self._memory
        if not shape or not (shape.flat or shape.value_key) or len(document) > _MOST_FIELDS:
            return False
        if any(key not in shape.identities for key in shape.holders):
            return False
        if not memory.named.is_empty and any(map(memory.named.reaches, shape.skipped)):
            return False
        if shape.value_key and memory.named.has_had(shape.value_key) and len(shape.keys) == 1:
            return False
        verdicts = memory.clocks.verdicts if memory.clocks else {}
        clock = next((key for key in shape.clocks if verdicts.get((key, True)) is not False), None)
        if clock and not verdicts.get((clock, True)):
            return False
        likely = (key for key in shape.identities if identity_of(key) is Identity.LIKELY)
        if memory.series_keys is None and any(key in shape.skipped for key in likely):
            return False
        in_use = {*(memory.series_keys or ()), *(memory.steady or ()), *self._rules.series_by}
        tags = [key for key in document if key in in_use or identity_of(key) is Identity.CERTAIN]
        self._pick = shape.pick
        if (lone := shape.value_key) and not shape.flat:
            roles = (*shape.keys, shape.quality_key, shape.status_key, shape.name_key)
            tags += [key for key in document if key in roles and key != lone and key not in tags]
            self._pick = lambda item: (item[lone],)
        # The first is no tag: it keeps apart the meanings of shapes that have the same tags.
        self._tags = () if shape.flat and not tags else ("" if shape.flat else lone or "", *tags)
        self._shape, self._clock = shape, clock
        self._keys = None if shape.doubtful else list(document)
        return True


def _is_tag(value: object) -> bool:
    return len(value) <= _LONGEST_TAG if type(value) is str else type(value) not in (list, dict)
