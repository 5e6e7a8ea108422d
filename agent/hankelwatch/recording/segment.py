"""The files of a recording.

A recording is a folder of segments, each named POSITION-SECONDS.rec after the samples, and the
seconds' worth of them, that were recorded before it. A segment is a line of JSON, with the format,
the period and the columns, and then records, all little-endian:

    4 bytes  MAGIC
    u32      CRC-32 of the rest of the record
    u64 u32  the first sample's position, and the number of samples
    f64 f64  their earliest and latest time
    u32 u32  the bytes of the next two
    ...      the marks, as a JSON object, or nothing
    ...      the samples, packed by `codec`

A record that is torn or damaged costs only its own samples.
"""

import json
import logging
import re
import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hankelwatch.pipeline.learn.recorded import (
    PieceList,
    RecordedColumn,
    RecordedLayout,
    RecordedPiece,
)
from hankelwatch.pipeline.samples import FIRST, Table
from hankelwatch.recording.codec import pack, unpack

log = logging.getLogger(__name__)

FORMAT = 1
FOLDER = "recording"
"""Within a monitor's own folder."""
MAGIC = b"\xf7HWr"
MAX_CELLS = 1 << 20
"""In one record. Those written have an eighth of this at most."""
_CHECK = struct.Struct("<4sI")
_FIELDS = struct.Struct("<QIddII")
_NAME = re.compile(r"([0-9]{12,})-([0-9]{12,})\.rec")


@dataclass(slots=True)
class Segment:
    """One file, as its name and its entry in the folder tell of it."""

    start: int
    seconds: int
    size: int
    modified: float

    @property
    def name(self) -> str:
        return f"{self.start:012d}-{self.seconds:012d}.rec"


def list_segments(folder: Path) -> list[Segment]:
    """Return a recording's files, oldest first."""
    segments = []
    with suppress(OSError):
        for path in folder.iterdir():
            if match := _NAME.fullmatch(path.name):
                with suppress(OSError):
                    status = path.stat()
                    start, seconds = map(int, match.groups())
                    segments.append(Segment(start, seconds, status.st_size, status.st_mtime))
    return sorted(segments, key=lambda segment: segment.start)


def encode_heading(layout: RecordedLayout) -> bytes:
    columns = [{"name": column.name, "origin": column.origin} for column in layout.columns]
    heading = {"format": FORMAT, "period": layout.period, "columns": columns}
    return json.dumps(heading, separators=(",", ":")).encode() + b"\n"


def encode_record(piece: RecordedPiece) -> bytes:
    marks = json.dumps(piece.marks).encode() if piece.marks else b""
    packed, count = pack(piece.load()), piece.stop - piece.start
    fields = (piece.start, count, piece.earliest, piece.latest, len(marks), len(packed))
    body = _FIELDS.pack(*fields) + marks + packed
    return _CHECK.pack(MAGIC, zlib.crc32(body)) + body


def decode_heading(heading: bytes) -> RecordedLayout:
    """Raises ValueError for one that is damaged, or from a later release."""
    try:
        facts = json.loads(heading)
        if facts["format"] != FORMAT:
            raise ValueError(f"it is in format {facts['format']!r:.20}, and this reads {FORMAT}")
        columns = (
            RecordedColumn(str(c["name"]), c["origin"] and tuple(map(str, c["origin"])))
            for c in facts["columns"]
        )
        return RecordedLayout(float(facts["period"]), tuple(columns))
    except (LookupError, TypeError, RecursionError, json.JSONDecodeError, UnicodeError):
        raise ValueError("its first line is damaged") from None


def decode_records(
    content: bytes, layout: RecordedLayout, offset: int = 0
) -> tuple[list[RecordedPiece], int]:
    """Return the records that are whole, and the offset at which the last of them ends."""
    pieces: list[RecordedPiece] = []
    view, end, width = memoryview(content), offset, FIRST + len(layout.columns)
    while 0 <= (offset := content.find(MAGIC, offset)) <= len(content) - _CHECK.size - _FIELDS.size:
        body = offset + _CHECK.size
        start, count, earliest, latest, marked, size = _FIELDS.unpack_from(content, body)
        samples = body + _FIELDS.size + marked
        if (
            samples + size > len(content)
            or count * width > MAX_CELLS
            or zlib.crc32(view[body : samples + size]) != _CHECK.unpack_from(content, offset)[1]
        ):
            offset += 1
            continue
        marks = json.loads(content[samples - marked : samples]) if marked else {}
        load = partial(_load, view[samples : samples + size], count, width)
        pieces.append(RecordedPiece(start, start + count, earliest, latest, layout, marks, load))
        end = offset = samples + size
    return pieces, end


def read_segment(path: Path) -> tuple[bytes, list[RecordedPiece], int]:
    """Return a file's heading, its pieces, and its whole length. Raises OSError and ValueError."""
    content = path.read_bytes()
    heading = content[: content.find(b"\n") + 1]
    return heading, *decode_records(content, decode_heading(heading), len(heading))


def _load(packed: memoryview, count: int, width: int) -> Table:
    try:
        return unpack(packed, count, width)
    except ValueError:  # the heading, which has no checksum, has lost or gained a column
        return np.empty((0, width))


class DiskArchive:
    """Some segments, and the pieces after them that are not written yet. It holds one file."""

    def __init__(
        self, folder: Path, segments: Sequence[Segment], unwritten: Sequence[RecordedPiece] = ()
    ) -> None:
        self._folder = folder
        self._segments = tuple(segments)
        self._unwritten = PieceList(unwritten)
        self._cached: tuple[int, PieceList] = (-1, PieceList(()))
        self._unreadable: set[int] = set()

    def pieces(self, start: int, stop: float) -> Iterator[RecordedPiece]:
        # The newest file may since have taken what was unwritten, and more.
        written = min(stop, self._unwritten.all[0].start if self._unwritten.all else stop)
        first = max(0, bisect_right(self._segments, start, key=lambda each: each.start) - 1)
        for index in range(first, len(self._segments)):
            if max(start, self._segments[index].start) >= written:
                break
            for piece in self._segment(index).pieces(start, written):
                start = piece.stop
                yield piece
        yield from self._unwritten.pieces(start, stop)

    def _segment(self, index: int) -> PieceList:
        if self._cached[0] != index:
            path, pieces = self._folder / self._segments[index].name, []
            try:
                pieces = read_segment(path)[1]
            except FileNotFoundError:
                pass  # it has made room for newer samples
            except (OSError, ValueError) as error:
                if index not in self._unreadable:
                    log.warning("the samples in %s are left out: %s", path, error)
                self._unreadable.add(index)
            self._cached = index, PieceList(pieces)
        return self._cached[1]


def open_archive(monitor_folder: Path) -> DiskArchive:
    """Return what is on disk of a monitor's recording, whether or not an agent is adding to it."""
    return DiskArchive(monitor_folder / FOLDER, list_segments(monitor_folder / FOLDER))
