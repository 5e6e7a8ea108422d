"""Which columns tell apart the series in a table that has a row for each tag or device.

A column does so if, among the rows that the columns before it leave together, its values run
side by side in time. One whose values follow one another, as a mode or a batch does, does not.
The whole file is asked, since an export that is sorted by tag shows only one at its start.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from hankelwatch.decode.key_names import Identity
from hankelwatch.tables.columns import Column, Survey
from hankelwatch.tables.formats.grid import MAX_COLUMNS
from hankelwatch.tables.time_columns import TimeColumns

Codes = NDArray[np.intp]

MAX_LABELS = 12
"""Columns that are tried as those that name a series."""

_TAG_HEADING = re.compile(
    r"(?:tag|sensor|point|item|variable|var|signal|metric|field|channel|parameter|series|topic"
    r"|node|entity|datapoint)(?:name|id|path|index)?|name|key|path"
)
_EQUIPMENT = re.compile(
    r"(?:pump|unit|line|station|machine|turbine|inverter|well|tank|meter|motor|zone|site|slave"
    r"|addr|address|port|rack|cell|plant|asset|logger|probe)(?:no|nr|number)?"
)
_DESCRIBES = re.compile(
    "unit|uom|einheit|state|mode|alarm|flag|mark|comment|remark|note|reason|result|direction"
)
_SAMPLE_ROWS = 50_000
"""So many of the oldest rows, and of the newest, are compared."""

_BATCH_ROWS = 20_000

_FEWEST = 8
"""Rows that must speak for a further series, unless the whole table is about as short."""


def is_tag_heading(column: Column) -> bool:
    """Whether the column is named as the one with the sensors' names would be."""
    return _TAG_HEADING.fullmatch(column.heading) is not None


def may_number_series(column: Column) -> bool:
    """Whether a column of whole numbers is named as if they stood for devices."""
    named = column.identity or _EQUIPMENT.fullmatch(column.heading)
    return bool(named) and column.holds_whole_numbers


@dataclass(frozen=True)
class _Signs:
    """How a column's values lie in time, within the series known so far."""

    rows: int
    """In the series in which it takes more than one value."""
    others: int
    """Of those rows, the ones that have another value than their series' commonest."""
    recurs: bool
    changes: int
    """From one row to the next in time."""
    together: NDArray[np.bool_]
    """For each row, whether another value has a row at the very same time."""
    is_other: NDArray[np.bool_]
    steady: bool
    """Each value comes round at an interval of its own."""


def telling_columns(
    known: Sequence[Column],
    labels: Sequence[Column],
    time: TimeColumns,
    survey: Survey,
    value: Column | None,
    long: bool,
) -> tuple[list[Column], list[str]]:
    """Return `known`, and those of `labels` that split their series further, with warnings.

    `long` says that the table is known to name a sensor in each row. `value` is the column
    that is called the readings', beside which the others can only describe them.
    """
    if not labels:
        return list(known), []
    times, codes = _sample([*known, *labels], time, survey)
    chosen: list[Column] = []
    series: Codes = np.zeros(len(times), np.intp)
    passed: list[tuple[Column, Codes]] = []
    for column, own in zip([*known, *labels], codes, strict=True):
        signs = None if column in known else _signs(times, series, own)
        first = column is labels[0] and not known
        names = long and column.holds_text and (first or is_tag_heading(column))
        # Every other column of InfluxDB's is a tag.
        names = names or bool(value and value.name == "_value")
        if column in known or (signs and (names or _tells(column, signs, not chosen, bool(value)))):
            chosen.append(column)
            series = _paired(series, own)
        elif signs:
            passed.append((column, own))
    return chosen, [
        f"{column.name} takes several values, and its rows are read as one series: if it names "
        f"devices, pass --series-by {column.option}"
        for column, own in passed
        if column.identity is Identity.CERTAIN
        and (signs := _signs(times, series, own))
        and signs.recurs
    ]


def _tells(column: Column, signs: _Signs, first: bool, described: bool) -> bool:
    identity = column.identity
    if first and is_tag_heading(column) and not column.holds_numerals and signs.together.any():
        return True
    if not signs.recurs or signs.others < min(_FEWEST, signs.rows / 4):
        return False
    alternates = signs.changes * 2 >= signs.rows and signs.rows >= 2 * _FEWEST
    if not column.holds_text and column.sample and identity is not Identity.CERTAIN:
        # It may as well be a sensor, such as a pump that is on or off.
        cycles = alternates and (identity or (described and signs.steady))
        return bool(signs.together.mean() > 0.9 or cycles)
    if signs.together[signs.is_other].mean() >= 0.5:
        return True
    if identity is Identity.CERTAIN or is_tag_heading(column) or column.heading == "tags":
        return signs.changes >= max(_FEWEST, signs.others / 5)
    if described and all(column.cells) and not _DESCRIBES.search(column.heading):
        return signs.changes >= signs.others / 3 and signs.others >= max(_FEWEST, signs.rows / 20)
    return alternates and bool(identity or signs.steady)


def _signs(times: NDArray[np.float64], series: Codes, own: Codes) -> _Signs | None:
    """Return None if the column never varies within a series, or has too many values to be ids."""
    if not len(own) or own.min() < 0:
        return None
    finer = _paired(series, own)
    counts = np.bincount(finer)
    parents = np.zeros(len(counts), np.intp)
    parents[finer] = series
    varied = (np.bincount(parents) > 1)[series]
    if not varied.any():
        return None
    ranked = np.lexsort((counts, parents))
    commonest = ranked[np.diff(parents[ranked], append=-1) != 0]
    order = np.flatnonzero(varied)[np.lexsort((times[varied], series[varied]))]
    times, series, finer = times[order], series[order], finer[order]
    same_series = np.diff(series) == 0
    changed = same_series & (np.diff(finer) != 0)
    at_once = same_series & (np.diff(times) == 0)
    instants = np.r_[0, np.cumsum(~at_once)]
    is_other = ~np.isin(finer, commonest)
    return _Signs(
        rows=len(order),
        others=int(is_other.sum()),
        recurs=len(np.unique(finer)) * 2 <= len(order),
        changes=int(changed.sum()),
        together=np.isin(instants, instants[1:][changed & at_once]),
        is_other=is_other,
        steady=_is_steady(times, finer),
    )


def _is_steady(times: NDArray[np.float64], series: Codes) -> bool:
    order = np.lexsort((times, series))
    gaps = np.diff(times[order])[np.diff(series[order]) == 0]
    return len(gaps) > 1 and bool((np.abs(np.diff(gaps)) <= gaps[1:] / 4).mean() > 0.8)


def _paired(first: Codes, second: Codes) -> Codes:
    return np.unique(first * (MAX_COLUMNS + 2) + second + 1, return_inverse=True)[1]


def _sample(
    columns: Sequence[Column], time: TimeColumns, survey: Survey
) -> tuple[NDArray[np.float64], list[Codes]]:
    """Return times, and a number for each cell: -1 in a column with more values than sensors."""
    skip = len(time.columns)
    numbers: list[dict[str, int]] = [{} for _ in columns]
    kept = np.empty((0, 1 + len(columns)))
    for batch in _batches(survey([column.index for column in (*time.columns, *columns)])):
        cells = list(zip(*batch, strict=True))
        rows = np.full((len(batch), kept.shape[1]), -1.0)
        rows[:, 0] = time.read_all(cells[:skip])[0]
        for place, (known, written) in enumerate(zip(numbers, cells[skip:], strict=True), 1):
            if len(known) <= MAX_COLUMNS:
                rows[:, place] = [known.setdefault(cell.strip(), len(known)) for cell in written]
        kept = np.vstack([kept, rows[np.isfinite(rows[:, 0])]])
        if len(kept) > 2 * _SAMPLE_ROWS:
            order = np.argsort(kept[:, 0], kind="stable")
            kept = kept[np.r_[order[:_SAMPLE_ROWS], order[-_SAMPLE_ROWS:]]]
    kept[:, 1:][:, [len(known) > MAX_COLUMNS for known in numbers]] = -1
    return kept[:, 0], list(kept[:, 1:].astype(np.intp).T)


def _batches(rows: Iterator[Sequence[str]]) -> Iterator[list[Sequence[str]]]:
    while batch := list(islice(rows, _BATCH_ROWS)):
        yield batch


def cycling_columns(
    columns: Iterable[Column], tags: Sequence[Column], values: Sequence[Column]
) -> list[str]:
    """Warn of a column whose values take turns in the first rows, while the readings jump along."""
    readings = [column for column in values if column.holds_numerals][:_FEWEST]
    series = list(zip(*(tag.cells for tag in tags), strict=True))
    for column in columns:
        rows = np.array(
            [at for at in range(len(column.cells)) if not tags or series[at] == series[0]]
        )
        kinds, own = np.unique(np.array(column.cells, object)[rows], return_inverse=True)
        if not 2 <= len(kinds) <= len(rows) / _FEWEST or (np.diff(own) != 0).mean() < 0.4:
            continue
        if column.holds_numerals and not (column.holds_whole_numbers and _takes_turns(own)):
            continue
        if any(_jumps(each.numbers[rows], own) for each in readings if each is not column):
            return [
                f"{column.name} cycles through {len(kinds)} values, and the readings jump with "
                f"it: if it names devices, pass --series-by {column.option}"
            ]
    return []


def _takes_turns(own: Codes) -> bool:
    """Whether each value is nearly always followed by the same other one."""
    pairs = np.unique(_paired(own[:-1], own[1:]), return_counts=True)[1]
    return bool(np.sort(pairs)[-int(own.max()) - 1 :].sum() > 0.8 * len(own))


def _jumps(values: NDArray[np.float64], own: Codes) -> bool:
    """Whether readings differ from the row above far more than from the last row of their kind."""
    own, values = own[np.isfinite(values)], values[np.isfinite(values)].clip(-1e100, 1e100)
    order = np.argsort(own, kind="stable")
    within = np.abs(np.diff(values[order]))[np.diff(own[order]) == 0]
    return len(within) > _FEWEST and np.abs(np.diff(values)).mean() > 2 * within.mean()
