"""From bytes to text or JSON, forgiving what small devices get wrong."""

import json
from typing import Any

import orjson

from hankelwatch.decode.reasons import Unreadable, too_deep

_LONGEST_INTEGER = 20
"""Digits in 64 bits. Python refuses to read, or to convert, integers that are very much longer."""


def to_text(payload: bytes) -> str:
    """Read UTF-8, or else Latin-1, without a byte order mark or a C string's terminator."""
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        text = payload.decode("latin-1")
    return text.strip("\ufeff\0 \t\r\n")


def parse_json(payload: bytes) -> Any:
    """Parse JSON. NaN, Infinity and numbers out of range are let in, to spoil only their field."""
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(to_text(payload), parse_int=_integer)
    except RecursionError:
        raise too_deep() from None
    except ValueError as error:
        raise Unreadable("malformed", f"not valid JSON: {error}") from None


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)
