"""Which columns hold a historian's quality codes, and which readings each one speaks for."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hankelwatch.decode.key_names import is_quality_key
from hankelwatch.decode.quality import Quality, quality_word
from hankelwatch.spelling import loose
from hankelwatch.tables.cells import bare
from hankelwatch.tables.columns import Column

_HEADING = re.compile(
    r"(.*?)(?:opc|data)?(quality|qualität|status|validity|integrity)(?:code)?|q|qc|(?:is)?good"
)
_SUFFIX = re.compile(r"(.+)[ _.:/-](?:q|qc|qual)", re.IGNORECASE)
# 192 to 255 are the good codes of OPC Classic.
_CLASSIC_GOOD = re.compile(r"(?:19[2-9]|2[0-4]\d|25[0-5])(?:[.,]0+)?|0xc0", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d+(?:[.,]0+)?")

_MAX_CODES = 1000
"""Different codes worth counting. A column with more is no quality column."""


@dataclass(frozen=True)
class QualityColumn:
    """A column of codes, and how to judge them."""

    column: Column
    quality: Quality
    key: str = "quality"
    """Names the scale of the codes, as a payload's key does."""
    usual: str | None = None
    """The code for good, where it is not a well-known one."""

    def is_bad(self, cell: str) -> bool:
        """Whether the cell condemns its value. An empty cell does not."""
        code = bare(cell)
        if not code or code.lower() == self.usual:
            return False
        if _NUMBER.fullmatch(code):
            return self.usual is not None or not self.quality.judge(_whole(code), self.key)
        return not self.quality.judge(code, self.key)


def _whole(code: str) -> int:
    return int(re.split("[.,]", code[:30])[0])


def learn_quality(column: Column, whole: Iterable[str], good: Sequence[str]) -> QualityColumn:
    """Find the codes for good. Zero is bad in OPC Classic, but good in OPC UA and in PI.

    Where no well-known code appears in the whole column, the commonest is the good one.
    """
    known = QualityColumn(column, Quality(good))
    if good:
        return known
    codes: Counter[str] = Counter()
    for cells in (column.cells, whole):
        codes.clear()
        for cell in cells:
            code = bare(cell).lower()
            if code not in codes and _is_plainly_good(bare(cell)):
                return known
            if code in codes or len(codes) < _MAX_CODES:
                codes[code] += 1
    if column.heading == "qc" and codes.keys() & {"2", "3"}:
        return QualityColumn(column, known.quality, "qc")
    usual = (
        code
        for code, _ in codes.most_common()
        if _NUMBER.fullmatch(code) or known.quality.judge(code) is not False
    )
    return QualityColumn(column, known.quality, usual=next(usual, ""))


def _is_plainly_good(code: str) -> bool:
    if _CLASSIC_GOOD.fullmatch(code):
        return True
    return quality_word(code) is True


def is_quality(column: Column) -> bool:
    """Whether the column is named as a quality, or its cells plainly are codes."""
    return _subject(column) is not None or _shows_quality(column)


def wide_qualities(
    columns: Sequence[Column], candidates: Sequence[Column], good: Sequence[str]
) -> tuple[dict[Column, QualityColumn], list[Column]]:
    """Pair each quality column with the sensor that it names or follows, or else with them all.

    Also return the columns that are surely of codes, though nothing says which are good.
    """
    named = {each: subject for each in candidates if (subject := _subject(each)) is not None}
    by_name = {column.heading.removesuffix("value"): column for column in columns}
    by_name |= {column.heading: column for column in columns}
    judges: list[Column] = []
    unknown: list[Column] = []
    for column, subject in named.items():
        # "Pump status" and "water quality" are sensors.
        attached = subject in by_name or not subject
        if _shows_quality(column) or (attached and _has_good(column, good)):
            judges.append(column)
        elif attached and column.holds_whole_numbers and _is_named_surely(column):
            (judges if good or column.heading == "qc" else unknown).append(column)
    sensors = [column for column in columns if column not in {*judges, *unknown}]
    by_place = {column.index + 1: column for column in sensors}
    qualities = {}
    for judge in judges:
        quality = QualityColumn(judge, Quality(good), _scale(judge))
        sensor = by_name.get(named[judge] or "-")
        if sensor is None and len(judges) == 1:
            return dict.fromkeys(sensors, quality), unknown
        if sensor := sensor or by_place.get(judge.index):
            qualities[sensor] = quality
    return qualities, unknown


def _subject(column: Column) -> str | None:
    """If the column is named as a quality, return the loose name of its sensor, perhaps empty."""
    if named := _HEADING.fullmatch(column.heading):
        return named[1] or ""
    if named := _SUFFIX.fullmatch(column.name):
        return loose(named[1])
    return "" if is_quality_key(column.name) else None


def _scale(column: Column) -> str:
    if _shows_quality(column):
        return "quality"
    return "qc" if column.heading == "qc" else "status" if _is_opc_ua(column) else "quality"


def _is_opc_ua(column: Column) -> bool:
    if not (column.heading.endswith("statuscode") and column.holds_whole_numbers):
        return False
    return bool(((column.numbers == 0) | ~(column.numbers < 2**30)).all())


def _is_named_surely(column: Column) -> bool:
    """Whether it is neither a machine's status nor a flow called Q, and has few values."""
    doubtful = column.heading.endswith(("status", "good")) or column.heading == "q"
    return not doubtful and len(set(column.cells)) <= 8


def _has_good(column: Column, good: Sequence[str]) -> bool:
    """Whether it has few codes, and one is good: as the user says, or in plain words."""
    if len(codes := set(column.cells) - {""}) > 8:
        return False
    if good:
        return not all(map(QualityColumn(column, Quality(good)).is_bad, codes))
    worded = _is_named_surely(column) and any(map(quality_word, codes))
    return worded or _is_opc_ua(column)


def _shows_quality(column: Column) -> bool:
    """Whether the cells are plainly quality codes, and not some sensor's readings."""
    codes = {cell.lower() for cell in column.cells} - {""}
    classic = "192" in codes and all(code.isdecimal() and int(code[:9]) % 4 == 0 for code in codes)
    return classic or any(code.startswith("good") or "statusgood" in code for code in codes)
