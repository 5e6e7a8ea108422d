"""Writing a file so that a crash leaves the old one or the new one, and keeping a bad one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

from hankelwatch.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file, readable by its owner only, that takes the place of `path` once complete."""
    partial = path.with_name(f".{path.name}.tmp")
    try:
        with os.fdopen(
            os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb"
        ) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    sync(path.parent)


def sync(path: Path) -> None:
    """Make a file's content, or a folder's list of files, survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def set_aside(path: Path) -> Path:
    """Move a file that cannot be used to a name that nothing will overwrite, and return that."""
    names = (path.with_name(f"{path.name}.kept-{number}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def is_absent(path: Path) -> bool:
    """Whether a file is known not to exist. One that may not be looked at is not absent."""
    try:
        path.lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def check_format(found: object, known: int) -> None:
    """Raise InputError for a later release's format, and ValueError for none at all."""
    if type(found) is int and found > known:
        raise InputError(f"it is in format {found}, from a later release, and this reads {known}")
    if found != known:
        raise ValueError("no format version")
