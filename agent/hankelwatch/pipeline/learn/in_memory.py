"""A recording that needs no disk."""

from bisect import bisect_right

import numpy as np

from hankelwatch.pipeline.learn.recorded import PieceList, RecordedLayout, RecordedPiece
from hankelwatch.pipeline.samples import Table

_PIECE_ROWS, _NEWEST_ROWS = 256, 20_000


class MemoryRecording:
    """Keeps every sample until it is told which are needed, and then also the newest."""

    def __init__(self) -> None:
        self.end = 0
        self._keep: int | None = 0
        self._layout = RecordedLayout(1.0, ())
        self._pieces: list[RecordedPiece] = []
        self._open: list[Table] = []
        self._sealed = 0
        self._marks: dict[str, int] = {}

    def describe(self, layout: RecordedLayout) -> None:
        self._seal()
        self._layout = layout

    def append(self, rows: Table) -> None:
        self._open.append(rows.copy())
        self.end += len(rows)
        if self.end - self._sealed >= _PIECE_ROWS:
            self._seal()

    def mark(self, label: str) -> None:
        self._marks[label] = self.end

    def keep_from(self, position: int | None) -> None:
        self._keep = position

    def archive(self) -> PieceList:
        self._seal()
        return PieceList(tuple(self._pieces))

    def _stored(self, piece: RecordedPiece) -> RecordedPiece:
        return piece

    def _seal(self) -> None:
        if self._open:
            rows = np.concatenate(self._open)
            self._pieces.append(
                self._stored(RecordedPiece.of(self._sealed, rows, self._layout, self._marks))
            )
            self._open, self._marks, self._sealed = [], {}, self.end
        oldest = min(self.end - _NEWEST_ROWS, self.end if self._keep is None else self._keep)
        del self._pieces[: bisect_right(self._pieces, oldest, key=lambda piece: piece.stop)]
