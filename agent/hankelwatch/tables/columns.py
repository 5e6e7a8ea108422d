"""A table's columns, as its first rows show them."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hankelwatch.decode.key_names import HOLDERS, Identity, identity_of
from hankelwatch.quantities import split_unit
from hankelwatch.spelling import loose
from hankelwatch.tables.cells import bare, is_numeral, is_text, is_time, read_number
from hankelwatch.tables.header import MAX_NAME, Header
from hankelwatch.tables.source import Source
from hankelwatch.text import listed

Survey = Callable[[Sequence[int]], Iterator[Sequence[str]]]
"""Yields the cells of the given columns, for every row of the file."""

_SAMPLE_CELLS = 20
"""Cells, spread over the first rows, that tell what kind a column is."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column and its first cells."""

    index: int
    name: str
    """Unique in the table, and made up where the file gives none."""
    heading: str
    """What the file calls it, in lower case with nothing but letters and digits."""
    cells: tuple[str, ...]
    repeated: bool
    """An earlier column has the same name in the file."""

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that are not empty."""
        filled = [cell for cell in self.cells if cell]
        return filled[:: len(filled) // _SAMPLE_CELLS + 1]

    @cached_property
    def holds_times(self) -> bool:
        """Whether most cells are dates or times of day."""
        return not self.holds_numerals and self._most(sum(map(is_time, self.sample)))

    @cached_property
    def holds_numerals(self) -> bool:
        """Whether most cells are numbers in digits."""
        return self._most(sum(map(is_numeral, self.sample)))

    @cached_property
    def holds_text(self) -> bool:
        """Whether most cells are words, which are neither readings nor well-known faults."""
        worded = self._most(sum(map(is_text, self.sample)))
        return worded and not self.holds_times and not self.holds_units

    @cached_property
    def holds_units(self) -> bool:
        """Whether most cells are numbers with one unit: a known one, or else varied numbers."""
        found = [parts for cell in self.sample if (parts := split_unit(cell))]
        if len({unit.name for _, unit in found}) != 1 or not self._most(len(found)):
            return False
        whole = all(number.isdecimal() for number, _ in found)
        return found[0][1].known or not whole or len(set(self.cells)) > _SAMPLE_CELLS

    @cached_property
    def holds_whole_numbers(self) -> bool:
        """Whether the cells are plain digits."""
        return bool(self.sample) and all(map(str.isdecimal, self.sample))

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """Each cell as a plain number. It is not finite where the cell is none."""
        return np.array(list(map(read_number, self.cells)))

    @cached_property
    def identity(self) -> Identity | None:
        """How surely its name is that of a device's id, as `deviceInfo.devEui` is."""
        holder, _, key = self.name.rpartition(".")
        return identity_of(key if loose(holder.rpartition(".")[2]) in HOLDERS else self.name)

    @property
    def option(self) -> str:
        """The name, as it would be typed after an option."""
        return shlex.quote(self.name)

    def _most(self, count: int) -> bool:
        return count * 2 > len(self.sample)


def list_columns(source: Source, header: Header) -> list[Column]:
    """Name every column once. Those at the end with no name and no cells are left out."""
    rows = [row.cells for row in header.rows]
    names = list(header.names)
    filled = [_filled_width(cells) for cells in rows]
    usual = Counter(filled).most_common(1)[0][0]
    if header.present and usual == len(names) + 1 and _labels_rows([cells[0] for cells in rows]):
        # R and SQL tools leave out the name of the first column.
        names.insert(0, "")
    if header.present and usual > len(names):
        raise source.error(
            f"the row has {usual} cells, and the header {len(names)}. If numbers have decimal "
            "commas, export with semicolons between cells; otherwise set --delimiter, or "
            "--header-line to the line with the names (0 if there is none)",
            header.rows[filled.index(usual)].number,
        )
    while names and not names[-1] and len(names) > max(filled):
        names.pop()
    columns: list[Column] = []
    taken: set[str] = set()
    repeats: Counter[str] = Counter()
    for index, heading in enumerate(names):
        if len(heading) > MAX_NAME:
            raise source.error(f"column {index + 1} has a name of over {MAX_NAME} characters")
        name = base = heading or f"column_{index + 1}"
        while name in taken:
            repeats[base] += 1
            name = f"{base} ({repeats[base] + 1})"
        taken.add(name)
        cells = tuple(bare(cells[index]) if index < len(cells) else "" for cells in rows)
        columns.append(Column(index, name, loose(heading), cells, name != base))
    return columns


def _filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _labels_rows(cells: list[str]) -> bool:
    first = cells[:_SAMPLE_CELLS]
    return first == [str(count + 1) for count in range(len(first))]


def find_column(source: Source, columns: Sequence[Column], name: str, option: str) -> Column:
    """Return the column that an option names."""
    for same in (lambda text: text, loose):
        for column in columns:
            if same(column.name) == same(name):
                return column
    raise source.error(no_such_column(option, name, [column.name for column in columns]))


def named_columns(pattern: str, columns: Sequence[str]) -> list[str]:
    """Return the columns that a name, a shell-style pattern or a list with commas stands for."""
    if pattern in columns:
        return [pattern]
    found = [name for name in columns if fnmatchcase(name, pattern)]
    found = found or [name for name in columns if loose(name) == loose(pattern) != ""]
    if found or "," not in pattern:
        return found
    parts = [named_columns(part.strip(), columns) for part in pattern.split(",")]
    return [name for part in parts for name in part] if all(parts) else []


def no_such_column(option: str, name: str, names: Sequence[str]) -> str:
    """Say that an option names no column, and which it might have meant."""
    close = get_close_matches(name, names, n=3)
    hint = f"Did you mean {' or '.join(close)}?" if close else f"There are: {listed(names, 12)}"
    return f"{option} {name!r} matches no column. {hint}"
