"""A recording in a file: its sensors, and its rows oldest first."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, compress
from pathlib import Path

import numpy as np

from hankelwatch.readings import Rows
from hankelwatch.tables.body import Block, Body
from hankelwatch.tables.header import Row, find_header, is_remark
from hankelwatch.tables.layout import find_layout
from hankelwatch.tables.options import TableOptions
from hankelwatch.tables.sorting import Order, SortedRows, find_order
from hankelwatch.tables.source import Chunk, Source, open_source
from hankelwatch.tables.splitting import declared_delimiter, detect_delimiter, split, whole_records
from hankelwatch.tables.spool import scratch_file
from hankelwatch.tables.spreading import Spreading
from hankelwatch.tables.stamps import Stamps
from hankelwatch.tables.zones import LocalTime
from hankelwatch.text import printable
from hankelwatch.timestamps import find_zone

Progress = Callable[[float], None]
"""Told what share of the table has been read."""

HEAD_LINES = 1000
_HEAD_CHARACTERS = 2_000_000
"""So many of the first lines, up to this much text, show how a table is laid out."""


class Table:
    """An open table. Use `open_table`."""

    def __init__(
        self, source: Source, options: TableOptions, progress: Progress | None, stack: ExitStack
    ) -> None:
        self.name = source.name
        self.guessed_encoding = source.encoding if source.encoding_is_guess else None
        self._source = source
        self._progress = progress
        self._zone = find_zone(options.timezone) if options.timezone else None
        self._delimiter, rows = _first_rows(source, options.delimiter)
        self._header = find_header(source, rows, self._delimiter, options.header_line)
        self._layout = find_layout(source, self._header, self._delimiter, options, self._survey)
        self._spreading = Spreading()

        clock = self._layout.clock
        self.timed = clock is not None
        """Whether the rows have times. Without them, each row is one step."""
        self.dated = clock is not None and clock.dated
        """Whether those times are since 1970, and not since midnight or the recording's start."""
        self.headed = self._header.present or bool(self._layout.tags)
        """Whether the file names its sensors."""

        self._order = Order.MIXED
        self.interval = 0.0
        """The usual seconds between the first rows' timestamps, or 0 if there are none."""
        first = self._header.rows
        lines = Chunk(first[0].number, [row.text for row in first])
        head = next(self._new_body().read(lines), None)
        if head and head.times is not None:
            steps = np.diff(np.unique(head.times))
            self.interval = float(np.median(steps)) if steps.size else 0.0
        self._order = find_order(head) if head else Order.OLDEST_FIRST
        self._body = self._new_body()
        self._sorted: SortedRows | None = None
        if self._layout.tags or self._order is not Order.OLDEST_FIRST:
            self._sorted = SortedRows(
                self._read(), self._order, stack.enter_context(scratch_file())
            )
        self.columns = self._sensor_names()
        """One name for each column of `Rows.values`."""
        self.headings = self._header.names
        """Every name in the header, also those of the time and of other columns."""

    @property
    def warnings(self) -> list[str]:
        """What the user should know about how the file was read. Complete once it has been."""
        told = [*self._layout.warnings]
        strange = next((name for name in self.columns if not name.isascii()), None)
        if strange and self.guessed_encoding:
            told.append(
                f"the text is not UTF-8, and is read as {self.guessed_encoding}; "
                f"if the name {strange} is wrong, pass --encoding"
            )
        if not self._header.present:
            told.append("there is no header; if there is, pass --header-line")
        if (count := self._spreading.rows_per_time) > 1:
            told.append(f"about {count} rows share each timestamp, so they are spaced evenly")
        return [printable(f"{self.name}: {each}") for each in told + self._body.warnings()]

    def blocks(self) -> Iterator[Rows]:
        """Yield every row, oldest first. Each call starts again, and ends any earlier call."""
        block = None
        for block in self._spreading.apply(self._read_sorted() if self._sorted else self._read()):
            if self._spreading.stuck:
                raise self._source.error(
                    "so many rows have the same time that it cannot order them: export finer "
                    "times, or pass --time-column none to take each row as one step"
                )
            bad = np.isinf(block.values)
            if bad.any():
                yield Rows(np.where(bad, np.nan, block.values), block.times, bad)
            else:
                yield Rows(block.values, block.times)
        if block is None:
            raise self._source.error("no line is a row of data")

    def in_file_order(self, lines: Iterable[bytes]) -> Iterable[bytes]:
        """Take a line for each row of `blocks`, and give one for each data row of the file."""
        return self._sorted.in_file_order(lines) if self._sorted else lines

    def _chunks(self, progress: Progress | None = None) -> Iterator[Chunk]:
        return whole_records(self._source.chunks(progress), self._delimiter)

    def _survey(self, indices: Sequence[int]) -> Iterator[Sequence[str]]:
        start, last = self._header.rows[0].number, max(indices)
        for chunk in self._chunks():
            for line in chunk.lines[max(start - chunk.first, 0) :]:
                if len(cells := split(line, self._delimiter)) > last and not is_remark(line):
                    yield [cells[index] for index in indices]

    def _new_body(self) -> Body:
        stamps = None
        if clock := self._layout.clock:
            newest_first = self._order is Order.NEWEST_FIRST
            zone = LocalTime(self._zone, newest_first, self.interval) if self._zone else None
            direction = 0 if self._layout.tags else self._order.value
            stamps = Stamps(self._source, clock, zone, direction)
        return Body(self._source, self._delimiter, self._header, self._layout, stamps)

    def _read(self) -> Iterator[Block]:
        self._body = self._new_body()
        return chain.from_iterable(map(self._body.read, self._chunks(self._progress)))

    def _read_sorted(self) -> Iterator[Block]:
        assert self._sorted
        done = 0
        for block, count in self._sorted.blocks():
            yield block
            done += count
            if self._progress:
                self._progress(done / self._sorted.count)

    def _sensor_names(self) -> tuple[str, ...]:
        names = [column.name for column in self._layout.values]
        if not self._layout.tags:
            return tuple(names)
        if not self._body.tags:
            raise self._source.error("no row names a sensor: check --tag-column")
        if len(names) == 1:
            return tuple(self._body.tags)
        return tuple(f"{tag}.{name}" for tag in self._body.tags for name in names)


def _first_rows(source: Source, delimiter: str | None) -> tuple[str, list[Row]]:
    """Return the delimiter, and the first lines that are not blank, split at it."""
    numbers: list[int] = []
    lines: list[str] = []
    size = 0
    for chunk in source.chunks():
        filled = list(map(str.strip, chunk.lines))
        numbers += compress(range(chunk.first, chunk.first + len(filled)), filled)
        lines += compress(chunk.lines, filled)
        size += sum(map(len, filled))
        if len(lines) >= HEAD_LINES or size > _HEAD_CHARACTERS:
            break
    if lines and (declared := declared_delimiter(lines[0])):
        delimiter, numbers, lines = delimiter or declared, numbers[1:], lines[1:]
    if not lines:
        raise source.error("it is empty")
    del numbers[HEAD_LINES:], lines[HEAD_LINES:]
    delimiter = delimiter or detect_delimiter(lines)
    joined = (line for each in whole_records([Chunk(1, lines)], delimiter) for line in each.lines)
    pairs = zip(numbers, joined, strict=True)
    return delimiter, [Row(number, line, split(line, delimiter)) for number, line in pairs if line]


@contextmanager
def open_table(
    path: Path | str, options: TableOptions | None = None, progress: Progress | None = None
) -> Iterator[Table]:
    """Open a table, or standard input for "-", for the length of a `with` block."""
    options = options or TableOptions()
    with open_source(path, options.encoding) as source, ExitStack() as stack:
        yield Table(source, options, progress, stack)
