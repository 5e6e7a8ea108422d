"""A recording in a temporary file, so that `fit` need not hold its data in memory."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

import numpy as np

from hankelwatch.errors import InputError
from hankelwatch.pipeline.learn.in_memory import MemoryRecording
from hankelwatch.pipeline.learn.recorded import RecordedPiece
from hankelwatch.pipeline.samples import Table

_IN_MEMORY_BYTES = 1 << 22
"""A recording that is smaller never touches the disk."""


class ScratchRecording(MemoryRecording):
    """Its samples are not packed, since learning reads them many times. For one thread."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__()
        self._file = file

    def _stored(self, piece: RecordedPiece) -> RecordedPiece:
        rows = piece.load()
        try:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot write a temporary file to learn from ({error.strerror}): "
                "set TMPDIR to a folder with 8 bytes of room for each reading"
            ) from error
        return piece._replace(load=partial(self._load, offset, rows.nbytes, rows.shape[1]))

    def _load(self, offset: int, size: int, width: int) -> Table:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(size)).reshape(-1, width)


@contextmanager
def scratch_recording() -> Iterator[ScratchRecording]:
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        yield ScratchRecording(file)
