"""Columns of numbers that are about the rows, and not about the plant."""

import re

import numpy as np

from hankelwatch.decode.key_names import Identity, Kind, is_envelope, kind_of
from hankelwatch.tables.columns import Column
from hankelwatch.tables.time_columns import counts_time

_COUNTER_HEADING = re.compile(
    r"|unnamed0|idx|step|id|n|k|(?:index|row|sample|record|rec|scan|sweep|seq)?(?:no|nr|num|number)?"
)


def is_filler(column: Column, headed: bool) -> bool:
    """Whether nobody would miss the column: a second time, a spacer, or the rows' own numbers."""
    if column.holds_times or column.heading in ("millitm", "msec", "milliseconds"):
        return True
    unnamed = column.name == f"column_{column.index + 1}"
    if headed and not column.sample and (unnamed or column.heading == "comment"):
        return True
    return headed and column.index == 0 and _counts_rows(column)


def is_bookkeeping(column: Column) -> bool:
    """Whether it is a count of rows, a time, an id or a figure of the radio link."""
    if not column.heading and column.name == f"column_{column.index + 1}":
        return False
    if _counts_rows(column) or counts_time(column) or is_envelope(column.name):
        return True
    if column.heading in ("table", "name") and column.holds_whole_numbers:
        # InfluxDB numbers its tables, and a scope writes "Name" above each channel's times.
        return bool((np.diff(column.numbers[np.isfinite(column.numbers)]) >= 0).all())
    named = kind_of(column.name) is Kind.PERHAPS_ID or column.identity is Identity.CERTAIN
    return named and column.holds_whole_numbers


def _counts_rows(column: Column) -> bool:
    if not _COUNTER_HEADING.fullmatch(column.heading):
        return False
    steps = np.diff(column.numbers[np.abs(column.numbers) < 1e30])
    return bool(steps.size and max((steps == 1).mean(), (steps == -1).mean()) > 0.9)
