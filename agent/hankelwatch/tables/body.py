"""From the lines below the header to arrays, in the file's own order."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from hankelwatch.tables.cells import BAD, EMPTY, is_numeral, is_text, read_number
from hankelwatch.tables.columns import listed
from hankelwatch.tables.header import MAX_COLUMNS, MAX_NAME, Header, clean_name, is_remark
from hankelwatch.tables.layout import Layout
from hankelwatch.tables.oddities import Oddities
from hankelwatch.tables.source import Chunk, Source
from hankelwatch.tables.splitting import split
from hankelwatch.tables.stamps import Stamps

_SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|average|avg|mean|mittelwert"
    r"|min|max|minimum|maximum|count)\W*",
    re.IGNORECASE,
)
_NOT_DATA = "lines that are not data, and are skipped"


@dataclass(frozen=True)
class Block:
    """Consecutive data rows. An empty cell is NaN, and a bad one infinite."""

    values: NDArray[np.float64]
    times: NDArray[np.float64] | None
    tags: NDArray[np.int64] | None = None
    """In the long form, each row's place in `Body.tags`, or -1 for a row that names none."""


class Body:
    """One pass over a table's rows."""

    def __init__(
        self, source: Source, delimiter: str, header: Header, layout: Layout, stamps: Stamps | None
    ) -> None:
        self._source = source
        self._delimiter = delimiter
        self._header = header
        self._layout = layout
        self._stamps = stamps
        self._oddities = stamps.oddities if stamps else Oddities()
        self._indices = [column.index for column in layout.values]
        self._has_readings = np.zeros(len(layout.values), bool)
        self._bad_cells: dict[int, tuple[int, int, str]] = {}
        self._waiting_rows = 0
        self.tags: dict[str, int] = {}
        """The sensors of the long form, numbered as they first appear."""

    def read(self, chunk: Chunk) -> Block | None:
        """Read the data rows among some lines. None if there are none."""
        skipped = max(self._header.rows[0].number - chunk.first, 0)
        chunk = Chunk(chunk.first + skipped, chunk.lines[skipped:])
        if not chunk.lines:
            return None
        block = self._read_clean(chunk) or self._read_any(chunk)
        if block:
            self._has_readings |= np.isfinite(block.values).any(axis=0)
        return block

    def warnings(self) -> list[str]:
        """Say what was odd in the rows read so far."""
        faults = Oddities()
        for place, (count, line, cell) in self._bad_cells.items():
            if self._has_readings[place]:
                faults.note("cells that hold no number, and count as missing", line, cell, count)
        told = self._oddities.warnings() + faults.warnings()
        if idle := [each.name for each in compress(self._layout.values, ~self._has_readings)]:
            told.append(f"no numbers in {listed(idle)}")
        return told

    def _read_clean(self, chunk: Chunk) -> Block | None:
        """Hand the lines to numpy's parser, which is quick but takes only full rows of numbers."""
        layout, delimiter, lines = self._layout, self._delimiter, chunk.lines
        marks = set(layout.decimals)
        if layout.tags or layout.qualities or len(marks) > 1 or self._waiting_rows:
            return None
        if delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        counts = {line.count(delimiter) for line in lines}
        if counts != {layout.width - 1} or not all(lines):
            return None
        if '"' in lines[0]:
            lines = [line.replace('"', "") for line in lines]
        indices = [column.index for column in layout.clock.columns] if layout.clock else []
        starts = [line.split(delimiter, max(indices) + 1) for line in lines] if indices else []
        times = [[cells[index] for cells in starts] for index in indices]
        if marks == {","}:
            text = "\n".join(lines)
            if delimiter == "," or text.count(".") > sum("".join(t).count(".") for t in times):
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            values = np.loadtxt(
                lines, delimiter=delimiter, usecols=self._indices, comments=None, ndmin=2
            )
        except ValueError:
            return None
        if len(values) != len(lines) or not np.isfinite(values).all():
            return None
        if self._stamps is None:
            return Block(values, None)
        seconds, local = self._stamps.read(times)
        if np.isnan(seconds).any():
            return None
        numbers = range(chunk.first, chunk.first + len(lines))
        return Block(values, self._stamps.place(seconds, local, None, numbers))

    def _read_any(self, chunk: Chunk) -> Block | None:
        numbers, rows = self._data_rows(chunk)
        if not rows:
            return None
        layout = self._layout
        columns = list(zip(*rows, strict=True))
        seconds = local = None
        if self._stamps and layout.clock:
            times = [columns[column.index] for column in layout.clock.columns]
            seconds, local = self._stamps.read(times)
            keep = np.ones(len(rows), bool)
            for row in np.flatnonzero(np.isnan(seconds)):
                keep[row] = self._keeps_untimed(numbers[row], rows[row])
            if not keep.all():
                numbers, rows = list(compress(numbers, keep)), list(compress(rows, keep))
                if not rows:
                    return None
                columns, seconds, local = list(zip(*rows, strict=True)), seconds[keep], local[keep]
        values = self._values(columns, numbers)
        tags = self._tag_numbers(columns, numbers) if layout.tags else None
        if self._stamps is None or seconds is None or local is None:
            return Block(values, None)
        values[np.isnan(seconds)] = EMPTY
        if tags is not None:
            tags[np.isnan(seconds)] = -1
        return Block(values, self._stamps.place(seconds, local, tags, numbers), tags)

    def _data_rows(self, chunk: Chunk) -> tuple[list[int], list[list[str]]]:
        """Split lines into rows of the table's width, and leave out what is not data."""
        width, delimiter, timed = self._layout.width, self._delimiter, self._stamps is not None
        header = list(self._header.cells)
        padding = f' \t\xa0"{delimiter}'
        numbers: list[int] = []
        rows: list[list[str]] = []
        for number, line in enumerate(chunk.lines, chunk.first):
            if not line.strip(padding):
                # Without times, a row of empty cells is a step, unless only such rows follow.
                self._waiting_rows += (
                    not timed and bool(line.strip(" ")) and (line.count(delimiter) >= width - 1)
                )
                continue
            cells = split(line, delimiter)
            if cells == header or is_remark(line):
                continue
            if not timed and is_text(cells[0]) and self._is_footer(cells):
                self._oddities.note(_NOT_DATA, number, line)
                continue
            if self._waiting_rows:
                self._oddities.note(
                    "rows of empty cells, which count as steps without readings",
                    number - self._waiting_rows,
                    count=self._waiting_rows,
                )
                numbers += [number] * self._waiting_rows
                rows += [[""] * width] * self._waiting_rows
                self._waiting_rows = 0
            numbers.append(number)
            rows.append(cells if len(cells) == width else self._to_width(cells, number, line))
        return numbers, rows

    def _is_footer(self, cells: list[str]) -> bool:
        if _SUMMARY.fullmatch(cells[0]):
            return True
        alone = self._layout.width > 1 and not any(cell.strip() for cell in cells[1:])
        return alone or (len(cells) < self._layout.width and not any(map(is_numeral, cells)))

    def _to_width(self, cells: list[str], number: int, line: str) -> list[str]:
        width = self._layout.width
        if len(cells) < width:
            if any(map(is_numeral, cells)):
                self._oddities.note("rows that end early", number, line)
            if self._delimiter == " ":
                # Nothing shows which of the cells is the absent one.
                return self._without_readings(cells + [""] * (width - len(cells)))
            return cells + [""] * (width - len(cells))
        extra = any(cell.strip() for cell in cells[width:])
        if extra and not is_text(cells[width - 1]):
            self._oddities.note("rows with too many cells, whose readings are unused", number, line)
            return self._without_readings(cells[:width])
        return cells[:width]

    def _without_readings(self, cells: list[str]) -> list[str]:
        for index in self._indices:
            cells[index] = ""
        return cells

    def _keeps_untimed(self, number: int, cells: list[str]) -> bool:
        """Whether a row whose time cannot be read is data, and not a total or a remark."""
        assert self._layout.clock
        assert self._stamps
        time = " ".join(cells[column.index] for column in self._layout.clock.columns).strip()
        worded = bool(time) and not any(map(str.isdigit, time))
        if worded or not any(is_numeral(cells[index]) for index in self._indices):
            self._oddities.note(_NOT_DATA, number, self._delimiter.join(cells))
            return False
        self._stamps.unreadable(number, time)
        return True

    def _values(self, columns: Sequence[Sequence[str]], numbers: list[int]) -> NDArray[np.float64]:
        layout = self._layout
        values = np.empty((len(numbers), len(layout.values)))
        for place, (column, decimal) in enumerate(zip(layout.values, layout.decimals, strict=True)):
            cells = columns[column.index]
            values[:, place] = _read_numbers(cells, decimal)
            if (bad := np.flatnonzero(np.isinf(values[:, place]))).size:
                count, *first = self._bad_cells.get(place, (0, numbers[bad[0]], cells[bad[0]]))
                self._bad_cells[place] = (count + bad.size, *first)  # type: ignore[assignment]
            if quality := layout.qualities.get(column):
                codes = columns[quality.index]
                condemning = set(filter(quality.is_bad, set(codes)))
                if condemning:
                    rows = [row for row, code in enumerate(codes) if code in condemning]
                    values[rows, place] = BAD
                    kind = "readings whose quality is not good, and which count as missing"
                    self._oddities.note(kind, numbers[rows[0]], codes[rows[0]], len(rows))
        return values

    def _tag_numbers(
        self, columns: Sequence[Sequence[str]], numbers: list[int]
    ) -> NDArray[np.int64]:
        written = list(zip(*(columns[column.index] for column in self._layout.tags), strict=True))
        places = {}
        for cells in dict.fromkeys(written):
            name = ".".join(filter(None, map(clean_name, cells)))
            places[cells] = self.tags.setdefault(name, len(self.tags)) if name else -1
            if not name:
                line, count = numbers[written.index(cells)], written.count(cells)
                self._oddities.note("rows that name no sensor, and are unused", line, count=count)
            elif len(name) > MAX_NAME or len(self.tags) * len(self._indices) > MAX_COLUMNS:
                raise self._source.error(
                    f"a table may have {MAX_COLUMNS:,} sensors, with names of {MAX_NAME} "
                    "characters: export fewer, or check --tag-column",
                    numbers[written.index(cells)],
                )
        return np.array([places[cells] for cells in written], np.int64)


def _read_numbers(cells: Sequence[str], decimal: str) -> list[float]:
    """Read a column's cells. Python's own parser takes the plain ones, many times faster."""
    plain = cells
    if decimal == ",":
        plain = ["?" if "." in cell else cell.replace(",", ".") for cell in cells]
    numbers = []
    for cell, text in zip(cells, plain, strict=True):
        try:
            numbers.append(float(text) if text else math.nan)
        except ValueError:
            numbers.append(read_number(cell, decimal))
    return numbers
