"""From a path or standard input to lines of text."""

import codecs
import gzip
import io
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from hankelwatch.errors import InputError
from hankelwatch.text import SAMPLE_BYTES, detect_encoding, marked_encoding, printable

MAX_LINE = 1_000_000
"""Characters in a line: room for the most columns at a hundred characters each."""

_CHUNK_BYTES = 1 << 18
"""Large enough that numpy's cost per call vanishes, and small enough to keep memory low."""

_GZIP = b"\x1f\x8b"
_NOT_TABLES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive: save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"PAR1\x15": "a Parquet file: export it as CSV",
    b"\xfd7zXZ": "compressed with xz: unpack it, or pipe it in as -",
    b"BZh91AY": "compressed with bzip2: unpack it, or pipe it in as -",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or pipe it in as -",
    b"<?xml": "XML: export it as CSV",
    b'{"': "JSON: export it as CSV",
    b'[{"': "JSON: export it as CSV",
}
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19]")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read stray bytes as Windows-1252: a file may be plain ASCII until far into it."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("hankelwatch.western", _as_western)


class Chunk(NamedTuple):
    """Consecutive lines without their ends. `first` is the first one's number, counted from 1."""

    first: int
    lines: list[str]
    unended: bool = False
    """It is the file's last line, and has no line end."""


class Source:
    """A text file that can be read from its start any number of times, one at a time."""

    def __init__(self, name: str, file: IO[bytes], encoding: str | None) -> None:
        self.name = name
        self._file = file
        self._size = max(file.seek(0, io.SEEK_END), 1)
        start = next(self._bytes(SAMPLE_BYTES), b"")
        for magic, kind in _NOT_TABLES.items():
            if start.startswith(magic):
                raise self.error(f"this is {kind}")
        self.encoding = marked_encoding(start) or encoding or detect_encoding(start)
        self.encoding_is_guess = encoding is None and not self.encoding.startswith("utf")

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return an error that says where it is."""
        return InputError(printable(f"{self.name}{f', line {line}' if line else ''}: {message}"))

    def chunks(self, progress: Callable[[float], None] | None = None) -> Iterator[Chunk]:
        """Yield every line, whatever ends it. `progress` is told the share read so far."""
        errors = "hankelwatch.western" if self.encoding.startswith("utf-8") else "replace"
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)(errors), translate=True
        )
        first, rest = 1, ""
        for piece in self._bytes(_CHUNK_BYTES):
            try:
                text = decoder.decode(piece, final=not piece)
            except UnicodeError as error:
                raise self.error(f"this is not {self.encoding} text: check --encoding") from error
            if first == 1 and len(_CONTROLS.findall(text)) * 50 > len(text):
                raise self.error("this is not a text file: export the recording as CSV")
            # Joined files have marks inside; a power cut leaves zeros; old tools end with Ctrl-Z.
            for litter in "\ufeff\0\x1a":
                text = text.replace(litter, "")
            *lines, rest = (rest + text).split("\n")
            if len(lines[0] if lines else rest) > MAX_LINE:
                raise self.error(f"the line is longer than {MAX_LINE:,} characters", first)
            if lines:
                yield Chunk(first, lines)
                first += len(lines)
            if rest and not piece:
                yield Chunk(first, [rest], unended=True)
            if progress:
                progress(self._file.tell() / self._size)

    def _bytes(self, size: int) -> Iterator[bytes]:
        """Yield the unpacked content, and last of all an empty piece."""
        try:
            self._file.seek(0)
            packed = self._file.read(len(_GZIP)) == _GZIP
            self._file.seek(0)
            stream = gzip.GzipFile(fileobj=self._file, mode="rb") if packed else self._file
            while piece := stream.read(size):
                yield piece
            yield b""
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.error("the gzip data is damaged or cut short: copy it again") from error
        except OSError as error:
            raise self.error(f"cannot read it: {error.strerror}") from error


@contextmanager
def open_source(path: Path | str, encoding: str | None) -> Iterator[Source]:
    """Open a file, or standard input for "-". A pipe is first copied to a temporary file."""
    name = "standard input" if str(path) == "-" else str(path)
    with ExitStack() as stack:
        try:
            file: IO[bytes]
            if str(path) != "-":
                file = stack.enter_context(Path(path).open("rb"))
            elif sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in: give a file in place of -")
            else:
                file = sys.stdin.buffer
            if not file.seekable():
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
        except OSError as error:
            raise InputError(printable(f"cannot read {name}: {error.strerror}")) from error
        yield Source(name, file, encoding)
