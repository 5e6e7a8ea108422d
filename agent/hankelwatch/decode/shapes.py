"""What each key of a JSON object is for. Worked out once for each set of keys."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from hankelwatch.decode.limits import MAX_ITEMS, MAX_NAME_LENGTH, MAX_REMEMBERED_FIELDS
from hankelwatch.decode.names import Kind, clock_rank, is_housekeeping, kind_of, plain
from hankelwatch.decode.reasons import too_many_items

JsonObject = dict[str, Any]
_Keys = tuple[str, ...]

_VALUE_KEYS = ("value", "Value", "VALUE", "val", "v")
_QUALITY_KEYS = ("quality", "q")
_STATUS_KEYS = ("statuscode", "status")
_NAME_KEYS = ("tag", "tagname", "name", "metric", "sensor", "sensorname", "key")
_ID_KEYS = ("tagid", "sensorid", "nodeid", "device", "deviceid", "id")
_DOUBTFUL = (Kind.PERHAPS_ID, Kind.PERHAPS_TIME, Kind.PERHAPS_LABEL)


@dataclass(frozen=True, slots=True)
class Shape:
    """The roles of one object's keys."""

    keys: _Keys
    """Those that may hold readings."""
    fields: _Keys
    """Their field paths."""
    pick: Callable[[JsonObject], Sequence[Any]]
    """Returns their values."""
    usable: bool
    """All the field paths are usable names."""
    flat: bool
    """If those values are all numbers, they are the readings and there is no more to know."""
    doubtful: tuple[tuple[str, Kind], ...]
    """Keys that only their values can tell from housekeeping."""
    time_key: str | None
    value_key: str | None
    quality_key: str | None
    status_key: str | None
    name_key: str | None
    id_key: str | None


def join(prefix: str, key: str) -> str:
    """Extend a field path."""
    return f"{prefix}.{key}" if prefix and key else prefix or key


def is_usable_name(name: str) -> bool:
    """Whether a name is short enough to keep, and can be written as UTF-8."""
    return len(name) <= MAX_NAME_LENGTH and (
        name.isascii() or not any("\ud800" <= character <= "\udfff" for character in name)
    )


class Shapes:
    """A bounded cache of shapes, and of field tuples so that equal ones are the same object."""

    def __init__(self) -> None:
        self._shapes: dict[tuple[str, _Keys, _Keys], Shape] = {}
        self._fields: dict[_Keys, _Keys] = {}
        self._size = 0

    def of(self, item: JsonObject, prefix: str = "") -> Shape:
        """Return the shape of the object at the field path `prefix`."""
        keys = tuple(item)
        shape = self._shapes.get((prefix, keys, ())) or self._work_out(prefix, keys, ())
        if shape.doubtful:
            skip = tuple([key for key, kind in shape.doubtful if is_housekeeping(kind, item[key])])
            return self._shapes.get((prefix, keys, skip)) or self._work_out(prefix, keys, skip)
        return shape

    def shared(self, fields: _Keys) -> _Keys:
        """Return the one tuple that stands for all equal to `fields`."""
        known = self._fields.get(fields)
        if known is None:
            self._make_room(len(fields))
            known = self._fields[fields] = fields
        return known

    def _make_room(self, size: int) -> None:
        # A shape weighs about as much as ten names, however few it has.
        self._size += size + 10
        if self._size > MAX_REMEMBERED_FIELDS:
            self._shapes.clear()
            self._fields.clear()
            self._size = size

    def _work_out(self, prefix: str, keys: _Keys, skip: _Keys) -> Shape:
        if len(keys) > MAX_ITEMS:
            raise too_many_items()
        kinds = {key: kind_of(key) for key in keys if len(key) <= MAX_NAME_LENGTH}
        value_key = next((key for key in _VALUE_KEYS if key in kinds), None)
        spellings = {plain(key): key for key in kinds if key != "Q"}

        def first(names: _Keys) -> str | None:
            return next((spellings[name] for name in names if name in spellings), None)

        if "time" in spellings and (value_key or not prefix):
            kinds[spellings["time"]] = Kind.HOUSEKEEPING
        skipped = {*skip, *(key for key, kind in kinds.items() if kind is Kind.HOUSEKEEPING)}
        kept = tuple(key for key in keys if key not in skipped)
        name_key, id_key = first(_NAME_KEYS), first(_ID_KEYS)
        for key in (name_key, id_key):
            if key is not None and kinds[key] is Kind.SENSOR:
                kinds[key] = Kind.PERHAPS_LABEL
        lone_value = kept == (value_key,) and bool(prefix or not name_key)
        fields = (prefix,) if lone_value else tuple(join(prefix, key) for key in kept)
        usable = len(kinds) == len(keys) and all(map(is_usable_name, fields))
        clocks = [(rank, key) for key in skipped if (rank := clock_rank(key)) is not None]
        shape = Shape(
            keys=kept,
            fields=self.shared(fields) if usable else fields,
            pick=itemgetter(*kept) if len(kept) > 1 else lambda item: [item[key] for key in kept],
            usable=usable,
            flat=usable and bool(kept) and (lone_value or not (value_key or first(_QUALITY_KEYS))),
            doubtful=tuple((key, kind) for key, kind in kinds.items() if kind in _DOUBTFUL),
            time_key=min(clocks)[1] if clocks else None,
            value_key=value_key,
            quality_key=first(_QUALITY_KEYS),
            status_key=first(_STATUS_KEYS),
            name_key=name_key,
            id_key=id_key,
        )
        if usable:
            self._make_room(len(keys))
            self._shapes[prefix, keys, skip] = shape
        return shape
