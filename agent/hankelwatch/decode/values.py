"""Values and quality marks, as devices spell them."""

import math
import re
from collections.abc import Sequence
from typing import Any

from hankelwatch.decode.limits import MAX_MAGNITUDE

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(("on", "true", "open"), 1.0),
    **dict.fromkeys(("off", "false", "closed"), 0.0),
    **dict.fromkeys(("nan", "-nan", "null", "none", "unavailable", "unknown", "bad"), math.nan),
    **dict.fromkeys(("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"), math.nan),
}
_LONGEST_NUMBER = 400
"""Characters. The largest double, written out in full, takes a little over 300."""
_GOOD_WORDS = ("good", "ok", "valid", "true")
_BAD_WORDS = ("bad", "uncertain", "invalid", "stale", "error", "fault", "fail", "false")
_OPC_CLASSIC_GOOD = range(192, 256)
_OPC_UA_UNCERTAIN = 0x40000000


def to_number(value: object) -> float | None:
    """Return a finite number, NaN for a value that stands for "missing", or None for neither."""
    if isinstance(value, float | int):
        return float(value) if -MAX_MAGNITUDE < value < MAX_MAGNITUDE else math.nan
    if isinstance(value, str) and len(value) <= _LONGEST_NUMBER:
        text = value.strip().lower()
        return to_number(float(text)) if _DECIMAL.fullmatch(text) else _WORDS.get(text)
    return math.nan if value is None else None


def all_numbers(values: Sequence[Any]) -> bool:
    """Whether `to_number` would change nothing. One call in C finds text, nulls and NaN alike."""
    try:
        return math.hypot(*values) < MAX_MAGNITUDE
    except TypeError:
        return False


def quality_word(mark: object) -> bool | None:
    """Return whether a word such as "Good" or "BadNotConnected" means good, if it means either."""
    if isinstance(mark, str):
        word = mark[:20].strip().lower()
        if word.startswith(_GOOD_WORDS + _BAD_WORDS):
            return word.startswith(_GOOD_WORDS)
    return None


def is_good_quality(mark: object) -> bool:
    """Judge a quality: a word, a flag, or a classic OPC code, where 192 is good and 0 is bad."""
    if mark is None:
        return True
    if (word := quality_word(mark)) is not None:
        return word
    code = to_number(mark)
    return code is not None and (code == 1 or (code > 0 and int(code) in _OPC_CLASSIC_GOOD))


def is_good_status(mark: object) -> bool:
    """Judge a status: a word, a flag, or an OPC UA code, where 0 is good."""
    if isinstance(mark, dict):
        mark = mark.get("Code", mark.get("Symbol"))
    if isinstance(mark, bool):
        return mark
    if isinstance(mark, float | int):
        return 0 <= mark < _OPC_UA_UNCERTAIN
    return quality_word(mark) is not False
