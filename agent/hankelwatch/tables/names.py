"""Matching a table's column names to those of a model, and to those that a user gives."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hankelwatch.errors import InputError
from hankelwatch.tables.columns import listed, loose
from hankelwatch.tables.header import clean_name
from hankelwatch.tables.table import Table
from hankelwatch.text import printable

_UNIT = re.compile(r"\s*(\[[^][]*\]|\([^()]*\))$")
_MADE_UP = re.compile(r"column_\d+")
_CODE_PAGES = (*(f"cp{page}" for page in range(1250, 1259)), "gbk", "cp932", "cp949", "cp850")
_LABEL = re.compile(
    r".*(label|attack|anomal|outlier|changepoint|groundtruth).*"
    r"|(is|has)?(att|event|fault|faulty|failure|class|target|normal|abnormal|flag|marker)"
    r"(flag|id|type|code|number|no)?"
)


@dataclass(frozen=True)
class Matched:
    """A table's columns under the names by which a model knows them."""

    columns: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def match_sensors(table: Table, sensors: Sequence[str]) -> Matched:
    """Match by name; failing that, in spite of case, punctuation and units; or else by place."""
    columns = table.columns
    if set(columns) >= set(sensors):
        return Matched(columns)
    if not table.headed or all(map(_MADE_UP.fullmatch, sensors)):
        if len(columns) == len(sensors):
            note = f"{table.name}: with no names to go by, columns are matched by their order"
            return Matched(tuple(sensors), (printable(note),))
        if table.headed or not set(columns) & set(sensors):
            raise InputError(
                printable(
                    f"{table.name} has {len(columns)} columns of readings and the model "
                    f"{len(sensors)} sensors, and without a header they cannot be matched: "
                    "give the recordings a first line with the names"
                )
            )
    strangers = _by_stem(set(columns) - set(sensors))
    wanted = _by_stem(set(sensors) - set(columns))
    renamed = {
        names[0]: wanted[stem][0]
        for stem, names in strangers.items()
        if stem and len(names) == len(wanted.get(stem, ())) == 1
    }
    renamed |= _recoded(table, set(sensors) - set(columns) - set(renamed.values()))
    pairs = [f"{name} as {renamed[name]}" for name in columns if name in renamed]
    notes = (printable(f"{table.name}: reading {listed(pairs, 3)}"),) if pairs else ()
    return Matched(tuple(renamed.get(name, name) for name in columns), notes)


def _recoded(table: Table, sensors: set[str]) -> dict[str, str]:
    """Find the sensors whose names the table has in a code page other than the one guessed."""
    if table.guessed_encoding is None:
        return {}
    columns = set(table.columns)
    for page in _CODE_PAGES:
        garbled = {
            clean_name(name.encode(page, "replace").decode(table.guessed_encoding, "replace")): name
            for name in sensors
        }
        if garbled.keys() <= columns:
            return garbled
    return {}


def _by_stem(names: Iterable[str]) -> dict[str, list[str]]:
    stems = defaultdict(list)
    for name in names:
        stems[loose(_UNIT.sub("", name))].append(name)
    return stems


def looks_like_label(name: str) -> bool:
    """Whether a column is named as a mark of attacks or faults would be."""
    return _LABEL.fullmatch(loose(name)) is not None
