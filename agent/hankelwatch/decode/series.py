"""Tells apart the devices that share a topic, by the fields that identify them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Self

from hankelwatch.decode.key_names import DEVICE_IDS, PART_IDS, Identity, Kind, identity_of, kind_of
from hankelwatch.decode.key_names import plain as plain_key
from hankelwatch.decode.shapes import JsonObject, Shape
from hankelwatch.decode.values import to_number

Labels = dict[str, str]
"""The values of identifying fields, by their paths."""

_LONGEST_LABEL = 100
_MAC_ADDRESS = re.compile(r"[0-9A-Fa-f]{2}(?::[0-9A-Fa-f]{2}){5}")
_SHORTEST_IN_TOPIC = 4
"""Characters from which an id is recognised as a part of a topic level."""
MOST_TRIED = 32
"""Messages after which an id that has not come back is taken to number the messages."""
_ENOUGH_ALIKE = 8
"""Messages with one id, after which the topic is taken to be that device's alone."""


class Series(str):
    """A device on a topic, by a name that says more than its payload's format does.

    The sensors of a topic's only device are named without the addition, and so are those of a
    model that was learned before the addition was read.
    """

    __slots__ = ("base",)
    base: str | None

    def __new__(cls, base: str | None, addition: str) -> Self:
        series = super().__new__(cls, addition if base is None else f"{base}/{addition}")
        series.base = base
        return series


def spell(labels: Mapping[str, str]) -> str:
    """Write labels as "id=39,channel=3"."""
    return ",".join([f"{key}={value}" for key, value in labels.items()])


def keys_in(spelled: str) -> list[str]:
    """Return the keys of labels that `spell` wrote."""
    return [part.partition("=")[0] for part in spelled.split(",") if "=" in part]


def labels_at(item: JsonObject, paths: Iterable[str]) -> Labels:
    """Return what those of the paths that lead to a name or a number hold."""
    found = {}
    for path in paths:
        value = item.get(path)
        if value is None and "." in path:
            value = item
            for key in path.split("."):
                value = value.get(key) if type(value) is dict else None
        if type(value) is float and value.is_integer():
            value = int(value)
        if type(value) in (str, int, float) and 0 < len(text := str(value)) <= _LONGEST_LABEL:
            found[path] = text
    return found


def identities(item: JsonObject, shape: Shape, topic: str) -> tuple[Labels, Labels]:
    """Return an object's certain identity, unless its topic has it too, and its likely ones."""
    if not shape.identities and not shape.holders:
        return {}, {}
    found = [(key, key, item[key]) for key in shape.identities]
    for holder in shape.holders:
        if type(inner := item[holder]) is dict and len(inner) <= MOST_TRIED:
            found += [
                (f"{holder}.{key}", key, value)
                for key, value in inner.items()
                if len(key) <= _LONGEST_LABEL and identity_of(key)
            ]
    certain: dict[str, tuple[str, str]] = {}
    likely: Labels = {}
    for path, key, value in found:
        if not _is_label(key, value):
            continue
        name = "deviceid" if path.lower() == "device.id" else plain_key(key)
        if name == "id" and _MAC_ADDRESS.fullmatch(str(value)):
            name = "mac"
        if name in DEVICE_IDS or identity_of(key) is Identity.CERTAIN:
            certain.setdefault(name, (path, str(value)))
        else:
            likely[path] = str(value)
    chosen: Labels = {}
    for names in (DEVICE_IDS, PART_IDS):
        own = [certain[name] for name in names if name in certain]
        if own and not any(_is_in(topic, value) for _, value in own):
            chosen[own[0][0]] = own[0][1]
    return chosen, likely


def _is_label(key: str, value: object) -> bool:
    """A number under "room" or "meter" is a reading, and under "room_id" it is not."""
    is_id = kind_of(key) is not Kind.SENSOR or identity_of(key) is Identity.CERTAIN
    if type(value) is str:
        return 0 < len(value) <= _LONGEST_LABEL and (is_id or to_number(value) is None)
    return is_id and type(value) is int


def _is_in(topic: str, label: str) -> bool:
    topic, label = topic.lower(), label.lower()
    if label.replace(":", "") in topic.split("/"):
        return True
    return label in (topic if len(label) >= _SHORTEST_IN_TOPIC else topic.split("/"))


def runs(values: Iterable[object]) -> list[object]:
    """Return the values without those that repeat the one before."""
    return [value for value, _ in groupby(values)]


def recurs(values: Sequence[object]) -> bool:
    """Whether a value comes back after another."""
    changes = runs(values)
    return len(set(changes)) < len(changes)


class Trial:
    """Finds out from a topic's first messages which likely identities tell its devices apart."""

    def __init__(self) -> None:
        self._seen: dict[str, list[Labels]] = {}
        self._count = 0

    @property
    def is_steady(self) -> bool:
        """Whether some device has spoken twice, and each always under the same labels."""
        heard = self._seen.values()
        return self._count > len(heard) and all(len(runs(rows)) == 1 for rows in heard)

    def add(self, certain: str, likely: Labels) -> bool:
        """Take one message's labels, and return whether enough has been seen."""
        rows = self._seen.setdefault(certain, [])
        came_back = likely in rows and likely != rows[-1]
        rows.append(likely)
        self._count += 1
        alike = self._count >= _ENOUGH_ALIKE and self.is_steady
        return came_back or alike or self._count >= MOST_TRIED

    def keys(self) -> tuple[str, ...]:
        """Return the fields that have proved to name devices."""
        found: dict[str, None] = {}
        for rows in self._seen.values():
            whole = recurs([spell(row) for row in rows])
            for key in dict.fromkeys(key for row in rows for key in row):
                values = [row[key] for row in rows if key in row]
                if recurs(values) or (whole and len(set(values)) > 1):
                    found[key] = None
        return tuple(found)
