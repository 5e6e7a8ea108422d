"""Finding the time in a table, and reading it as seconds."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from hankelwatch.decode.key_names import Kind, kind_of
from hankelwatch.tables.cells import bare, is_time, read_number
from hankelwatch.tables.columns import Column, Survey, find_column
from hankelwatch.tables.options import TableOptions
from hankelwatch.tables.source import Source
from hankelwatch.timestamps import find_zone, from_epoch
from hankelwatch.timestamps.written import (
    DAY,
    DateOrder,
    Stamp,
    day_number,
    possible_orders,
    read_iso,
    read_iso_column,
    read_stamp,
    take_apart,
    wraps_hourly,
)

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
    rf"|temps|tiempo|tempo|xvalue)(?:utc|local|unix|epoch)?(?:in)?)({'|'.join(_UNIT_SECONDS)})?|seconds"
)
_MILLISECONDS = ("millitm", "ms", "msec", "millisecond", "milliseconds")
_SUFFIX = re.compile(r"[AaPp][Mm]|[+-]\d\d:?\d\d|UTC|GMT|[A-Z]{1,2}[ESD]T|MES?Z")
_HEADING_OFFSET = re.compile(r"(?:GMT|UTC) ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d)")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")

_EPOCH_SECONDS = (6e8, 7e9)
"""The years 1989 to 2191, in which a number is taken for a time since 1970."""

_SERIAL_DAYS = (32874, 73051)
"""The years 1990 to 2099, in which a number may be a spreadsheet's count of days."""

_SERIAL_EPOCH = 25569
"""1 January 1970 as a spreadsheet counts days."""

_LONGEST_STEP = 8 * DAY
"""Between rows. A counter of microseconds, taken for seconds, moves by more."""

_DATES_TO_SETTLE = 64
"""So many different dates that still read both ways will always do so."""


@dataclass(frozen=True)
class TimeColumns:
    """How to get a row's time from its cells."""

    columns: tuple[Column, ...]
    read: Callable[[str], Stamp | None]
    """Reads what `join` makes of a row's cells."""
    dated: bool = True
    """False where times count from midnight or from the start of the recording."""
    wrap: float | None = None
    """After so many seconds the times begin again."""
    join: Callable[[Sequence[str]], str] = " ".join
    warnings: tuple[str, ...] = ()

    def read_all(
        self, columns: Sequence[Sequence[str]]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_], set[str]]:
        """Return the seconds, NaN where unreadable; which are local; and each `unknown_zone`."""
        cells = columns[0]
        if len(columns) > 1:
            cells = list(map(self.join, zip(*columns, strict=True)))
        if self.dated and (whole := read_iso_column(cells)):
            return whole[0], np.full(len(cells), whole[1]), {""}
        known = {cell: stamp for cell in set(cells) if (stamp := self.read(bare(cell)))}
        stamps = np.array([known.get(cell, (math.nan, False))[:2] for cell in cells], np.float64)
        zones = {stamp.unknown_zone for stamp in known.values()}
        return stamps[:, 0].copy(), stamps[:, 1] != 0, zones


def find_time(
    source: Source, columns: list[Column], options: TableOptions, survey: Survey
) -> TimeColumns | None:
    """Find the time column, or the columns that together give the time."""
    if options.time_column == "none":
        return None
    candidates = columns
    if options.time_column:
        candidates = [find_column(source, columns, options.time_column, "--time-column")]
    found = (_counted_time(column, options.time_column is not None) for column in candidates)
    counted = _likeliest(list(filter(None, found)))
    written = _written_columns(candidates, columns)
    # A column that only says when the recording began is less of a time than one that counts.
    if written and not (counted and _variety(written) * 10 <= _variety(counted[0].columns) > 10):
        return _written_time(source, written, options, survey)
    if counted:
        return counted[0]
    if options.time_column:
        example = next(iter(candidates[0].sample), "")
        raise source.error(
            f"--time-column {candidates[0].name!r} holds {example[:40]!r}, which is no time "
            "that I know: write times like 2026-03-14T10:00:00Z"
        )
    return _calendar_time(columns)


def fixed_offset(time: TimeColumns) -> str | None:
    """Return the offset that a heading such as "Date Time, GMT-05:00" gives."""
    found = _HEADING_OFFSET.search(" ".join(column.name for column in time.columns))
    return found and f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"


def _likeliest(times: list[TimeColumns]) -> list[TimeColumns]:
    """Put dates first, and last of those a counter of microseconds, which seems to span months."""
    if len(dated := [time for time in times if time.dated]) < 2:
        return dated or times
    each = [time.read_all([time.columns[0].cells])[0] for time in dated]
    spans = [np.ptp(seconds[np.isfinite(seconds)]) for seconds in each]
    return [
        time
        for time, span in zip(dated, spans, strict=True)
        if span <= 100 * min(filter(None, spans), default=0)
    ]


def _variety(columns: Sequence[Column]) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def is_time_heading(column: Column) -> bool:
    """Whether the column is named as a time would be."""
    return _TIME_HEADING.fullmatch(column.heading) is not None


def counts_time(column: Column) -> bool:
    """Whether the column would serve as a time in numbers."""
    return _counted_time(column, chosen=False) is not None


def _written_columns(candidates: list[Column], columns: list[Column]) -> list[Column]:
    """Return the columns that spell out the time: one, or a date and a time of day."""

    def is_compact_date(column: Column) -> bool:
        digits = all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in column.sample)
        return column.heading in ("date", "datum") and digits and bool(column.sample)

    def parts(column: Column) -> tuple[bool, bool]:
        times = [written for written in map(take_apart, column.cells) if written]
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
    # The first, unless it nearly stands still, as the start of a range or of a batch does.
    most = max(map(_variety, choices))
    chosen = next(each for each in choices if _variety(each) > max(min(1, most - 1), most / 10))
    for column in columns[max(each.index for each in chosen) + 1 :][:2]:
        thousandths = column.heading in _MILLISECONDS and all(
            re.fullmatch(r"\d{1,3}", cell) for cell in column.sample
        )
        if not (column.sample and (thousandths or all(map(_SUFFIX.fullmatch, column.sample)))):
            break
        chosen.append(column)
    return chosen


def _written_time(
    source: Source, columns: list[Column], options: TableOptions, survey: Survey
) -> TimeColumns:
    thousandths = columns[-1].heading in _MILLISECONDS and len(columns) > 1
    two_parts = len(columns) > 1 and columns[1].holds_times

    def join(cells: Sequence[str]) -> str:
        parts = list(map(bare, cells))
        if two_parts:
            # A spreadsheet may write midnight after the date, though the time has its own column.
            parts[0] = re.sub(r"[ T]00?:00(:00(\.0+)?)?$", "", parts[0])
        fraction = parts.pop().zfill(3) if thousandths else ""
        text = " ".join(parts)
        return (
            re.sub(r"(?<=:\d\d:\d\d)(?![.,\d])", "." + fraction, text, count=1)
            if fraction.isdecimal()
            else text
        )

    first = [join(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    order = options.date_order
    warnings: list[str] = []
    if order is None:
        rest = map(join, survey([column.index for column in columns]))
        order = _settle_order(source, first, rest, options.dates_matter, warnings)
    example = next(filter(is_time, first), "")
    dated = bool((written := take_apart(example)) and written.date)
    zone = find_zone(options.timezone) if options.timezone else None
    read = partial(read_stamp, order=order, zone=zone, dated=dated)
    wrap = None if dated else 3600.0 if wraps_hourly(example) else DAY
    return TimeColumns(tuple(columns), read, dated, wrap, join, tuple(warnings))


def _settle_order(
    source: Source, first: list[str], whole: Iterator[str], dates_matter: bool, warnings: list[str]
) -> DateOrder:
    """Read on until the dates show their order: by a day over 12, or by running day after day."""

    def dates(cells: Iterator[str] | list[str]) -> list[str]:
        return list(
            {written.date: 0 for written in map(take_apart, cells) if written and written.date}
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
        doubt = f"the date {seen[0]} could have the day or the month first"
        days = [[day for text in seen if (day := day_number(text, order))] for order in orders]
        if dates_matter or len({tuple(np.diff(each)) for each in days}) > 1:
            raise source.error(
                f"{doubt}, and the other dates do not settle it: "
                "pass --date-order dmy or --date-order mdy"
            )
        warnings.append(f"{doubt}. That changes nothing here, but scan will need --date-order")
    return orders[0]


def _counted_time(column: Column, chosen: bool) -> TimeColumns | None:
    """Read a column of numbers as times, if its name suggests it and it advances as time does."""
    heading = _TIME_HEADING.fullmatch(column.heading)
    # A name such as created_at or payload.ts may hold a date, but hardly a stopwatch's seconds.
    hinted = (not column.heading and column.index == 0) or kind_of(column.name) is Kind.PERHAPS_TIME
    if not (chosen or heading or hinted) or not column.holds_numerals:
        return None
    numbers = np.array([_count(cell) for cell in column.cells])
    numbers = numbers[np.abs(numbers) < 1e30]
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
        map(_read_compact, column.sample)
    ):
        return TimeColumns((column,), _read_compact)
    if _since_epoch(middle) and (chosen or ((plain or one_way) and _runs_as_dates(numbers))):
        return TimeColumns((column,), lambda cell: _since_epoch(_count(cell)))
    unit = heading[1] if heading else None
    scale = _UNIT_SECONDS[unit or "s"]
    if not (chosen or (heading and (one_way if plain else even) and step * scale < _LONGEST_STEP)):
        return None
    if not unit and _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1] and _is_serial(column, step):
        # The few decimals that a spreadsheet keeps put a whole second slightly off.
        decimals = 0 if step * DAY > 0.8 else 3
        return TimeColumns(
            (column,),
            lambda cell: _within(round((_count(cell) - _SERIAL_EPOCH) * DAY, decimals), True),
        )
    return TimeColumns((column,), lambda cell: _within(_count(cell) * scale, False), dated=False)


def _runs_as_dates(numbers: NDArray[np.float64]) -> bool:
    """Whether numbers of the size of dates also move, and by no more than a recording's do."""
    stamps = [stamp.seconds for stamp in map(_since_epoch, numbers.tolist()) if stamp]
    gaps = np.diff(np.unique(stamps))
    if not gaps.size:
        # The first rows of the long form may all belong to one instant.
        return len(numbers) == 1 or len(numbers) > 900
    return len(stamps) > 0.9 * len(numbers) and bool(np.median(gaps) < _LONGEST_STEP)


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


def _since_epoch(number: float) -> Stamp | None:
    seconds = from_epoch(number) or 0.0
    return Stamp(seconds, False) if _EPOCH_SECONDS[0] < seconds < _EPOCH_SECONDS[1] else None


def _within(seconds: float, local: bool) -> Stamp | None:
    return Stamp(seconds, local) if abs(seconds) < _EPOCH_SECONDS[1] else None


def _read_compact(cell: str) -> Stamp | None:
    return read_iso(f"{cell[:8]}T{cell[8:]}")


def _calendar_time(columns: list[Column]) -> TimeColumns | None:
    """Take the time from columns named year, month, day, hour and so on."""
    named = {column.heading: column for column in columns}
    parts = []
    for heading in _CALENDAR:
        if heading not in named:
            break
        parts.append(named[heading])
    if len(parts) < 3:
        return None

    def read(cell: str) -> Stamp | None:
        fields = [field.removesuffix(".0").zfill(2) for field in cell.split()] + ["00"] * 6
        return read_iso("{}-{}-{}T{}:{}:{}".format(*fields))

    return TimeColumns(tuple(parts), read)
