"""What a historian's quality column says about the value beside it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from hankelwatch.tables.cells import bare
from hankelwatch.tables.columns import Column

# 192 to 255 are the good codes of OPC Classic.
_GOOD = re.compile(r"good.*|ok|true|gut|valid|(?:19[2-9]|2[0-4]\d|25[0-5])(?:[.,]0+)?|0xc0")
_BAD = re.compile(r"bad.*|uncertain.*|false|schlecht|invalid|error.*|questionable|stale")
_HEADING = re.compile(r"(.*?)(?:opc)?(?:quality|qualität|status|validity)(?:code)?|q|(?:is)?good")

_MAX_CODES = 1000
"""Different codes worth counting. A column with more is no quality column."""


@dataclass(frozen=True)
class Quality:
    """A quality column, and its code for "good" if that is not a well-known one."""

    index: int
    good: str | None = None

    def is_bad(self, cell: str) -> bool:
        """Whether the cell condemns its value. An empty cell does not."""
        code = bare(cell).lower()
        return bool(code) and code != self.good and not _GOOD.fullmatch(code)


def learn_quality(column: Column, whole: Iterable[str]) -> Quality:
    """Find the code for "good". Zero is bad in OPC Classic, but good in OPC UA and in PI.

    Where no well-known code appears in the whole column, the commonest is the good one.
    """
    codes: Counter[str] = Counter()
    for cells in (column.cells, whole):
        codes.clear()
        for cell in cells:
            code = bare(cell).lower()
            if code not in codes and _GOOD.fullmatch(code):
                return Quality(column.index)
            if code and (code in codes or len(codes) < _MAX_CODES):
                codes[code] += 1
    good = (code for code, _ in codes.most_common() if not _BAD.fullmatch(code))
    return Quality(column.index, next(good, None))


def quality_subject(column: Column) -> str | None:
    """If the column is named as a quality, return the loose name of its sensor, perhaps empty."""
    named = _HEADING.fullmatch(column.heading)
    return (named[1] or "") if named else None


def shows_quality(column: Column) -> bool:
    """Whether the cells are plainly quality codes, and not some sensor's readings."""
    codes = {cell.lower() for cell in column.cells} - {""}
    classic = "192" in codes and all(code.isdecimal() and int(code[:9]) % 4 == 0 for code in codes)
    return classic or any(code.startswith("good") for code in codes)
