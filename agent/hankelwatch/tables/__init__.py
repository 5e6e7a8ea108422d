"""Recordings, read from tables as people and historians save them."""

from hankelwatch.tables.options import TableOptions
from hankelwatch.tables.table import Table, open_table

__all__ = ["Table", "TableOptions", "open_table"]
