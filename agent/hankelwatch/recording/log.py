"""One monitor's recording: the samples that wait in memory, and its files."""

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hankelwatch.pipeline.learn.recorded import RecordedLayout, RecordedPiece
from hankelwatch.pipeline.samples import FIRST, Table
from hankelwatch.recording import segment
from hankelwatch.recording.segment import DiskArchive, Segment

MAX_PIECE_BYTES = 1 << 18
"""Of samples, unpacked. Larger pieces pack no better, and take more memory to read."""


@dataclass(slots=True)
class Unwritten:
    """A piece on its way to the disk: first as a table, and then as a record."""

    heading: bytes
    piece: RecordedPiece
    size: int
    record: bytes | None = None


class DiskRecording:
    """The pipeline's `Recording`. A `Recorder` makes it, and alone touches its files.

    `lock`, which all of a recorder's recordings share, is never held while the disk is waited for.
    """

    def __init__(
        self, folder: Path, lock: threading.RLock, on_sealed: Callable[["DiskRecording", int], None]
    ) -> None:
        """`on_sealed` is told the bytes that have joined `unwritten`."""
        self.folder = folder
        self.segments = segment.list_segments(folder)
        self.size = sum(each.size for each in self.segments)
        self.unwritten: list[Unwritten] = []
        self.keep: int | None = None
        self.piece_bytes = MAX_PIECE_BYTES
        self.end = 0
        self._lock = lock
        self._on_sealed = on_sealed
        self._layout = RecordedLayout(1.0, ())
        self._heading = b""
        self._pending = bytearray()
        self._pending_since = math.inf
        self._sealed = 0
        self._marks: dict[str, int] = {}
        self._seconds = 0.0
        self._appending: bytes | None = None
        """The newest file's heading, if more may be added to that file."""
        self._appending_since = 0.0

    def resume(self) -> None:
        """Find where the files end. After a torn record, the next write starts a new file."""
        if not self.segments:
            return
        newest = self.segments[-1]
        self.end, self._seconds = newest.start + 1, newest.seconds
        with suppress(OSError, ValueError):
            heading, pieces, whole = segment.read_segment(self.folder / newest.name)
            if pieces:
                self.end = pieces[-1].stop
                self._seconds += (self.end - newest.start) * pieces[-1].layout.period
                self._appending = heading if whole == newest.size else None
                self._appending_since = newest.modified
        self._sealed = self.end

    def describe(self, layout: RecordedLayout) -> None:
        if layout != self._layout:
            with self._lock:
                self.seal()
                self._layout, self._heading = layout, segment.encode_heading(layout)

    def append(self, rows: Table) -> None:
        with self._lock:
            if not self._pending:
                self._pending_since = time.monotonic()
            self._pending += rows.tobytes()
            self.end += len(rows)
            if len(self._pending) >= self.piece_bytes:
                self.seal()

    def mark(self, label: str) -> None:
        with self._lock:
            self._marks[label] = self.end
            self._pending_since = -math.inf

    def keep_from(self, position: int | None) -> None:
        self.keep = position

    def archive(self) -> DiskArchive:
        with self._lock:
            pieces = [each.piece for each in self.unwritten]
            if self._pending:
                rows = self._table(bytes(self._pending))
                pieces.append(RecordedPiece.of(self._sealed, rows, self._layout, dict(self._marks)))
            return DiskArchive(self.folder, self.segments, pieces)

    def waited(self, now: float) -> tuple[float, float]:
        """Return for how long samples have been gathering: by the clock, and in data time."""
        count = self.end - self._sealed
        return (now - self._pending_since if count else 0.0), count * self._layout.period

    def seal(self) -> None:
        """Hand the samples that have gathered to the writer."""
        with self._lock:
            if not self._pending:
                return
            rows, size = self._table(self._pending), len(self._pending)
            for part in np.array_split(rows, min(len(rows), max(1, size // MAX_PIECE_BYTES))):
                piece = RecordedPiece.of(self._sealed, part, self._layout, self._marks)
                self.unwritten.append(Unwritten(self._heading, piece, part.nbytes))
                self._sealed, self._marks = piece.stop, {}
            self._pending = bytearray()
            self._on_sealed(self, size)

    def abandon(self) -> int:
        """Drop all that is not written, and return the bytes of `unwritten`."""
        size = sum(each.size for each in self.unwritten)
        self.unwritten, self._pending, self._sealed = [], bytearray(), self.end
        return size

    def write(self, waiting: Unwritten, most_bytes: float, most_seconds: float) -> int:
        """Add a record to the files, and return by how much they grew. Raises OSError."""
        assert waiting.record is not None
        piece, now = waiting.piece, time.time()
        newest = self.segments[-1] if self.segments else None
        content = waiting.record
        if (
            newest is None
            or waiting.heading != self._appending
            or newest.size >= most_bytes
            or max(self._seconds - newest.seconds, now - self._appending_since) >= most_seconds
        ):
            newest = Segment(piece.start, int(self._seconds), 0, now)
            content = waiting.heading + content
        try:
            self._put(newest, content)
        except FileNotFoundError:  # someone has deleted it, so the next try starts another
            self._appending = None
            raise
        with self._lock:
            if newest.size == 0:
                self.segments.append(newest)
                self._appending, self._appending_since = waiting.heading, now
            newest.size, newest.modified = newest.size + len(content), now
            self.size += len(content)
        self._seconds += (piece.stop - piece.start) * piece.layout.period
        return len(content)

    @property
    def oldest_is_kept(self) -> bool:
        """Whether learning still needs some of the oldest file."""
        stop = self.segments[1].start if len(self.segments) > 1 else self.end
        return self.keep is not None and stop > self.keep

    def oldest_has_expired(self, max_age: float) -> bool:
        """Whether that file is too old by the clock, or has that much data time after it."""
        if not self.segments or self.oldest_is_kept:
            return False
        after = self._seconds - self.segments[1].seconds if len(self.segments) > 1 else 0
        return max(after, time.time() - self.segments[0].modified) > max_age

    def remove_oldest(self) -> int:
        """Delete a file, and return its size. Raises OSError."""
        (self.folder / self.segments[0].name).unlink(missing_ok=True)
        with self._lock:
            size = self.segments.pop(0).size
            self.size -= size
        return size

    def _table(self, content: bytes | bytearray) -> Table:
        return np.frombuffer(content).reshape(-1, FIRST + len(self._layout.columns))

    def _put(self, target: Segment, content: bytes) -> None:
        path = self.folder / target.name
        if target.size == 0:
            for folder in (self.folder.parent.parent, self.folder.parent, self.folder):
                folder.mkdir(mode=0o700, exist_ok=True)
        flags = os.O_WRONLY | (0 if target.size else os.O_CREAT | os.O_TRUNC)
        descriptor = os.open(path, flags, 0o600)
        try:
            done = 0
            while done < len(content):
                done += os.pwrite(descriptor, content[done:], target.size + done)
        except OSError:
            with suppress(OSError):
                os.ftruncate(descriptor, target.size) if target.size else path.unlink()
            raise
        finally:
            os.close(descriptor)
