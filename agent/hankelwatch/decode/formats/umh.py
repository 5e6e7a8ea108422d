"""The United Manufacturing Hub: `timestamp_ms` beside named values, or beside one `value`."""

from hankelwatch.decode.formats.nested import read
from hankelwatch.decode.shapes import JsonObject

__all__ = ["read", "recognises"]


def recognises(item: JsonObject) -> bool:
    return "timestamp_ms" in item
