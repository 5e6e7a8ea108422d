"""What each key of a JSON object is for. Worked out once for each set of keys."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from typing import Any

from hankelwatch.decode.bounds import MAX_ITEMS, MAX_NAME_LENGTH, MAX_REMEMBERED_FIELDS
from hankelwatch.decode.key_names import (
    HOLDERS,
    QUALITY_KEYS,
    STATUS_KEYS,
    Kind,
    clock_rank,
    identity_of,
    is_housekeeping,
    kind_of,
    plain,
)
from hankelwatch.decode.reasons import too_many_items

JsonObject = dict[str, Any]
_Keys = tuple[str, ...]
Pace = Callable[[Iterable[Any]], Iterable[Any]]
"""Yields what it is given, and lets other work go first now and then."""

_VALUE_KEYS = ("value", "Value", "VALUE", "val", "v")
_NAME_KEYS = ("tag", "tagname", "name", "metric", "sensor", "sensorname", "key")
_ID_KEYS = ("tagid", "sensorid", "nodeid", "device", "deviceid", "id")
_MARK_ENDINGS = ("quality", "qc", "q")
"""With one of these, as in "flow_quality", a key may mark the reading whose key it begins with."""
_MAX_ROLES = 16
"""Keys of one object that are taken for identities, or for clocks."""


@dataclass(frozen=True, slots=True)
class Shape:
    """The roles of one object's keys."""

    keys: _Keys
    """Those that may hold readings."""
    fields: _Keys
    """Their field paths."""
    skipped: _Keys
    """The others."""
    pick: Callable[[JsonObject], Sequence[Any]]
    """Returns the values of `keys`."""
    usable: bool
    """All the field paths are usable names."""
    flat: bool
    """If those values are all numbers, they are the readings and there is no more to know."""
    doubtful: tuple[tuple[str, Kind], ...]
    """Keys that only their values can tell from housekeeping."""
    clocks: _Keys
    """Keys that may hold the time, the likeliest first."""
    identities: _Keys
    holders: _Keys
    marks: tuple[tuple[str, str, str], ...]
    """A reading's key, the key of its own quality, and that key's ending."""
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
    if len(name) > MAX_NAME_LENGTH:
        return False
    return name.isascii() or len(name.encode(errors="ignore").decode()) == len(name)


class Shapes:
    """A bounded cache of shapes, and of field tuples so that equal ones are the same object."""

    def __init__(self, series_by: Iterable[str] = ()) -> None:
        self._series_by = frozenset(series_by)
        self._shapes: dict[tuple[str, _Keys, _Keys], Shape] = {}
        self._fields: dict[_Keys, _Keys] = {}
        self._size = 0

    def of(self, item: JsonObject, prefix: str, paced: Pace) -> Shape:
        """Return the shape of the object at the field path `prefix`."""
        keys = tuple(item)
        shape = self._shapes.get((prefix, keys, ())) or self._work_out(prefix, keys, (), paced)
        if shape.doubtful:
            doubtful = paced(shape.doubtful)
            skip = tuple([key for key, kind in doubtful if is_housekeeping(kind, item[key])])
            if skip:
                known = self._shapes.get((prefix, keys, skip))
                return known or self._work_out(prefix, keys, skip, paced)
        return shape

    def known(self, item: JsonObject) -> Shape | None:
        """Return the shape of a whole message, if it has been worked out before."""
        keys = tuple(item)
        shape = self._shapes.get(("", keys, ()))
        if shape and shape.doubtful:
            skip = tuple([key for key, kind in shape.doubtful if is_housekeeping(kind, item[key])])
            return self._shapes.get(("", keys, skip))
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

    def _work_out(self, prefix: str, keys: _Keys, skip: _Keys, paced: Pace) -> Shape:
        if len(keys) > MAX_ITEMS:
            raise too_many_items()
        kinds: dict[str, Kind] = {}
        spellings: dict[str, str] = {}
        identities: list[str] = []
        endings: list[tuple[str, str, str]] = []
        for key in paced(keys):
            if len(key) > MAX_NAME_LENGTH:
                continue
            kinds[key], name, is_identity = _describe(key)
            if key != "Q":
                spellings[name] = key
            if is_identity:
                identities.append(key)
            if name.endswith(_MARK_ENDINGS):
                endings += [(name[: -len(e)], key, e) for e in _MARK_ENDINGS if name.endswith(e)]
            if self._series_by and not self._series_by.isdisjoint((key, join(prefix, key))):
                kinds[key] = Kind.HOUSEKEEPING

        def first(names: _Keys) -> str | None:
            return next((spellings[name] for name in names if name in spellings), None)

        value_key = next((key for key in _VALUE_KEYS if key in kinds), None)
        if "time" in spellings and (value_key or not prefix):
            kinds[spellings["time"]] = Kind.HOUSEKEEPING
        name_key, id_key = first(_NAME_KEYS), first(_ID_KEYS)
        for key in (name_key, id_key):
            if key is not None and kinds[key] is Kind.SENSOR:
                kinds[key] = Kind.PERHAPS_LABEL
        kept: list[str] = []
        skipped: list[str] = []
        doubtful, passed = [], set(skip)
        for key in paced(keys):
            kind = kinds.get(key, Kind.SENSOR)
            (skipped if kind is Kind.HOUSEKEEPING or key in passed else kept).append(key)
            if kind is not Kind.SENSOR and kind is not Kind.HOUSEKEEPING:
                doubtful.append((key, kind))
        quality_key = first(QUALITY_KEYS)
        lone_value = kept == [value_key] and bool(prefix or not name_key)
        lone_value = lone_value and not quality_key
        fields = (prefix,) if lone_value else tuple([join(prefix, key) for key in paced(kept)])
        usable = len(kinds) == len(keys) and all(map(is_usable_name, paced(fields)))
        clocks = [(rank, key) for key in paced(skipped) if (rank := clock_rank(key)) is not None]
        marks = tuple(
            (spellings[stem], key, ending)
            for stem, key, ending in paced(endings)
            if stem and stem in spellings
        )
        shape = Shape(
            keys=tuple(kept),
            fields=self.shared(fields) if usable else fields,
            skipped=tuple(skipped),
            pick=itemgetter(*kept) if len(kept) > 1 else lambda item: [item[key] for key in kept],
            usable=usable,
            flat=usable
            and bool(kept)
            and not (quality_key or marks or (value_key and not lone_value)),
            doubtful=tuple(doubtful),
            clocks=tuple(key for _, key in sorted(clocks[:_MAX_ROLES])),
            identities=tuple(identities[:_MAX_ROLES]),
            holders=tuple(spellings[name] for name in sorted(HOLDERS & spellings.keys())),
            marks=marks,
            value_key=value_key,
            quality_key=quality_key,
            status_key=first(STATUS_KEYS),
            name_key=name_key,
            id_key=id_key,
        )
        if usable:
            self._make_room(len(keys))
            self._shapes[prefix, keys, skip] = shape
        return shape


@lru_cache(maxsize=4096)
def _describe(key: str) -> tuple[Kind, str, bool]:
    return kind_of(key), plain(key), identity_of(key) is not None
