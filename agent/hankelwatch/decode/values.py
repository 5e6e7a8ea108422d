"""Values, as devices spell them."""

import math
import re
from collections.abc import Sequence
from typing import Any

from hankelwatch.decode.bounds import MAX_MAGNITUDE

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(("on", "true", "open", "opened"), 1.0),
    **dict.fromkeys(("off", "false", "closed", "close"), 0.0),
    **dict.fromkeys(("nan", "-nan", "null", "none", "unavailable", "unknown", "bad"), math.nan),
    **dict.fromkeys(("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"), math.nan),
}
_LONGEST_NUMBER = 400
"""Characters. The largest double, written out in full, takes a little over 300."""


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
