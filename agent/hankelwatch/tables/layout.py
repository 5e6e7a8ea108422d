"""What each column is for: time, sensor, tag, quality, or nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hankelwatch.decode.key_names import is_envelope
from hankelwatch.tables.bookkeeping import is_bookkeeping, is_filler
from hankelwatch.tables.columns import Column, Survey, find_column, named_columns
from hankelwatch.tables.notation import decimal_marks, hexadecimal_columns
from hankelwatch.tables.options import TableOptions
from hankelwatch.tables.quality_columns import (
    QualityColumn,
    is_quality,
    learn_quality,
    wide_qualities,
)
from hankelwatch.tables.series_columns import (
    MAX_LABELS,
    cycling_columns,
    is_tag_heading,
    may_number_series,
    telling_columns,
)
from hankelwatch.tables.source import Source
from hankelwatch.tables.time_columns import TimeColumns, find_time, is_time_heading
from hankelwatch.text import listed

_VALUE_HEADING = re.compile(r"(?:var|tag|float|numeric|raw)?(?:value|val|wert)|reading|messwert")


@dataclass(frozen=True)
class Layout:
    """How to read a table's rows."""

    width: int
    time: TimeColumns | None
    values: tuple[Column, ...]
    decimals: tuple[str, ...]
    """The decimal mark of each of `values`."""
    hexadecimal: frozenset[Column]
    qualities: Mapping[Column, QualityColumn]
    tags: tuple[Column, ...]
    """In the long form, the columns that together name a row's sensor. Otherwise empty."""
    labels: tuple[Column, ...]
    """Those, and the others that could have been part of a name in another export."""
    unit: Column | None
    """In the long form, the column with each reading's unit."""
    left_out: tuple[Column, ...]
    """Columns that would be sensors if they were named as such."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Series:
    tags: list[Column]
    labels: list[Column]
    values: list[Column]
    """The column that is plainly that of the readings, if one is."""


def find_layout(
    source: Source,
    columns: list[Column],
    headed: bool,
    delimiter: str,
    options: TableOptions,
    survey: Survey,
) -> Layout:
    """Work out from the first rows, and from the rest where those leave doubt, what is where."""
    time = find_time(source, columns, options, survey)
    rest = [column for column in columns if not time or column not in time.columns]
    warnings = [*time.warnings] if time else []
    warnings += _unused_times(rest, time) if options.time_column is None else []
    names = [column.name for column in rest]
    kept = {name for pattern in options.keep for name in named_columns(pattern, names)}
    rest = [each for each in rest if each.name in kept or not is_filler(each, headed)]
    series = _find_series(source, rest, kept, time, options, survey, warnings)
    tags = series.tags
    others = [column for column in rest if column not in tags]
    free = [column for column in others if column.name not in kept]
    qualities, unknown = _qualities(others, free, series, options.good_quality, survey)
    codes = {*unknown, *(quality.column for quality in qualities.values())}
    values = series.values or [column for column in others if column not in codes]
    hexadecimal = hexadecimal_columns([each for each in values if not each.identity], survey)
    if tags and not series.values:
        values = [each for each in values if not each.holds_text or each in hexadecimal]
    books = [each for each in values if each.name not in kept and is_bookkeeping(each)]
    books = books if len(books) < len(values) else []
    values = [column for column in values if column not in books]
    if not values:
        raise source.error("there is no column of readings: check --delimiter")
    hexadecimal &= {*values}
    if time:
        warnings += cycling_columns([each for each in free if each not in codes], tags, values)
    warnings += _explanations(values, books, unknown, hexadecimal)
    return Layout(
        len(columns),
        time,
        tuple(values),
        decimal_marks(source, values, delimiter, options.decimal, survey, warnings),
        hexadecimal,
        qualities,
        tuple(tags),
        tuple(series.labels),
        next((each for each in others if series.values and _is_unit(each)), None),
        tuple(each for each in columns if each not in values and each.name in names),
        tuple(warnings),
    )


def _explanations(
    values: list[Column], books: list[Column], unknown: list[Column], hexadecimal: frozenset[Column]
) -> list[str]:
    repeated = [each for each in values if each.repeated]
    notes = {
        "some columns share a name, so the later ones are {}": repeated,
        "left out as bookkeeping: {}; --keep makes a column a sensor": [
            each for each in books if each.holds_numerals
        ],
        "the quality codes in {} are not used: say which are good with --good-quality": unknown,
        "read as hexadecimal: {}": [each for each in values if each in hexadecimal],
    }
    return [
        note.format(listed([column.name for column in columns], 12))
        for note, columns in notes.items()
        if columns
    ]


def _unused_times(columns: list[Column], time: TimeColumns | None) -> list[str]:
    if time is None:
        return [
            f"{column.name} holds {column.sample[0][:40]!r}, which "
            f"{'is no time that I know' if column.holds_text else 'does not advance as time does'}"
            ", so each row counts as one step"
            for column in columns
            if is_time_heading(column) and (column.holds_text or _is_false_time(column))
        ][:1]
    used = time.columns[0]
    unused = [each.name for each in columns if each.holds_times and each.cells != used.cells]
    # InfluxDB repeats the range that was asked for in every row.
    unused = [name for name in unused if name not in ("_start", "_stop")]
    note = f"the time is taken from {used.name}, not {listed(unused, 12)}; --time-column chooses"
    return [note] if unused else []


def _is_false_time(column: Column) -> bool:
    return column.holds_numerals and "stamp" in column.heading


def _is_unit(column: Column) -> bool:
    return re.fullmatch(r"(?:eng|engineering)?units?|uom|einheit", column.heading) is not None


def _qualities(
    others: list[Column], free: list[Column], series: _Series, good: Sequence[str], survey: Survey
) -> tuple[dict[Column, QualityColumn], list[Column]]:
    judges = [each for each in free if is_quality(each) and each not in series.values]
    readings = series.values or [
        each for each in others if each not in judges and not each.holds_text
    ]
    if series.tags and judges and len(readings) == 1:
        whole = (cells[0] for cells in survey([judges[0].index]))
        return {readings[0]: learn_quality(judges[0], whole, good)}, []
    return wide_qualities(others, judges, good)


def _find_series(
    source: Source,
    columns: list[Column],
    kept: set[str],
    time: TimeColumns | None,
    options: TableOptions,
    survey: Survey,
    warnings: list[str],
) -> _Series:
    """Find the columns that name each row's sensor or device, if any do."""
    values = [column for column in columns if _VALUE_HEADING.fullmatch(column.heading)][:1]
    if options.value_column:
        values = [find_column(source, columns, options.value_column, "--value-column")]
    elif len(columns) == 2 and is_tag_heading(columns[0]) and columns[1].heading == "state":
        values = columns[1:]
    asked = [("--tag-column", options.tag_column)] if options.tag_column else []
    asked += [
        ("--series-by", name)
        for each in options.series_by
        if each != "none"
        for name in named_columns(each, [column.name for column in columns]) or [each]
    ]
    known = list(dict.fromkeys(find_column(source, columns, name, flag) for flag, name in asked))
    free = [each for each in columns if each not in values and each.name not in kept]
    free = [
        each
        for each in free
        if not is_quality(each) and (each.identity or not is_envelope(each.name))
    ]
    # A tag may be a number, or look like one with a unit, where the names leave no doubt.
    named = [
        each
        for each in free
        if is_tag_heading(each) and (each.holds_text or (values and _may_name(each)))
    ]
    labels = sorted(
        {*named, *(each for each in free if each.holds_text)},
        key=lambda each: (each not in named, not each.holds_text, each.index),
    )
    if options.value_column and not labels + known:
        raise source.error("--value-column needs --tag-column, to say which column has the names")
    readings = [each for each in columns if each not in labels + known and not is_quality(each)]
    long = bool(options.tag_column or options.value_column or (named and len(readings) < 2))
    long = long or bool(labels and values and (named or len(readings) < 2))
    if time is None:
        if long or known:
            raise source.error("the long form needs a time column: name it with --time-column")
        return _Series([], [], [])
    if labels and len(readings) == 1 and not labels[0].heading:
        long = long or labels[0].index < readings[0].index
    labels += [
        each for each in free if each not in labels and _may_label(each, long and bool(values))
    ]
    labels = list(dict.fromkeys(known[: bool(options.tag_column)] + labels[:MAX_LABELS] + known))
    tried = [] if "none" in options.series_by else [each for each in labels if each not in known]
    if long and len(labels) == 1:
        tried = []
    tags, doubts = telling_columns(
        known, tried, time, survey, values[0] if long and values else None, long
    )
    warnings += doubts
    tags = [each for each in labels if each in tags] or labels[:long]
    # Beside a column that is called the value, the others only describe it.
    alone = long or not any(each.holds_numerals for each in readings if each not in values + tags)
    return _Series(tags, labels, values if tags and (alone or tags[0].holds_text) else [])


def _may_name(column: Column) -> bool:
    worded = column.heading.startswith("tag") or column.heading.endswith(("id", "index", "name"))
    return column.holds_units or (worded and column.holds_whole_numbers)


def _may_label(column: Column, long: bool) -> bool:
    """Whether a column that shows no words at the top of the file may yet name series."""
    if column.holds_units:
        # Pumps 1A and 2A, or the heights 10m and 20m on a mast.
        return all(map(str.isalnum, column.sample))
    if long:
        # InfluxDB numbers the tables of one export, and another export differently.
        return column.heading != "table" and (column.holds_whole_numbers or not column.sample)
    return may_number_series(column) or bool(column.identity and not column.holds_numerals)
