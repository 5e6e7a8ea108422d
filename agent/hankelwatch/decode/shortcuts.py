"""Quick ways through the two commonest messages: a bare number, and flat JSON.

A topic that has sent one is expected to send another. Anything unusual about the next returns
None, and takes the long way, so that a shortcut changes no result.
"""

from collections.abc import Sequence
from datetime import tzinfo

import orjson

from hankelwatch.decode.limits import MAX_MAGNITUDE
from hankelwatch.decode.shapes import Shapes
from hankelwatch.decode.values import all_numbers
from hankelwatch.readings import Frame
from hankelwatch.timestamps import parse_time

_UNNAMED = ("",)
_LONGEST_NUMBER = 32
LONGEST_JSON = 100_000
"""Bytes. Within this, a message cannot pass the limits that only the long way enforces."""
_UNDERSCORE = ord("_")
_new = tuple.__new__  # Frame's own constructor takes longer than parsing a number.


def read_number(payload: bytes) -> Sequence[Frame] | None:
    """Read a payload that is one finite number."""
    if len(payload) > _LONGEST_NUMBER or _UNDERSCORE in payload:
        return None
    try:
        value = float(payload)
    except ValueError:
        return None
    if -MAX_MAGNITUDE < value < MAX_MAGNITUDE:
        return (_new(Frame, (_UNNAMED, (value,), None, False, None)),)
    return None


class FlatJson:
    """Reads an object of nothing but numbers, housekeeping and perhaps a time."""

    def __init__(self, shapes: Shapes, zone: tzinfo | None) -> None:
        self._shapes = shapes
        self._local_times = zone is not None

    def read(self, payload: bytes) -> Sequence[Frame] | None:
        try:
            document = orjson.loads(payload) if len(payload) <= LONGEST_JSON else None
        except orjson.JSONDecodeError:
            return None
        if type(document) is not dict:
            return None
        shape = self._shapes.of(document)
        values = shape.pick(document)
        if not shape.flat or not all_numbers(values):
            return None
        time = None
        if shape.time_key:
            stamp = document[shape.time_key]
            time = parse_time(stamp)
            if time is None or (self._local_times and type(stamp) is str):
                return None
        return (_new(Frame, (shape.fields, values, time, False, None)),)
