"""JSON Lines: an object on each line, whose fields are columns, named as on the bus."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from hankelwatch.decode.bounds import MAX_DEPTH
from hankelwatch.tables.formats.grid import Grid
from hankelwatch.tables.oddities import Oddities
from hankelwatch.tables.packing import UnreadableError

_VALUE_KEYS = frozenset(("v", "val", "value", "Value"))

_MAX_DAMAGED = 100
"""Lines that pass as damage, besides one in ten."""

Fields = dict[str, object]


def read_json_lines(lines: Iterable[str], grid: Grid) -> None:
    """Write a row for each object, or for each entry of its list of tags and values."""
    places: dict[str, int] = {}
    oddities, damaged = Oddities(), 0
    for number, line in enumerate(lines, 1):
        if not line.strip(" \t[],") or line.startswith(("```", "//", "#")):
            continue
        objects = _objects(line)
        if not objects:
            damaged += 1
            if not places or damaged > _MAX_DAMAGED + number / 10:
                raise UnreadableError(
                    f"line {number} is not a whole JSON object, and JSON is read only with one on "
                    "each line: `jq -c '.[]'` makes that of a list"
                )
            oddities.note("lines that are no JSON objects, and are skipped", number, line)
        for fields in (row for each in objects for row in _rows(each)):
            for name in fields:
                places.setdefault(name, len(places))
            grid.add(map(fields.get, places))
    grid.name_columns(places)
    grid.notes += oddities.warnings()


def _objects(line: str) -> list[dict[str, Any]]:
    text = line.strip().removesuffix(",")
    try:
        parsed = orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            # Python writes NaN, which is not JSON.
            parsed = json.loads(text)
        except (ValueError, RecursionError):
            return []
    items = parsed if isinstance(parsed, list) else [parsed]
    return items if all(isinstance(item, dict) for item in items) else []


def _rows(message: dict[str, Any]) -> Iterator[Fields]:
    entries: list[dict[str, Any]] = []
    fields = dict(_flat(message, "", entries, 0))
    for entry in entries:
        yield fields | dict(_flat(entry, "", [], 0))
    if not entries:
        yield fields


def _flat(
    node: Any, prefix: str, entries: list[dict[str, Any]], depth: int
) -> Iterator[tuple[str, object]]:
    """Yield each value with its path. A list of objects that each have a value joins `entries`."""
    if depth > MAX_DEPTH:
        raise UnreadableError(f"the JSON is nested more than {MAX_DEPTH} levels deep")
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if not isinstance(value, dict | list):
            yield f"{prefix}{key}", value
        elif isinstance(value, list) and all(map(_is_entry, value)):
            entries += value
        else:
            yield from _flat(value, f"{prefix}{key}.", entries, depth + 1)


def _is_entry(item: object) -> bool:
    return isinstance(item, dict) and not _VALUE_KEYS.isdisjoint(item)
