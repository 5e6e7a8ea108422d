"""From the lines below the header to arrays, in the file's own order."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from hankelwatch.decode.bounds import MAX_MAGNITUDE
from hankelwatch.quantities import may_be_hex, read_hex
from hankelwatch.tables.cell_units import CellUnits
from hankelwatch.tables.cells import BAD, EMPTY, bare, read_number
from hankelwatch.tables.formats.grid import MAX_COLUMNS
from hankelwatch.tables.header import MAX_NAME, Header, clean_name
from hankelwatch.tables.layout import Layout
from hankelwatch.tables.notation import hex_candidates, is_hexadecimal
from hankelwatch.tables.oddities import Oddities
from hankelwatch.tables.records import Records
from hankelwatch.tables.source import Chunk, Source
from hankelwatch.tables.stamps import Stamps
from hankelwatch.text import listed

_MOST_CELLS = 1 << 18
"""Cells read at a time, however short the lines that stand for them."""

_HEX_TEXTS = 20
"""Different cells of one tag that show whether it is hexadecimal."""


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
        self,
        source: Source,
        delimiter: str,
        header: Header,
        layout: Layout,
        stamps: Stamps | None,
        hex_tags: frozenset[str],
    ) -> None:
        """`hex_tags` are the sensors of the long form that an earlier pass found hexadecimal."""
        self._hex_tags = hex_tags
        self._hex_texts: dict[int, set[str]] = {}
        self._decimal_tags: set[int] = {-1}
        self._units = CellUnits()
        self._source = source
        self._delimiter = delimiter
        self._first_line = header.rows[0].number
        self._layout = layout
        self._stamps = stamps
        self._oddities = stamps.oddities if stamps else Oddities()
        self._records = Records(delimiter, header, layout, self._oddities)
        self._indices = [column.index for column in layout.values]
        self._has_readings = np.zeros(len(layout.values), bool)
        self._bad_counts = np.zeros(len(layout.values), int)
        self._first_bad: dict[int, tuple[int, str]] = {}
        self._most_rows = _MOST_CELLS // layout.width + 1
        self._held_rows = 0
        self.tags: dict[str, int] = {}
        """The sensors of the long form, numbered as they first appear."""
        self.labels: list[list[str]] = []
        """For each of those, one of its rows' cells in `Layout.labels`."""

    def read(self, chunk: Chunk) -> Iterator[Block]:
        """Read the data rows among some lines."""
        skipped = max(self._first_line - chunk.first, 0)
        for start in range(skipped, len(chunk.lines), self._most_rows):
            lines = chunk.lines[start : start + self._most_rows]
            part = Chunk(chunk.first + start, lines, chunk.unended)
            if block := self._read_clean(part):
                blocks = self._released(block)
            elif self._stamps:
                blocks = self._read_timed(part, self._stamps)
            else:
                blocks = self._read_untimed(part)
            for block in blocks:
                self._has_readings |= np.isfinite(block.values).any(axis=0)
                yield block

    def sensor_names(self) -> tuple[str, ...]:
        """Name the columns of the table that the rows read so far make."""
        names = [column.name for column in self._layout.values]
        if not self._layout.tags:
            return tuple(names)
        if len(names) == 1:
            return tuple(self.tags)
        return tuple(f"{tag}.{name}" for tag in self.tags for name in names)

    def hexadecimal_tags(self) -> frozenset[str]:
        """Return the sensors of the long form whose cells have all been hexadecimal."""
        names = list(self.tags)
        return frozenset(
            names[tag] for tag, seen in self._hex_texts.items() if is_hexadecimal(seen)
        )

    def warnings(self) -> list[str]:
        """Say what was odd in the rows read so far."""
        faults = Oddities()
        for place, (line, cell) in self._first_bad.items():
            if self._has_readings[place]:
                kind = "cells that hold no number, and count as missing"
                faults.note(kind, line, cell, int(self._bad_counts[place]))
        told = self._oddities.warnings(self._source.place) + faults.warnings(self._source.place)
        told += self._stamps.warnings() if self._stamps else []
        if idle := [each.name for each in compress(self._layout.values, ~self._has_readings)]:
            told.append(f"no numbers in {listed(idle, 12)}")
        if self._hex_tags:
            told.append(f"read as hexadecimal: {listed(sorted(self._hex_tags), 12)}")
        return told + self._unit_warnings()

    def _unit_warnings(self) -> list[str]:
        sensors, width, units = self.sensor_names(), len(self._indices), self._units
        scaled = [
            f"{sensors[tag * width + place]} in {unit}"
            for (place, tag), unit in units.scaled.items()
            if tag >= 0
        ]
        strays = [
            f"{sensors[tag * width + place]} is in {units.unit((place, tag))}, and not {cell!r}"
            for (place, tag), cell in units.strays.items()
            if tag >= 0
        ]
        notes = {
            "since a unit's prefix may change, readings are converted": scaled,
            "readings in another unit count as missing": strays,
        }
        return [f"{note}: {listed(each)}" for note, each in notes.items() if each]

    def _read_clean(self, chunk: Chunk) -> Block | None:
        """Hand the lines to numpy's parser, which is quick but takes only full rows of numbers."""
        layout, delimiter, lines = self._layout, self._delimiter, chunk.lines
        marks = set(layout.decimals)
        if (
            layout.tags
            or layout.qualities
            or layout.hexadecimal
            or self._units.places
            or len(marks) > 1
        ):
            return None
        if delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        counts = {line.count(delimiter) for line in lines}
        if counts != {layout.width - 1} or not all(lines):
            return None
        if '"' in lines[0]:
            lines = [line.replace('"', "") for line in lines]
        indices = [column.index for column in layout.time.columns] if layout.time else []
        times = [[line.split(delimiter, index + 1)[index] for line in lines] for index in indices]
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
        if len(values) != len(lines) or not (np.abs(values) <= MAX_MAGNITUDE).all():
            return None
        self._units.note_plain(values)
        if self._stamps is None:
            return Block(values, None)
        seconds, local = self._stamps.read(times)
        if np.isnan(seconds).any():
            return None
        numbers = range(chunk.first, chunk.first + len(lines))
        return Block(values, self._stamps.place(seconds, local, None, numbers))

    def _read_untimed(self, chunk: Chunk) -> Iterator[Block]:
        """Hold back rows of empty cells: they are steps, unless nothing else follows them."""
        numbers, rows = self._records.split(chunk)
        count = len(rows)
        while count and not any(rows[count - 1]):
            count -= 1
        if count:
            columns = list(zip(*rows[:count], strict=True))
            yield from self._released(Block(self._values(columns, numbers[:count]), None))
        self._held_rows += len(rows) - count

    def _released(self, block: Block) -> Iterator[Block]:
        while count := min(self._held_rows, self._most_rows):
            self._held_rows -= count
            yield Block(np.full((count, len(self._indices)), EMPTY), None)
        yield block

    def _read_timed(self, chunk: Chunk, stamps: Stamps) -> Iterator[Block]:
        numbers, rows = self._records.split(chunk)
        if not rows:
            return
        indices = [column.index for column in stamps.time.columns]
        seconds, local = stamps.read([[cells[index] for cells in rows] for index in indices])
        keep = np.isfinite(seconds)
        for row in np.flatnonzero(~keep):
            time = " ".join(rows[row][index] for index in indices).strip()
            if self._records.is_data_without_time(numbers[row], rows[row], time):
                stamps.unreadable(numbers[row], time)
                keep[row], rows[row] = True, [""] * self._layout.width
        if not keep.any():
            return
        numbers = list(compress(numbers, keep.tolist()))
        columns = list(zip(*compress(rows, keep.tolist()), strict=True))
        tags = self._tag_numbers(columns, numbers) if self._layout.tags else None
        times = stamps.place(seconds[keep], local[keep], tags, numbers)
        yield Block(self._values(columns, numbers, tags), times, tags)

    def _values(
        self,
        columns: Sequence[Sequence[str]],
        numbers: list[int],
        tags: NDArray[np.int64] | None = None,
    ) -> NDArray[np.float64]:
        layout = self._layout
        values = np.empty((len(numbers), len(layout.values)))
        whose = np.zeros(len(numbers), np.int64) if tags is None else tags
        for place, (column, decimal) in enumerate(zip(layout.values, layout.decimals, strict=True)):
            cells, own = columns[column.index], values[:, place]
            own[:] = _read_numbers(cells, decimal)
            if column in layout.hexadecimal:
                _read_as_hex(cells, own, range(len(own)))
            elif tags is not None and len(layout.values) == 1:
                self._mind_hex(cells, own, tags)
            if tags is not None or not column.holds_text:
                self._units.read(
                    place, cells, own, whose, decimal, column.holds_units or tags is not None
                )
            if layout.unit and place not in self._units.places:
                self._units.follow(place, columns[layout.unit.index], own, whose)
            if (bad := np.flatnonzero(np.abs(values[:, place]) > MAX_MAGNITUDE)).size:
                values[bad, place] = BAD
                self._first_bad.setdefault(place, (numbers[bad[0]], cells[bad[0]]))
                self._bad_counts[place] += bad.size
            if quality := layout.qualities.get(column):
                codes = columns[quality.column.index]
                condemning = set(filter(quality.is_bad, set(codes)))
                if condemning:
                    rows = [row for row, code in enumerate(codes) if code in condemning]
                    values[rows, place] = BAD
                    kind = (
                        "readings whose quality is not good (see --good-quality), and are missing"
                    )
                    self._oddities.note(kind, numbers[rows[0]], codes[rows[0]], len(rows))
        return values

    def _mind_hex(
        self, cells: Sequence[str], values: NDArray[np.float64], tags: NDArray[np.int64]
    ) -> None:
        """Read the tags that are known to be hexadecimal, or watch for those that may be."""
        if self._hex_tags:
            known = [self.tags[name] for name in self._hex_tags if name in self.tags]
            _read_as_hex(cells, values, np.flatnonzero(np.isin(tags, known)).tolist())
            return
        for row in np.flatnonzero(~np.isin(tags, list(self._decimal_tags))).tolist():
            tag = int(tags[row])
            for text in hex_candidates([bare(cells[row])]) if tag not in self._decimal_tags else ():
                seen = self._hex_texts.setdefault(tag, set())
                if not may_be_hex(text):
                    self._decimal_tags.add(tag)
                    del self._hex_texts[tag]
                elif len(seen) < (_HEX_TEXTS if text.isdecimal() else 2 * _HEX_TEXTS):
                    seen.add(text)

    def _tag_numbers(
        self, columns: Sequence[Sequence[str]], numbers: list[int]
    ) -> NDArray[np.int64]:
        written = list(zip(*(columns[column.index] for column in self._layout.tags), strict=True))
        places = {}
        rows = {cells: row for row, cells in enumerate(written)}
        for cells, row in rows.items():
            name = ".".join(filter(None, map(clean_name, cells)))
            if name and name not in self.tags:
                self.labels.append([columns[each.index][row] for each in self._layout.labels])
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


def _read_as_hex(cells: Sequence[str], values: NDArray[np.float64], rows: Iterable[int]) -> None:
    for row in rows:
        if not math.isnan(values[row]):
            number = read_hex(bare(cells[row]), bare=True)
            values[row] = BAD if number is None else number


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
