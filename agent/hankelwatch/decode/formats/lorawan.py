"""A LoRaWAN uplink, from any server or gateway: what the device's codec gave, and no more.

Servers agree on little but the protocol's own words, such as fCnt and DevEUI. Those mark the
envelope, and the decoded values lie in one object somewhere near its top, or else among its keys.
"""

from functools import lru_cache
from typing import Any

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.context import label, message_time, time_of
from hankelwatch.decode.formats.nested import Walk, members
from hankelwatch.decode.key_names import DECODED, LORAWAN, Kind, kind_of, plain, words
from hankelwatch.decode.reasons import Unreadable
from hankelwatch.decode.series import identities
from hankelwatch.decode.shapes import JsonObject, join
from hankelwatch.decode.syntax import parse_json
from hankelwatch.decode.values import to_number

_MOST_KEYS = 64
_LONGEST_KEY = 40
_LOWEST_MEGAHERTZ = 430
"""No LoRaWAN band is lower, so a smaller frequency is the mains', or a drive's."""
_SHARED = frozenset(words("rssi snr port seqno counter dr sf datarate gateways eui freq toa"))
"""Keys that an uplink has, and other messages too."""
_RADIO = _SHARED | frozenset(
    words(
        "frequency bandwidth bitrate chan channel size stat modu modulation ack confirmed cmd bat",
        "mtype margin batterylevel late subband data payloadsize instantper meanper type",
    )
)
"""Passed over only where the decoded values lie among the envelope's own keys."""

_Layers = list[tuple[str, JsonObject]]


def recognises(item: JsonObject) -> bool:
    if len(item) > _MOST_KEYS:
        return False
    own, shared = _marks(item)
    for inner in item.values():
        if type(inner) is dict:
            more_own, more_shared = _marks(inner)
            own, shared = own + more_own, shared + more_shared
    return own + shared > 1 and (own > 0 or shared > 3)


def read(document: Any, out: Collector) -> None:
    for uplink in members(document, out):
        layers = _layers(uplink)
        time = None
        for path, layer in layers:
            shape = out.shape(layer)
            if time is None:
                time = time_of(layer, shape, path, None, out) or message_time(layer, shape, out)
            if not out.labels:
                certain, likely = identities(layer, shape, out.topic)
                euis = {k: v for k, v in likely.items() if plain(k) == "eui" and v not in out.topic}
                label(certain or euis, out)
        walk = Walk(out)
        if found := _decoded(layers, out):
            path, holder, key = found
            values = holder.pop(key)
            walk.read(values, path if out.named.begins(path) else "", time)
            walk.read_named(uplink, "", time)
        else:
            _read_mingled(layers, time, walk)
        out.explained = False


def _marks(item: JsonObject) -> tuple[int, int]:
    if len(item) > _MOST_KEYS or sum(map(len, item)) > _MOST_KEYS * _LONGEST_KEY:
        return 0, 0
    return _count(tuple(item))


@lru_cache(maxsize=512)
def _count(keys: tuple[str, ...]) -> tuple[int, int]:
    names = set(map(plain, keys))
    return len(names & LORAWAN), len(names & _SHARED)


def _layers(uplink: JsonObject) -> _Layers:
    """Return the message, and those objects at its top that may wrap the decoded values."""
    wrappers = [
        (key, inner)
        for key, inner in (uplink.items() if len(uplink) <= _MOST_KEYS else ())
        if type(inner) is dict and len(inner) <= _MOST_KEYS and len(key) <= _LONGEST_KEY
        if kind_of(key) is Kind.SENSOR
        if _marks(inner)[0] or any(plain(each) in DECODED for each in inner)
    ]
    return [("", uplink), *wrappers]


def _decoded(layers: _Layers, out: Collector) -> tuple[str, JsonObject, str] | None:
    """Return the path of the decoded values, the object that holds them, and their key."""
    wrappers = {path for path, _ in layers}
    found = []
    for path, layer in layers:
        for key in out.paced(list(layer)):
            name, value = plain(key), layer[key]
            if name == "objectjson" and type(value) is str and value.startswith("{"):
                try:
                    value = layer[key] = parse_json(value.encode(errors="replace"), out.step)
                except Unreadable:
                    continue
            is_list = type(value) is list and value and type(value[0]) is dict
            if name in DECODED and (is_list or (type(value) is dict and value)):
                # What wraps an envelope, or another such object, comes last.
                wraps = not path and key in wrappers
                if not (wraps and _marks(value)[0]):
                    found.append(((wraps, DECODED.index(name)), join(path, key), layer, key))
    return min(found, key=lambda each: each[0])[1:] if found else None


def _is_measured(key: str, value: object) -> bool:
    number = to_number(value) if type(value) is not str or "." in value else None
    if number is not None and plain(key) in ("freq", "frequency"):
        return number < _LOWEST_MEGAHERTZ
    return number is not None and plain(key) not in _RADIO


def _read_mingled(layers: _Layers, time: float | None, walk: Walk) -> None:
    """Read an uplink with no object of decoded values. Some gateways put them at its top."""
    uplink = layers[0][1]
    envelope = [
        key for key, value in walk.out.paced(uplink.items()) if not _is_measured(key, value)
    ]
    Walk(walk.out, own_times=False).read_without(uplink, envelope, time)
