"""From bytes to a Sparkplug payload, which may be compressed."""

import zlib
from typing import Any

from google.protobuf.message import DecodeError

from hankelwatch.decode.bounds import MAX_ITEMS, MAX_PAYLOAD_BYTES
from hankelwatch.decode.reasons import Unreadable, excerpt, too_many_items
from hankelwatch.decode.sparkplug.protobuf_schema import Payload

COMPRESSED = b"SPBV1.0_COMPRESSED"
"""The `uuid` of a payload whose `body` is the real one, compressed."""

_WITH_HEADER = zlib.MAX_WBITS | 32
"""Takes zlib's header, which is what most senders mean by DEFLATE, and gzip's."""
_WITHOUT_HEADER = -zlib.MAX_WBITS
_METRICS_SEARCHED = 8
_METRIC_TAG = 0x12
"""The byte that opens each metric, and each value of a property."""


def parse(data: bytes, kind: str) -> Any:
    """Return the payload of a message of this type. Raises Unreadable."""
    if not data and not kind.endswith("DEATH"):
        raise Unreadable("empty", "the payload is empty")
    outer = _protobuf(data)
    if outer.uuid != COMPRESSED:
        return outer
    for metric in outer.metrics[:_METRICS_SEARCHED]:
        name = metric.string_value
        if metric.name == b"algorithm" and name.upper() not in (b"DEFLATE", b"GZIP"):
            raise Unreadable("malformed", f"compressed by {excerpt(name)}: choose DEFLATE or GZIP")
    inner = _protobuf(_inflate(outer.body))
    if inner.uuid == COMPRESSED:
        raise Unreadable("malformed", "a compressed payload holds another")
    for name in ("seq", "timestamp"):
        if outer.HasField(name) and not inner.HasField(name):
            setattr(inner, name, getattr(outer, name))
    return inner


def _protobuf(data: bytes) -> Any:
    # The parser cannot be paused, so it is spared what would be refused anyway.
    if len(data) > MAX_ITEMS and data.count(_METRIC_TAG) > 2 * MAX_ITEMS:
        raise too_many_items()
    try:
        return Payload.FromString(data)
    except DecodeError:
        raise Unreadable("malformed", "not a Sparkplug B protobuf message") from None


def _inflate(body: bytes) -> bytes:
    for framing in (_WITH_HEADER, _WITHOUT_HEADER):
        inflater = zlib.decompressobj(framing)
        try:
            data = inflater.decompress(body, MAX_PAYLOAD_BYTES + 1)
        except zlib.error:
            continue
        if len(data) > MAX_PAYLOAD_BYTES:
            raise Unreadable("too_large", f"it inflates to over {MAX_PAYLOAD_BYTES:,} bytes")
        if inflater.eof:
            return data
    raise Unreadable("malformed", "its compressed body is damaged or cut short")
