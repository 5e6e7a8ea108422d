"""Any JSON: every number is a reading, named by the keys that lead to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from hankelwatch.decode.bounds import MAX_DEPTH
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.context import identify, message_time, time_of
from hankelwatch.decode.key_names import ADDRESSES, plain
from hankelwatch.decode.quality import quality_word
from hankelwatch.decode.reasons import too_deep
from hankelwatch.decode.series import identities, spell
from hankelwatch.decode.shapes import JsonObject, Shape, is_usable_name, join
from hankelwatch.decode.values import all_numbers, to_number

_NUMBERS = frozenset((float, int, bool))
_BATCH_KEYS = frozenset(
    {"batch", "data", "items", "records", "samples", "sensors", "tags", "values", "vals"}
    | {"measurements", "metrics", "readings"}
)
"""A list under one of these keys is only packaging, so the key stays out of the names."""


def recognises(item: JsonObject) -> bool:
    return True


def read(document: Any, out: Collector) -> None:
    Walk(out).read(document)


def members(document: Any, out: Collector) -> Iterator[JsonObject]:
    """Yield the objects of a batch, or a lone object as a batch of one, and report the rest."""
    batch = document if isinstance(document, list) else [document]
    out.spend(len(batch))
    labels, is_sound = out.labels, True
    for member in out.paced(batch):
        if not isinstance(member, dict):
            is_sound = False
            continue
        if out.rules.series_by and member is not document:
            identify(member, out, by_itself=False)
        yield member
        out.labels = labels
    if not is_sound:
        out.reject("malformed", "something other than an object stands where the format has one")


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

    def read_without(
        self, item: JsonObject, keys: Iterable[str], time: float | None = None
    ) -> None:
        """Read a message, of which the given keys are about the device or the link."""
        aside = {key: item.pop(key) for key in self.out.paced(keys) if key in item}
        if item:
            time = self._object(item, "", time, True, 0)
        self.read_named(aside, "", time)

    def read_named(self, node: Any, path: str, time: float | None, depth: int = 0) -> None:
        """Collect, from what is otherwise passed over, the fields that are asked for by name."""
        out = self.out
        if out.named.is_empty or depth >= MAX_DEPTH or not is_usable_name(path):
            return
        if type(node) is not dict and type(node) is not list:
            if path and out.revives(path):
                out.add(path, node, time)
        elif not path or out.named.may_have_under(path):
            out.spend(len(node))
            for key, value in out.paced(node.items() if type(node) is dict else enumerate(node)):
                name = str(key)
                if type(node) is list and type(value) is dict:
                    name = self._name_in_list(value, path, name)
                    name = str(key) if not name and not out.named.begins(path) else name
                self.read_named(value, join(path, name), time, depth + 1)

    def _object(
        self, item: JsonObject, path: str, time: float | None, good: bool, depth: int
    ) -> float | None:
        """Read an object, and return its time."""
        out = self.out
        shape = out.shape(item, path)
        if self.own_times:
            if shape.clocks:
                time = time_of(item, shape, path, time, out)
            elif shape.holders and time is None and not path:
                time = message_time(item, shape, out)
        if shape.skipped and not out.named.is_empty:
            for key in out.paced(shape.skipped):
                field = join(path, key)
                if out.named.reaches(field):
                    self.read_named(item[key], field, time, depth + 1)
        if shape.value_key and self._is_known_by_key(shape, path) and len(shape.keys) == 1:
            good = good and self._is_good(item, shape)
            self.read(item[shape.value_key], join(path, shape.value_key), time, good, depth + 1)
            return time
        values = shape.pick(item)
        # Finding that a value is no number is slow, and an object's last often shows it.
        if shape.flat and good and type(values[-1]) in _NUMBERS and all_numbers(values):
            out.add_all(shape.fields, values, time)
            return time
        out.spend(len(item))
        if shape.value_key and self._is_one_reading(item, shape, path):
            name = item.get(shape.name_key or "") if not path else None
            good = good and self._is_good(item, shape)
            value = item[shape.value_key]
            self.read(value, name if isinstance(name, str) else path, time, good, depth + 1)
        else:
            self._fields(item, shape, path, time, good, depth)
        return time

    def _fields(
        self, item: JsonObject, shape: Shape, path: str, time: float | None, good: bool, depth: int
    ) -> None:
        out = self.out
        readings = dict(zip(shape.keys, shape.fields, strict=True))
        if (key := shape.quality_key) and self._is_mark(item[key], key, shape, path):
            good = good and out.quality.is_good(item[key], key)
            readings.pop(key, None)
        for marked, key, scale in shape.marks and out.paced(shape.marks):
            is_mark = _is_code(item[key], scale, out) and not out.named.has(join(path, key))
            if is_mark and marked in readings:
                readings.pop(key, None)
                own = good and out.quality.is_good(item[key], scale)
                self.read(item[marked], readings.pop(marked), time, own, depth + 1)
        if good and shape.usable and not _NUMBERS.isdisjoint(map(type, shape.pick(item))):
            # Most values are plain numbers even here, and those are quicker to take together.
            keys = [key for key in out.paced(readings) if type(item[key]) in _NUMBERS]
            numbers = [item[key] for key in keys]
            if keys and all_numbers(numbers):
                fields = tuple([readings.pop(key) for key in out.paced(keys)])
                out.add_all(out.rules.shapes.shared(fields), numbers, time)
        for key, field in readings.items():
            value = item[key]
            if type(value) is list and key in _BATCH_KEYS and value and type(value[0]) is dict:
                self.read(value, field if out.named.begins(field) else path, time, good, depth + 1)
            elif type(value) is dict or type(value) is list:
                self.read(value, field, time, good, depth + 1)
            elif type(value) is str and key in shape.identities and to_number(value) is None:
                out.step()
            else:
                out.add(field, value, time, good)

    def _list(
        self, items: list[Any], path: str, time: float | None, good: bool, depth: int
    ) -> None:
        out = self.out
        out.spend(len(items))
        labels = out.labels
        for position, item in enumerate(out.paced(items)):
            name = str(position)
            if type(item) is dict:
                name = self._name_in_list(item, path, name)
                if not name or out.rules.series_by:
                    identify(item, out, by_itself=not name and self.own_times)
            self.read(item, join(path, name), time, good, depth + 1)
            out.labels = labels

    def _name_in_list(self, item: JsonObject, path: str, position: str) -> str:
        shape = self.out.shape(item, path)
        # A member with a time of its own is one of a batch, and so is one that series_by names.
        batched = shape.clocks or not path or any(key in item for key in self.out.rules.series_by)
        name = _member_name(item, shape)
        if name or batched:
            return name
        # A device that drops out of a list moves the others up, so its place is the last resort.
        if shape.identities and not self.out.named.begins(join(path, "0")):
            certain, likely = identities(item, shape, "")
            addresses = {key: likely[key] for key in likely if plain(key) in ADDRESSES}
            return spell(certain or addresses) or position
        return position

    def _is_one_reading(self, item: JsonObject, shape: Shape, path: str) -> bool:
        """Whether the object is a value with nothing but its time, quality, name and the like."""
        roles = (shape.value_key, shape.quality_key, shape.status_key, shape.name_key, shape.id_key)
        return not self._is_known_by_key(shape, path) and all(
            key in roles
            or item[key] is None
            or (type(item[key]) is str and to_number(item[key]) is None)
            for key in self.out.paced(shape.keys)
        )

    def _is_known_by_key(self, shape: Shape, path: str) -> bool:
        named = self.out.named
        return named.has_had(join(path, shape.value_key or "")) and not named.has_had(path)

    def _is_good(self, item: JsonObject, shape: Shape) -> bool:
        quality = self.out.quality
        if shape.quality_key and quality.is_configured:
            return quality.is_good(item[shape.quality_key])
        keys = (shape.quality_key, shape.status_key)
        return all(quality.is_good(item[key], key) for key in keys if key)

    def _is_mark(self, mark: object, key: str, shape: Shape, path: str) -> bool:
        """Whether "quality" judges the readings beside it. A number may itself be a measurement."""
        if key in shape.skipped:
            return shape.value_key is not None or _is_code(mark, key, self.out)
        if self.out.named.has(join(path, key)):
            return False
        return shape.value_key not in (None, "v") or _is_code(mark, key, self.out)


def _is_code(mark: object, key: str, out: Collector) -> bool:
    if isinstance(mark, bool) or quality_word(mark) is not None:
        return True
    if out.quality.is_configured:
        return type(mark) in (int, str)
    codes = (0, 1, 2, 3, 192) if key.lower() == "qc" else () if key == "q" else (0, 192)
    return type(mark) is int and mark in codes


def _member_name(item: JsonObject, shape: Shape) -> str:
    """Return what a member of a list calls itself, if anything."""
    if shape.name_key and isinstance(name := item[shape.name_key], str):
        return name
    identity = item[shape.id_key] if shape.id_key else None
    # Beside a timestamp, a plain "id" may well number the message and not the device.
    numbers_message = shape.id_key == "id" and bool(shape.clocks)
    if isinstance(identity, str) and (shape.value_key or not numbers_message):
        return identity
    return str(identity) if type(identity) is int and not numbers_message else ""
