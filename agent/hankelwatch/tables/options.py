"""What a user can say about a table where the file alone does not settle it."""

from dataclasses import dataclass
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class TableOptions:
    """None leaves a choice to the reader."""

    delimiter: str | None = None
    """One character. A space stands for any run of spaces and tabs."""
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    encoding: str | None = None
    header_line: int | None = None
    """The line with the column names, counted from 1. Zero says that there is none."""
    time_column: str | None = None
    """A column's name, or "none" to take each row as one step."""
    date_order: DateOrder | None = None
    timezone: str | None = None
    """The IANA zone of times that carry no offset. Without it they are UTC."""
    tag_column: str | None = None
    """In the long form, the column that names each row's sensor."""
    value_column: str | None = None
    """In the long form, the column that holds the readings."""
