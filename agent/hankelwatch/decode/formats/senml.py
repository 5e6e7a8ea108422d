"""SenML (RFC 8428): records whose base name, time, value and sum hold until they are replaced."""

from typing import Any

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.formats.nested import members
from hankelwatch.decode.limits import MAX_NAME_LENGTH
from hankelwatch.decode.names import is_housekeeping_tag
from hankelwatch.decode.shapes import JsonObject
from hankelwatch.decode.values import to_number

_RELATIVE_BELOW = 2**28
"""The standard counts a smaller time from now, and not from the epoch."""
_LABELS = {"bn", "bt", "bu", "bv", "bs", "bver", "n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"}


def recognises(item: JsonObject) -> bool:
    if "n" in item or "bn" in item or "bt" in item:
        named = isinstance(item.get("n", item.get("bn", "")), str)
        return named and item.keys() <= _LABELS
    return False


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
        if is_housekeeping_tag(name, value):
            continue
        if label in ("v", "s"):
            value = _sum(base[f"b{label}"], value)
        time = _time(_sum(base["bt"], record.get("t", 0)), out)
        out.add(name, value, time)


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
