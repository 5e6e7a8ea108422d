"""From bytes to text or JSON, forgiving what small devices get wrong."""

import json
from collections.abc import Callable
from typing import Any

import orjson

from hankelwatch.decode.bounds import MAX_ITEMS
from hankelwatch.decode.reasons import Unreadable, too_deep, too_many_items

_LONGEST_INTEGER = 20
"""Digits in 64 bits. Python refuses to read, or to convert, integers that are very much longer."""


def to_text(payload: bytes) -> str:
    """Read UTF-8, or else Latin-1, without a byte order mark or a C string's terminator."""
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        text = payload.decode("latin-1")
    return text.strip("\ufeff\0 \t\r\n")


def _has_too_many_parts(payload: bytes) -> bool:
    """The parser cannot be paused, so it is spared what would be refused anyway."""
    containers = payload.count(b"{") + payload.count(b"[")
    # A tag's keys, such as "id" and "q", are no fields of their own.
    return containers > MAX_ITEMS or payload.count(b'":') > MAX_ITEMS + 4 * containers


def parse_json(payload: bytes, step: Callable[[], None]) -> Any:
    """Parse JSON. NaN, Infinity and numbers out of range are let in, to spoil only their field.

    `step` is called for each number, where the slow parser must be used.
    """
    if len(payload) > MAX_ITEMS and _has_too_many_parts(payload):
        raise too_many_items()
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        pass

    def decimal(digits: str) -> float:
        step()
        return float(digits)

    def integer(digits: str) -> float:
        step()
        return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)

    try:
        text = to_text(payload)
        return json.loads(text, parse_int=integer, parse_float=decimal, parse_constant=decimal)
    except RecursionError:
        raise too_deep() from None
    except ValueError as error:
        raise Unreadable("malformed", f"not valid JSON: {error}") from None
