"""Any JSON: every number is a reading, named by the keys that lead to it."""

from dataclasses import dataclass
from typing import Any

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.limits import MAX_DEPTH
from hankelwatch.decode.reasons import too_deep
from hankelwatch.decode.shapes import JsonObject, Shape, is_usable_name, join
from hankelwatch.decode.values import (
    all_numbers,
    is_good_quality,
    is_good_status,
    quality_word,
    to_number,
)

_NUMBERS = frozenset((float, int, bool))
_BATCH_KEYS = frozenset(
    {"batch", "data", "items", "records", "samples", "sensors", "tags", "values"}
    | {"measurements", "metrics", "readings"}
)
"""A list under one of these keys is only packaging, so the key stays out of the names."""


def recognises(item: JsonObject) -> bool:
    return True


def read(document: Any, out: Collector) -> None:
    Walk(out).read(document)


def members(document: Any, out: Collector) -> list[JsonObject]:
    """Return the objects of a batch, or a lone object as a batch of one, and report the rest."""
    batch = document if isinstance(document, list) else [document]
    out.spend(len(batch))
    objects = [member for member in batch if isinstance(member, dict)]
    if len(objects) < len(batch):
        out.reject("malformed", "something other than an object stands where the format has one")
    return objects


@dataclass(slots=True)
class Walk:
    """Collects what lies under one JSON value. Times and qualities hold for all below them."""

    out: Collector
    own_times: bool = True
    """Whether to look for timestamps."""
    number_lists: bool = False
    """Whether a list of numbers is one sensor for each position. It could as well be a batch."""

    def read(
        self,
        node: Any,
        path: str = "",
        time: float | None = None,
        good: bool = True,
        depth: int = 0,
    ) -> None:
        """Collect the readings under `node`, which lies at the field path `path`."""
        if depth >= MAX_DEPTH:
            raise too_deep()
        if path and not is_usable_name(path):
            self.out.reject_name(path)
        elif type(node) is dict and node:
            self._object(node, path, time, good, depth)
        elif type(node) is list and node and (self.number_lists or type(node[0]) in (dict, list)):
            self._list(node, path, time, good, depth)
        else:
            self.out.add(path, node, time, good)

    def _object(
        self, item: JsonObject, path: str, time: float | None, good: bool, depth: int
    ) -> None:
        out = self.out
        shape = out.shapes.of(item, path)
        if shape.time_key and self.own_times:
            time = out.time(item[shape.time_key], time)
        values = shape.pick(item)
        if shape.flat and good and all_numbers(values):
            out.add_all(shape.fields, values, time)
            return
        out.spend(len(item))
        if _is_one_reading(item, shape):
            name = item.get(shape.name_key or "") if not path else None
            value = item[shape.value_key or ""]
            good = good and _is_good(item, shape)
            self.read(value, name if isinstance(name, str) else path, time, good, depth + 1)
            return
        readings = dict(zip(shape.keys, shape.fields, strict=True))
        if shape.quality_key and _marks_quality(item[shape.quality_key], shape):
            good = good and is_good_quality(item[shape.quality_key])
            del readings[shape.quality_key]
        if good and shape.usable:
            # Most values are plain numbers even here, and those are quicker to take together.
            keys = [key for key in readings if type(item[key]) in _NUMBERS]
            numbers = [item[key] for key in keys]
            if keys and all_numbers(numbers):
                fields = out.shapes.shared(tuple([readings.pop(key) for key in keys]))
                out.add_all(fields, numbers, time)
        for key, field in readings.items():
            value = item[key]
            if type(value) is list and key in _BATCH_KEYS and value and type(value[0]) is dict:
                self.read(value, path, time, good, depth + 1)
            elif type(value) is dict or type(value) is list:
                self.read(value, field, time, good, depth + 1)
            else:
                out.add(field, value, time, good)

    def _list(
        self, items: list[Any], path: str, time: float | None, good: bool, depth: int
    ) -> None:
        self.out.spend(len(items))
        for position, item in enumerate(items):
            name = str(position)
            if type(item) is dict:
                shape = self.out.shapes.of(item, path)
                name = _member_name(item, shape) or ("" if shape.time_key or not path else name)
            self.read(item, join(path, name), time, good, depth + 1)


def _is_one_reading(item: JsonObject, shape: Shape) -> bool:
    """Whether the object is a value with nothing but its time, quality, name and the like."""
    if shape.value_key is None:
        return False
    roles = (shape.value_key, shape.quality_key, shape.status_key, shape.name_key, shape.id_key)
    return all(
        key in roles
        or item[key] is None
        or (type(item[key]) is str and to_number(item[key]) is None)
        for key in shape.keys
    )


def _is_good(item: JsonObject, shape: Shape) -> bool:
    return (shape.quality_key is None or is_good_quality(item[shape.quality_key])) and (
        shape.status_key is None or is_good_status(item[shape.status_key])
    )


def _marks_quality(mark: object, shape: Shape) -> bool:
    """Whether "quality" judges the readings beside it. A number may itself be a measurement."""
    beside_value = shape.value_key not in (None, "v")
    opc_code = type(mark) is int and mark in (0, 192) and shape.quality_key != "q"
    return beside_value or opc_code or isinstance(mark, bool) or quality_word(mark) is not None


def _member_name(item: JsonObject, shape: Shape) -> str:
    """Return what a member of a list calls itself, if anything."""
    if shape.name_key and isinstance(name := item[shape.name_key], str):
        return name
    identity = item[shape.id_key] if shape.id_key else None
    # Beside a timestamp, a plain "id" may well number the message and not the device.
    numbers_message = shape.id_key == "id" and shape.time_key is not None
    if isinstance(identity, str) and (shape.value_key or not numbers_message):
        return identity
    return str(identity) if type(identity) is int and not numbers_message else ""
