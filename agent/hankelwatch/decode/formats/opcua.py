"""OPC UA PubSub JSON: network messages, or the data set messages that they wrap."""

from typing import Any

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.formats.nested import Walk, members
from hankelwatch.decode.shapes import JsonObject, is_usable_name
from hankelwatch.decode.values import is_good_status

_DATA = (None, "ua-data", "ua-keyframe", "ua-deltaframe")
_DATA_VALUE_KEYS = frozenset(
    ("Value", "UaType", "Status", "StatusCode", "SourceTimestamp", "ServerTimestamp")
)
_NUMERIC_TYPES = range(1, 13)
"""Built-in type ids from Boolean to String. Those after it are dates, ids and structures."""
_STRUCTURE = 22


def recognises(item: JsonObject) -> bool:
    if "MessageType" in item and isinstance(kind := item["MessageType"], str):
        return kind.startswith("ua-")
    if "Messages" in item and type(batch := item["Messages"]) is list and batch:
        return type(batch[0]) is dict and "Payload" in batch[0]
    return "Payload" in item and "DataSetWriterId" in item


def read(document: Any, out: Collector) -> None:
    for envelope in members(document, out):
        for message in members(envelope.get("Messages", envelope), out):
            if message.get("MessageType") in _DATA:
                _read_data_set(message, out)
            else:
                out.explained = True


def _read_data_set(message: JsonObject, out: Collector) -> None:
    writer = message.get("DataSetWriterId")
    named = isinstance(writer, str | int) and is_usable_name(str(writer))
    out.device = str(writer) if named else None
    sent = out.time(message.get("Timestamp"))
    all_good = is_good_status(message.get("Status"))
    for payload in members(message.get("Payload", []), out):
        out.spend(len(payload))
        for name, value in payload.items():
            time, good, kind = sent, all_good, None
            if isinstance(value, dict) and not _DATA_VALUE_KEYS.isdisjoint(value):
                time = out.time(value.get("SourceTimestamp", value.get("ServerTimestamp")), sent)
                # The set's status sums up its fields', and each of these has its own.
                good = is_good_status(value.get("Status", value.get("StatusCode")))
                kind, value = value.get("UaType"), value.get("Value")
            if isinstance(value, dict) and "Body" in value:
                kind, value = value.get("Type"), value["Body"]
            if isinstance(kind, int) and kind not in _NUMERIC_TYPES and kind != _STRUCTURE:
                out.explained = True
            elif isinstance(value, dict):
                Walk(out, own_times=False).read(value, name, time, good)
            else:
                out.add_tag(name, value, time, good)
