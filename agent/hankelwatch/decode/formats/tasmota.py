"""Tasmota's telemetry: a local `Time`, and an object for each sensor chip."""

from typing import Any

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.formats.nested import Walk, members
from hankelwatch.decode.shapes import JsonObject

_DEVICE_HEALTH = frozenset(("Sleep", "SleepMode", "LoadAvg", "MqttCount", "Vcc", "Berry"))
_MARKS = frozenset(("TempUnit", "PressureUnit", "ENERGY", "ANALOG", "COUNTER", "UptimeSec"))


def recognises(item: JsonObject) -> bool:
    return "Time" in item and not _MARKS.isdisjoint(item)


def read(document: Any, out: Collector) -> None:
    for message in members(document, out):
        readings = {key: value for key, value in message.items() if key not in _DEVICE_HEALTH}
        # A meter with several phases or channels sends a list for each quantity.
        Walk(out, number_lists=True).read(readings)
