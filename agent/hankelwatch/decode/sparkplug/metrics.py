"""Single Sparkplug metrics: their names, values and quality."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from hankelwatch.decode.bounds import MAX_DEPTH, MAX_NAME_LENGTH
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.reasons import too_deep
from hankelwatch.decode.syntax import to_text

Metric = Any
"""A message of the schema, whose class exists only at run time."""

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_NUMERIC = range(1, 12)
_TEXT = (12, 14)
_DATATYPES = {
    "int_value": range(1, 9),
    "long_value": range(1, 9),
    "float_value": (9, 10),
    "double_value": (9, 10),
    "boolean_value": (11,),
}
_PROTOCOL_FOLDERS = (
    "Node Control/",
    "Device Control/",
    "Node Info/",
    "Device Info/",
    "Properties/",
)


def name_of(metric: Metric) -> str:
    """Return the name that a metric carries, if any."""
    return to_text(metric.name) if metric.name else ""


def leaves(
    metric: Metric,
    name: str,
    path_of: Callable[[str, Metric], str],
    out: Collector,
    depth: int = 0,
) -> Iterator[tuple[str, Metric]]:
    """Yield a metric, or each member of a template instance, with its field path.

    `path_of` gives a member's from its parent's, or nothing if the member is to be left out.
    """
    if not metric.HasField("template_value") or len(name) > MAX_NAME_LENGTH:
        yield name, metric
    elif depth >= MAX_DEPTH:
        raise too_deep()
    elif not metric.template_value.is_definition:
        for member in out.paced(metric.template_value.metrics):
            if path := path_of(name, member):
                yield from leaves(member, path, path_of, out, depth + 1)


def is_sensor(name: str, datatype: int, value: object, out: Collector) -> bool:
    """Whether a metric is a measurement, and not a date, an array or the protocol's own."""
    if datatype not in _NUMERIC and datatype not in _TEXT and datatype != 0:
        return False
    return out.revives(name) if name.startswith(_PROTOCOL_FOLDERS) else out.is_sensor(name, value)


def fits(metric: Metric, datatype: int) -> bool:
    """Whether a metric's value is of the kind that a datatype travels as."""
    slot = metric.WhichOneof("value")
    return slot is None or datatype not in _NUMERIC or datatype in _DATATYPES.get(slot, ())


def value_of(metric: Metric, datatype: int) -> object:
    """Return a metric's number, flag or text, or None where it has none."""
    slot = metric.WhichOneof("value")
    if slot is None or metric.is_null:
        return None
    value = getattr(metric, slot)
    if slot == "string_value":
        return to_text(value)
    if slot in ("int_value", "long_value") and datatype in _SIGNED_BITS:
        # Some writers extend the sign to the whole slot and some do not; the low bits agree.
        bits = min(_SIGNED_BITS[datatype], 32 if slot == "int_value" else 64)
        value &= (1 << bits) - 1
        return value - (1 << bits) if value >> (bits - 1) else value
    return value


def plain_float(metric: Metric) -> float | None:
    """Return the value of the usual metric: floating point, live, and with no quality to judge."""
    slot = metric.WhichOneof("value")
    usual = slot in ("float_value", "double_value") and not (
        metric.is_null or metric.is_historical or metric.HasField("properties")
    )
    return getattr(metric, slot) if usual else None


def needs_datatype(metric: Metric) -> bool:
    """Whether the value is an integer, whose sign only its datatype can tell."""
    return metric.WhichOneof("value") in ("int_value", "long_value")


def is_good(metric: Metric, out: Collector) -> bool:
    """Whether the metric's Quality property, if it has one, says good."""
    if metric.HasField("properties"):
        properties = zip(metric.properties.keys, metric.properties.values, strict=False)
        for key, mark in out.paced(properties):
            if key == b"Quality":
                return out.quality.is_good(mark.int_value or mark.long_value)
    return True


def time_of(message: Any, otherwise: float | None, out: Collector) -> float | None:
    """Return the time of a metric or a payload, which is always in milliseconds."""
    return out.time(message.timestamp / 1000, otherwise) if message.timestamp else otherwise


def birth_number(batch: Iterable[Metric]) -> int | None:
    """Return the bdSeq that pairs a node's birth with its death, or None."""
    return next((m.long_value or m.int_value for m in batch if m.name == b"bdSeq"), None)
