"""What the pipeline asks of a recording, and how it reads one."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hankelwatch.pipeline.learn.spans import Span
from hankelwatch.pipeline.samples import ABSENT, BREAK, FIRST, TIME, Table


class RecordedColumn(NamedTuple):
    """Identifies one sensor's cell."""

    name: str
    origin: tuple[str, ...] | None = None
    """Where on the bus it came from. A sensor keeps this when its name changes."""


class RecordedLayout(NamedTuple):
    """What a table's cells mean."""

    period: float
    columns: tuple[RecordedColumn, ...]

    def places_in(self, other: "RecordedLayout") -> list[int | None]:
        """Return the index in `other` of each of these columns, by origin or else by name."""
        by_origin = {c.origin: index for index, c in enumerate(other.columns) if c.origin}
        found = [by_origin.get(c.origin) if c.origin else None for c in self.columns]
        taken = set(found)
        by_name = {c.name: index for index, c in enumerate(other.columns) if index not in taken}
        return [
            by_name.get(column.name) if index is None else index
            for column, index in zip(self.columns, found, strict=True)
        ]


class RecordedPiece(NamedTuple):
    """Samples at consecutive positions, which are read only if `load` is called."""

    start: int
    stop: int
    earliest: float
    latest: float
    layout: RecordedLayout
    marks: Mapping[str, int]
    """The position at which each mark was made."""
    load: Callable[[], Table]
    """The result is not to be changed."""

    @classmethod
    def of(
        cls, start: int, rows: Table, layout: RecordedLayout, marks: Mapping[str, int]
    ) -> "RecordedPiece":
        earliest, latest = float(rows[:, TIME].min()), float(rows[:, TIME].max())
        return cls(start, start + len(rows), earliest, latest, layout, marks, lambda: rows)


class Archive(Protocol):
    """What a recording held at one moment. It may be handed to another thread."""

    def pieces(self, start: int, stop: float) -> Iterator[RecordedPiece]:
        """Yield, in order, the pieces that overlap these positions. Some may have been lost."""


class PieceList(NamedTuple):
    """An archive of pieces that are at hand."""

    all: Sequence[RecordedPiece]

    def pieces(self, start: int, stop: float) -> Iterator[RecordedPiece]:
        for index in range(bisect_right(self.all, start, key=lambda p: p.stop), len(self.all)):
            if self.all[index].start >= stop:
                return
            yield self.all[index]


class Recording(Protocol):
    """An append-only log of aligned samples. A monitor's never raises, or waits for a disk."""

    @property
    def end(self) -> int:
        """The position of the next sample."""

    def describe(self, layout: RecordedLayout) -> None:
        """Say what the cells of the samples that follow mean."""

    def append(self, rows: Table) -> None:
        """Add a copy of these samples."""

    def archive(self) -> Archive: ...

    def mark(self, label: str) -> None:
        """Note that something happened at this position, and secure the samples up to it."""

    def keep_from(self, position: int | None) -> None:
        """Exempt the samples from this position on from the bound on age."""


class Selection(NamedTuple):
    """Some of a recording's samples, as tables in one layout."""

    archive: Archive
    spans: Sequence[Span]
    layout: RecordedLayout

    def table(self) -> Table:
        """Return them all at once."""
        tables = [np.empty((0, FIRST + len(self.layout.columns)))]
        for span in self.spans:
            for position, rows in read_span(self.archive, span, self.layout):
                if position == span[0] != self.spans[0][0]:
                    rows[0, BREAK] = 1
                tables.append(rows)
        return np.concatenate(tables)

    def loaded(self) -> "Selection":
        """Return them in memory, for one who reads them several times."""
        rows = self.table()
        pieces = [RecordedPiece.of(0, rows, self.layout, {})] if len(rows) else []
        return Selection(PieceList(pieces), [(0, len(rows))], self.layout)


def read_span(archive: Archive, span: Span, layout: RecordedLayout) -> Iterator[tuple[int, Table]]:
    """Yield new tables in this layout, with their positions. Other periods' samples are skipped."""
    start, stop = span
    known: RecordedLayout | None = None
    ours: list[int] = []
    theirs: list[int] = []
    for piece in archive.pieces(start, stop):
        if not math.isclose(piece.layout.period, layout.period, rel_tol=0.02):
            continue
        if piece.layout is not known:
            known, places = piece.layout, layout.places_in(piece.layout)
            ours = [FIRST + i for i, place in enumerate(places) if place is not None]
            theirs = [FIRST + place for place in places if place is not None]
        first = max(start, piece.start)
        given = piece.load()[first - piece.start : stop - piece.start]
        if ours == theirs and len(ours) == len(layout.columns) == len(piece.layout.columns):
            rows = given.copy()
        else:
            rows = np.full((len(given), FIRST + len(layout.columns)), ABSENT)
            rows[:, :FIRST], rows[:, ours] = given[:, :FIRST], given[:, theirs]
        if len(rows):
            rows[0, BREAK] = first != start or rows[0, BREAK]
            start = first + len(rows)
            yield first, rows


def find_spans(archive: Archive, since: float, until: float) -> list[Span]:
    """Return the samples of a stretch of data time: one span for each time that it was passed."""
    spans: list[Span] = []
    last, inside = math.inf, False
    for piece in archive.pieces(0, math.inf):
        if piece.latest < since or piece.earliest > until:
            inside = False
            continue
        times = piece.load()[:, TIME]
        chosen = (times >= since) & (times <= until)
        follows = np.append(inside, chosen[:-1]) & (np.diff(times, prepend=last) >= 0)
        edges = np.flatnonzero(~(chosen & follows)).tolist()
        for first, stop in zip([0, *edges], [*edges, len(times)], strict=True):
            if first < stop and chosen[first]:
                begin = spans.pop()[0] if follows[first] else piece.start + first
                spans.append((begin, piece.start + stop))
        if len(times):
            last, inside = float(times[-1]), bool(chosen[-1])
    return spans


def find_marked(archive: Archive, since: float, until: float, label: str) -> Span | None:
    """Return the pass over a stretch of time in which a mark was made, or else the only pass."""
    spans = find_spans(archive, since, until)
    if len(spans) < 2:
        marked = []
    else:
        marked = [p.marks[label] for p in archive.pieces(0, math.inf) if label in p.marks]
    if marked:
        return next((span for span in reversed(spans) if span[0] < marked[-1]), None)
    return spans[0] if len(spans) == 1 else None
