"""SenML (RFC 8428): records whose base name, time, value and sum hold until they are replaced."""

from typing import Any

from hankelwatch.decode.bounds import MAX_NAME_LENGTH
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.formats.nested import members
from hankelwatch.decode.shapes import JsonObject
from hankelwatch.decode.values import to_number

_RELATIVE_BELOW = 2**28
"""The standard counts a smaller time from now, and not from the epoch."""
_LABELS = {"bn", "bt", "bu", "bv", "bs", "bver", "n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"}
_OPENERS = frozenset(("n", "bn", "bt", "bu", "bver"))


def recognises(item: JsonObject) -> bool:
    if len(item) > 2 * len(_LABELS) or _OPENERS.isdisjoint(item):
        return False
    # The standard lets a record have labels of its own. A number under one is no label.
    others = [item[key] for key in item.keys() - _LABELS]
    if others and "bn" not in item and not ("n" in item and item.keys() & {"v", "vb", "vs", "s"}):
        return False
    named = isinstance(item.get("n", item.get("bn", "")), str)
    return named and all(type(value) is str and to_number(value) is None for value in others)


def read(document: Any, out: Collector) -> None:
    base: JsonObject = {"bn": "", "bt": 0, "bv": 0, "bs": 0}
    for record in members(document, out):
        base.update({label: record[label] for label in base if label in record})
        label = next((label for label in ("v", "vb", "vs", "vd", "s") if label in record), None)
        if label is None:
            continue
        name = record.get("n", "")
        if not isinstance(base["bn"], str) or not isinstance(name, str):
            out.reject("bad_name", "a SenML name is not text")
            continue
        name, value = base["bn"][: MAX_NAME_LENGTH + 1] + name, record[label]
        if not out.is_sensor(name, value):
            continue
        if label in ("v", "s"):
            value = _sum(base[f"b{label}"], value)
        time = _time(_sum(base["bt"], record.get("t", 0)), out)
        out.add(out.lone_field(name) if record is document else name, value, time)


def _sum(base: object, own: object) -> object:
    """Add two numbers, or return the one that is not a number, to be reported."""
    first, second = to_number(base), to_number(own)
    if first is None or second is None:
        return base if first is None else own
    return first + second


def _time(seconds: object, out: Collector) -> float | None:
    if isinstance(seconds, float) and seconds < _RELATIVE_BELOW:
        return out.time(out.arrival + seconds) if seconds else None
    return out.time(seconds)
