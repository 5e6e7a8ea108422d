"""What each column is for: time, sensor, tag, quality, or nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hankelwatch.tables.cells import decimal_evidence
from hankelwatch.tables.clock import Clock, Survey, find_clock, is_time_heading
from hankelwatch.tables.columns import Column, find_column, list_columns, listed
from hankelwatch.tables.header import Header
from hankelwatch.tables.options import TableOptions
from hankelwatch.tables.quality import Quality, learn_quality, quality_subject, shows_quality
from hankelwatch.tables.source import Source

_TAG_HEADING = re.compile(
    r"(?:tag|sensor|point|item|variable|var|signal|metric|field|channel|parameter|series|topic"
    r"|node|entity|datapoint)(?:name|id|path|index)?|name|key|path"
)
_VALUE_HEADING = re.compile(r"(?:var|tag|float|numeric|raw)?(?:value|val|wert)|reading|messwert")
_COUNTER_HEADING = re.compile(r"|unnamed0|index|idx|row|rownumber|sample|step|id|no|nr|n|k|record")

_CELLS_TO_SETTLE = 200_000
"""So many numbers with commas that still read both ways will always do so."""


@dataclass(frozen=True)
class Layout:
    """How to read a table's rows."""

    width: int
    clock: Clock | None
    values: tuple[Column, ...]
    decimals: tuple[str, ...]
    """The decimal mark of each of `values`."""
    qualities: Mapping[Column, Quality]
    tags: tuple[Column, ...]
    """In the long form, the columns that together name a row's sensor. Otherwise empty."""
    warnings: tuple[str, ...]


def find_layout(
    source: Source, header: Header, delimiter: str, options: TableOptions, survey: Survey
) -> Layout:
    """Work out from the first rows, and from the rest where those leave doubt, what is where."""
    columns = list_columns(source, header)
    clock = find_clock(source, columns, options, survey)
    rest = [column for column in columns if not clock or column not in clock.columns]
    warnings = _unused_times(rest, clock) if options.time_column is None else []
    rest = [column for column in rest if not _is_no_sensor(column, header.present)]
    tags, values = _long_form(source, rest, clock, options)
    if not tags:
        qualities = _wide_qualities(rest)
        judging = {quality.index for quality in qualities.values()}
        values = [column for column in rest if column.index not in judging]
    else:
        others = [column for column in rest if column not in tags + values]
        judge = next(filter(_is_quality, others), None)
        whole = (cells[0] for cells in survey([judge.index])) if judge else ()
        qualities = dict.fromkeys(values, learn_quality(judge, whole)) if judge else {}
    if not values:
        raise source.error("there is no column of readings: check --delimiter")
    if repeated := [each.name for each in values if each.heading and each.name not in header.names]:
        warnings.append(f"some columns share a name, so the later ones are {listed(repeated)}")
    decimals = _decimal_marks(source, values, delimiter, options.decimal, survey, warnings)
    return Layout(
        len(columns), clock, tuple(values), decimals, qualities, tuple(tags), tuple(warnings)
    )


def _unused_times(columns: list[Column], clock: Clock | None) -> list[str]:
    if clock is None:
        return [
            f"{column.name} holds {column.sample[0][:40]!r}, which is no time that I know, so "
            "each row counts as one step"
            for column in columns
            if is_time_heading(column) and column.holds_text
        ][:1]
    used = clock.columns[0]
    unused = [each.name for each in columns if each.holds_times and each.cells != used.cells]
    note = f"the time is taken from {used.name}, not {listed(unused)}; --time-column chooses"
    return [note] if unused else []


def _is_no_sensor(column: Column, headed: bool) -> bool:
    """Whether the column is another time or a part of one, a spacer, or the rows' own numbers."""
    if column.holds_times or column.heading in ("millitm", "msec", "milliseconds"):
        return True
    if headed and not column.sample and column.name == f"column_{column.index + 1}":
        return True
    if column.index > 0 or not headed or not _COUNTER_HEADING.fullmatch(column.heading):
        return False
    steps = np.diff(column.numbers)
    return bool(steps.size and max((steps == 1).mean(), (steps == -1).mean()) > 0.9)


def _is_quality(column: Column) -> bool:
    return quality_subject(column) is not None or shows_quality(column)


def _long_form(
    source: Source, columns: list[Column], clock: Clock | None, options: TableOptions
) -> tuple[list[Column], list[Column]]:
    """Return the columns that name each row's sensor and those with its readings, if any do."""
    tags = [column for column in columns if column.holds_text and not _is_quality(column)]
    named = [each for each in columns if _TAG_HEADING.fullmatch(each.heading) and each.sample]
    values = [column for column in columns if _VALUE_HEADING.fullmatch(column.heading)][:1]
    if options.value_column:
        values = [find_column(source, columns, options.value_column, "--value-column")]
    # A tag may be a number where the names of the columns leave no doubt.
    named = [each for each in named if each in tags or (values and _holds_tag_numbers(each))]
    tags = sorted(
        {*named, *tags} - {*values},
        key=lambda each: (each not in named, not each.holds_text, each.index),
    )
    if options.tag_column:
        tags = [find_column(source, columns, options.tag_column, "--tag-column")]
    if not tags:
        if options.value_column:
            raise source.error(
                "--value-column needs --tag-column, to say which column has the names"
            )
        return [], []
    readings = [
        column
        for column in columns
        if column not in tags and not column.holds_text and not _is_quality(column)
    ]
    stated = options.tag_column or options.value_column or (named and len(readings) < 2)
    stated = stated or (values and (named or len(readings) < 2))
    if clock is None:
        if stated:
            raise source.error("the long form needs a time column: name it with --time-column")
        return [], []
    chosen = _telling_tags(tags, clock)
    unheaded = len(readings) == 1 and not tags[0].heading and tags[0].index < readings[0].index
    if stated or unheaded:
        return chosen or tags[:1], values or readings
    return (chosen, values or readings) if chosen else ([], [])


def _telling_tags(tags: list[Column], clock: Clock) -> list[Column]:
    """Return those of the columns that tell apart rows with the same time."""

    def distinct(columns: Sequence[Column]) -> int:
        return len(set(zip(*(column.cells for column in (*clock.columns, *columns)), strict=True)))

    chosen: list[Column] = []
    for tag in tags[:8]:
        # A tag comes round again and again. A remark that differs in every row does not.
        recurs = len(set(tag.cells)) * 2 <= len(tag.cells) or (tag is tags[0] and _is_named(tag))
        if recurs and distinct([*chosen, tag]) > 1.3 * distinct(chosen):
            chosen.append(tag)
    return chosen


def _holds_tag_numbers(column: Column) -> bool:
    worded = column.heading.startswith("tag") or column.heading.endswith(("id", "index", "name"))
    return worded and all(map(str.isdecimal, column.sample))


def _is_named(tag: Column) -> bool:
    return _TAG_HEADING.fullmatch(tag.heading) is not None


def _wide_qualities(columns: list[Column]) -> dict[Column, Quality]:
    """Pair each quality column with the sensor that it names or follows, or else with them all."""
    judges = [each for each in columns if quality_subject(each) is not None and shows_quality(each)]
    sensors = [column for column in columns if column not in set(judges)] if judges else []
    by_name = {column.heading: column for column in sensors}
    by_place = {column.index + 1: column for column in sensors}
    qualities = {}
    for judge in judges:
        sensor = by_name.get(quality_subject(judge) or "-")
        if sensor is None and len(judges) == 1:
            return dict.fromkeys(sensors, Quality(judge.index))
        if sensor := sensor or by_place.get(judge.index):
            qualities[sensor] = Quality(judge.index)
    return qualities


def _decimal_marks(
    source: Source,
    columns: list[Column],
    delimiter: str,
    stated: str | None,
    survey: Survey,
    warnings: list[str],
) -> tuple[str, ...]:
    """Give each column the mark that it shows, or else the one that the others show."""
    if stated:
        return (stated,) * len(columns)
    evidence = [decimal_evidence(dict.fromkeys(column.cells)) for column in columns]
    shown = [mark for mark, _ in evidence if mark]
    usual = max(".,", key=shown.count) if shown else None
    doubtful = next((cell for _, cell in evidence if cell and "," in cell), None)
    if usual is None and (doubtful or delimiter != ","):
        rows = survey([column.index for column in columns])
        marked = (
            cell for cells in rows for cell in cells if "," in cell or (doubtful and "." in cell)
        )
        usual, doubtful = decimal_evidence(islice(marked, _CELLS_TO_SETTLE))
    if usual is None and doubtful:
        if delimiter != ";":
            raise source.error(
                f"the comma in {doubtful} could mark decimals or thousands, and no other number "
                "settles it: pass --decimal comma or --decimal point"
            )
        usual = ","
        warnings.append(f"the comma in {doubtful} is read as a decimal mark; see --decimal")
    return tuple(mark or usual or "." for mark, _ in evidence)
