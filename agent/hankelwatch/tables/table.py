"""A recording in a file."""

import csv
import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from hankelwatch.readings import Rows
from hankelwatch.tables.options import TableOptions


class Table:
    """A recording's sensor columns, and its rows in blocks."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.name = str(path)
        self.warnings: list[str] = []
        header, first = islice(self._records(), 2)
        self.timed = math.isnan(_number(first[0]))
        self.columns = tuple(name.strip() for name in header[self.timed :])

    def _records(self) -> Iterator[list[str]]:
        with (gzip.open if self._path.suffix == ".gz" else open)(self._path, "rt") as file:
            delimiter = ";" if ";" in file.readline() else ","
            file.seek(0)
            yield from csv.reader(file, delimiter=delimiter)

    def blocks(self) -> Iterator[Rows]:
        """Yield the rows, oldest first."""
        records = islice(self._records(), 1, None)
        while block := list(islice(records, 4096)):
            cells = [record[self.timed :] for record in block]
            values = np.array([[_number(cell) for cell in row] for row in cells])
            bad = np.isnan(values) & np.array([[bool(cell) for cell in row] for row in cells])
            times = np.array([_time(record[0]) for record in block]) if self.timed else None
            yield Rows(values, times, bad if bad.any() else None)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _time(cell: str) -> float:
    instant = datetime.fromisoformat(cell)
    return instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()


@contextmanager
def open_table(path: Path | str, options: TableOptions | None = None) -> Iterator[Table]:
    """Open a table for the length of a `with` block."""
    yield Table(Path(path))
