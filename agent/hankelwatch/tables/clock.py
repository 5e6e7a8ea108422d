"""Finding the time in a table, and reading it as seconds."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from hankelwatch.tables.cells import bare, read_number
from hankelwatch.tables.columns import Column, find_column
from hankelwatch.tables.dates import (
    DAY,
    day_number,
    is_time,
    parse_time,
    possible_orders,
    read_iso,
    wraps_hourly,
)
from hankelwatch.tables.options import DateOrder, TableOptions
from hankelwatch.tables.source import Source
from hankelwatch.timestamps import from_epoch

Stamp = tuple[float, bool]
"""Seconds, and whether they are those of a local clock. NaN where a cell is no time."""

NO_STAMP: Stamp = (math.nan, False)

_UNIT_SECONDS = {
    spelling: seconds
    for seconds, spellings in (
        (1e-9, "ns"),
        (1e-6, "us μs"),
        (1e-3, "ms msec millis milliseconds"),
        (1.0, "s sec secs seconds"),
        (60.0, "min mins minutes"),
        (3600.0, "h hr hrs hours"),
        (DAY, "d days"),
    )
    for spelling in spellings.split()
}
_TIME_HEADING = re.compile(
    r"(?:(?:unix|epoch|utc|local|elapsed|relative|sample|source|event)*"
    r"(?:t|ts|time|timestamp|tstamp|datetime|date|epoch|unix|utc|elapsed|zeit|zeitstempel|datum"
    rf"|temps|tiempo|tempo)(?:utc|local|unix|epoch)?(?:in)?)({'|'.join(_UNIT_SECONDS)})?|seconds"
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")

_EPOCH_SECONDS = (6e8, 7e9)
"""The years 1989 to 2191, in which a number is taken for a time since 1970."""

_SERIAL_DAYS = (32874, 73051)
"""The years 1990 to 2099, in which a number may be a spreadsheet's count of days."""

_SERIAL_EPOCH = 25569
"""1 January 1970 as a spreadsheet counts days."""

_DATES_TO_SETTLE = 64
"""So many different dates that still read both ways will always do so."""


@dataclass(frozen=True)
class Clock:
    """How to get a row's time from its cells."""

    columns: tuple[Column, ...]
    read: Callable[[str], Stamp]
    """Reads what `join` makes of a row's cells."""
    dated: bool = True
    """False where times count from midnight or from the start of the recording."""
    wrap: float | None = None
    """After so many seconds the times begin again."""
    join: Callable[[Sequence[str]], str] = " ".join


Survey = Callable[[Sequence[int]], Iterator[Sequence[str]]]
"""Yields the cells of the given columns, for every row of the file."""


def find_clock(
    source: Source, columns: list[Column], options: TableOptions, survey: Survey
) -> Clock | None:
    """Find the time column, or the columns that together give the time."""
    if options.time_column == "none":
        return None
    candidates = columns
    if options.time_column:
        candidates = [find_column(source, columns, options.time_column, "--time-column")]
    if written := _written_columns(candidates, columns):
        return _written_clock(source, written, options.date_order, survey)
    for column in candidates:
        if clock := _counted_clock(column, chosen=options.time_column is not None):
            return clock
    if options.time_column:
        example = next(iter(candidates[0].sample), "")
        raise source.error(
            f"--time-column {candidates[0].name!r} holds {example[:40]!r}, which is no time "
            "that I know: write times like 2026-03-14T10:00:00Z"
        )
    return _calendar_clock(columns)


def is_time_heading(column: Column) -> bool:
    """Whether the column is named as a time would be."""
    return _TIME_HEADING.fullmatch(column.heading) is not None


def _written_columns(candidates: list[Column], columns: list[Column]) -> list[Column]:
    """Return the columns that spell out the time: one, or a date and a time of day."""

    def is_compact_date(column: Column) -> bool:
        digits = all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in column.sample)
        return column.heading in ("date", "datum") and digits and bool(column.sample)

    def parts(column: Column) -> tuple[bool, bool]:
        times = [written for written in map(parse_time, column.cells) if written]
        return any(time.date for time in times), any(time.seconds for time in times)

    found = {column: parts(column) for column in columns if column.holds_times}
    found |= {column: (True, False) for column in columns if is_compact_date(column)}
    dates = [column for column, has in found.items() if has == (True, False)]
    clocks = [column for column, (has_date, _) in found.items() if not has_date]
    choices = [[column] for column, has in found.items() if has == (True, True)]
    choices += [dates[:1] + clocks[:1]] if dates or clocks else []
    choices += [[column] for column in dates[1:] + clocks[1:]]
    choices = [choice for choice in choices if any(column in candidates for column in choice)]
    if not choices:
        return []
    # The first, unless it stands still, as the start of an export's range does.
    chosen = next((each for each in choices if len(set(each[-1].cells)) > 1), choices[0])
    for column in columns[chosen[-1].index + 1 :][:2]:
        suffix = all(re.fullmatch(r"[AaPp][Mm]|[+-]\d\d:?\d\d|UTC", cell) for cell in column.sample)
        if not (suffix and column.sample):
            break
        chosen.append(column)
    return chosen


def _written_clock(
    source: Source, columns: list[Column], order: DateOrder | None, survey: Survey
) -> Clock:
    def join(cells: Sequence[str]) -> str:
        # A spreadsheet may write midnight after the date, though the time has its own column.
        return " ".join([re.sub(r"[ T]00?:00(:00)?$", "", bare(cells[0])), *map(bare, cells[1:])])

    joined = join if len(columns) > 1 else "".join
    first = [joined(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    rest = map(joined, survey([column.index for column in columns]))
    settled = order or _settle_order(source, first, rest)

    def read(cell: str) -> Stamp:
        if cell[4:5] == "-" and (stamp := read_iso(cell)):
            return stamp
        written = parse_time(cell)
        if written is None or bool(written.date) != dated:
            return NO_STAMP
        day = day_number(written.date, settled) if dated else 0
        return NO_STAMP if day is None else (day * DAY + written.seconds, written.local)

    example = next(filter(is_time, first), "")
    dated = bool((written := parse_time(example)) and written.date)
    wrap = None if dated else 3600.0 if wraps_hourly(example) else DAY
    return Clock(tuple(columns), read, dated, wrap, joined)


def _settle_order(source: Source, first: list[str], whole: Iterator[str]) -> DateOrder:
    """Read on until the dates show their order: by a day over 12, or by running day after day."""

    def dates(cells: Iterator[str] | list[str]) -> list[str]:
        return list(
            {written.date: 0 for written in map(parse_time, cells) if written and written.date}
        )

    seen = dates(first)
    orders = possible_orders(seen)
    while len(orders) > 1 and len(seen) < _DATES_TO_SETTLE:
        cells = list(islice(whole, len(first) + 1000))
        if not cells:
            break
        seen = list(dict.fromkeys(chain(seen, dates(cells))))
        orders = possible_orders(seen)
    if len(orders) > 1:
        raise source.error(
            f"the date {seen[0]} could have the day or the month first, and the other dates do "
            "not settle it: pass --date-order dmy or --date-order mdy"
        )
    return orders[0]


def _counted_clock(column: Column, chosen: bool) -> Clock | None:
    """Read a column of numbers as times, if its name and its values both suggest it."""
    heading = _TIME_HEADING.fullmatch(column.heading)
    unnamed = not column.heading and column.index == 0
    if not (chosen or heading or unnamed) or not column.holds_numerals:
        return None
    numbers = np.array([_count(cell) for cell in column.cells])
    numbers = numbers[np.isfinite(numbers)]
    if not numbers.size:
        return None
    steps = np.diff(numbers)
    moves = steps[steps != 0]
    one_way = max((moves > 0).mean(), (moves < 0).mean()) > 0.9 if moves.size else False
    step = float(np.median(np.abs(moves))) if moves.size else 0.0
    even = one_way and (np.abs(np.abs(steps) - step) < step / 2).mean() > 0.8
    # "T" may be a temperature, and an unnamed column anything.
    plain = chosen or (heading is not None and column.heading not in ("t", "ts"))
    middle = float(np.median(numbers))

    if all(re.fullmatch(r"(19|20)\d{10}(\d\d)?", cell) for cell in column.sample) and all(
        _read_compact(cell)[1] for cell in column.sample
    ):
        return Clock((column,), _read_compact)
    if not math.isnan(_since_epoch(middle)) and (plain or one_way):
        return Clock((column,), lambda cell: (_since_epoch(_count(cell)), False))
    if not (chosen or (heading and (one_way if plain else even))):
        return None
    unit = heading[1] if heading else None
    if not unit and _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1] and _is_serial(column, step):
        # The few decimals that a spreadsheet keeps put a whole second slightly off.
        decimals = 0 if step * DAY > 0.8 else 3
        return Clock(
            (column,),
            lambda cell: (round(_within((_count(cell) - _SERIAL_EPOCH) * DAY), decimals), True),
        )
    scale = _UNIT_SECONDS[unit or "s"]
    return Clock((column,), lambda cell: (_within(_count(cell) * scale), False), dated=False)


def _is_serial(column: Column, step: float) -> bool:
    """Whether numbers in the range of spreadsheet dates are those, and not seconds of the day."""
    decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in column.sample)
    return "dat" in column.heading or (step < 1 and decimals > 3)


def _count(cell: str) -> float:
    """Read a number in which a lone comma is the decimal mark, since nobody groups a time."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return read_number(cell)


def _since_epoch(number: float) -> float:
    seconds = from_epoch(number) or 0.0
    return seconds if _EPOCH_SECONDS[0] < seconds < _EPOCH_SECONDS[1] else math.nan


def _within(seconds: float) -> float:
    return seconds if abs(seconds) < _EPOCH_SECONDS[1] else math.nan


def _read_compact(cell: str) -> Stamp:
    cell = bare(cell)
    return read_iso(f"{cell[:8]}T{cell[8:]}") or NO_STAMP


def _calendar_clock(columns: list[Column]) -> Clock | None:
    """Take the time from columns named year, month, day, hour and so on."""
    named = {column.heading: column for column in columns}
    parts = []
    for heading in _CALENDAR:
        if heading not in named:
            break
        parts.append(named[heading])
    if len(parts) < 3:
        return None

    def read(cell: str) -> Stamp:
        fields = [field.removesuffix(".0").zfill(2) for field in cell.split()] + ["00"] * 6
        return read_iso("{}-{}-{}T{}:{}:{}".format(*fields)) or NO_STAMP

    return Clock(tuple(parts), read)
