"""Reads a table from text or bytes, whole."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from hankelwatch.tables import TableOptions, open_table


@dataclass
class Read:
    columns: tuple
    values: np.ndarray
    times: np.ndarray | None
    bad: np.ndarray
    warnings: str
    origins: list
    """For each data row of the file, the row of `values` that speaks for it."""


def read_table(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with open_table(path, TableOptions(**options)) as table:
        blocks = list(table.blocks())
        values = np.vstack([rows.values for rows in blocks])
        bad = [np.zeros(b.values.shape, bool) if b.bad is None else b.bad for b in blocks]
        numbers = (b"%d\n" % row for row in range(len(values)))
        return Read(
            table.columns,
            values,
            np.concatenate([rows.times for rows in blocks]) if table.timed else None,
            np.vstack(bad),
            "\n".join(table.warnings),
            [int(line) for line in table.in_file_order(numbers)],
        )


def utc(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()
