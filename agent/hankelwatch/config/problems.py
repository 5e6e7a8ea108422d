"""Turns what is wrong with a config into a message that names each key and its fix."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hankelwatch.config.schema import TABLES
from hankelwatch.config.sources import Key
from hankelwatch.errors import InputError
from hankelwatch.text import printable

MAX_SHOWN = 10
"""More problems than this are usually one mistake, repeated."""
MAX_CHOICES = 20

# What other MQTT tools call the same things.
_SYNONYMS = {"host": "url", "port": "url", "server": "url", "user": "username", "tls": "ca_file"}
_SYNONYMS |= {"interval": "period", "ignore": "exclude", "include": "sensors", "mqtt": "broker"}

_FIXES = {
    "string_type": "write it as text in quotes",
    "tuple_type": 'write a list, such as ["a", "b"]',
    "too_short": "the list is empty; give at least one",
    "bool_parsing": "write true or false",
    "bool_type": "write true or false",
    "int_parsing": "write a whole number",
    "int_type": "write a whole number",
    "int_from_float": "write a whole number",
}


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return the nearest choice as a question, or else all of them."""
    options = list(choices)
    close = get_close_matches(word[:100].lower(), options, 1)
    shown = ", ".join(options[:MAX_CHOICES]) + (", ..." if len(options) > MAX_CHOICES else "")
    return f"did you mean {close[0]}?" if close else f"choose from {shown}"


class Problems:
    """Gathers a config's problems, so that one run of `check` shows them all."""

    def __init__(self, path: Path, origins: Mapping[Key, str]) -> None:
        self._path = path
        self._origins = origins
        self._lines: list[str] = []

    def add(self, key: Key, message: str) -> None:
        origin = self._origins.get(key)
        source = f" (from {origin})" if origin else ""
        self._lines.append(printable(f"{_dotted(key)}{source}") + f": {message}")

    @contextmanager
    def at(self, *key: str) -> Iterator[None]:
        """Record an InputError raised in the block as a problem with this key."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))

    def add_invalid(self, error: ValidationError) -> None:
        details = error.errors(include_url=False, include_input=False)
        flawed = {detail["loc"][:-1] for detail in details}
        for detail in details:
            if detail["type"] != "too_short" or detail["loc"] not in flawed:
                key = tuple(part for part in detail["loc"] if part != "[key]")
                self.add(key, _explain(key, detail))

    def settle(self) -> None:
        """Raise InputError if there is any problem."""
        if len(self._lines) == 1:
            raise InputError(f"{self._path}: {self._lines[0]}")
        if self._lines:
            shown = "".join(f"\n  {line}" for line in self._lines[:MAX_SHOWN])
            more = "\n  ..." if len(self._lines) > MAX_SHOWN else ""
            raise InputError(f"{self._path} has {len(self._lines)} problems:{shown}{more}")


def _dotted(key: Key) -> str:
    parts = (part[:100] for part in key if isinstance(part, str))
    return ".".join(part if re.fullmatch(r"[\w-]+", part) else f'"{part}"' for part in parts)


def _explain(key: Key, detail: Mapping[str, Any]) -> str:
    kind: str = detail["type"]
    if kind == "extra_forbidden":
        return f"unknown key; {_instead(key)}"
    if kind == "missing":
        return 'missing; add a line such as topics = ["plant/boiler/#"]'
    if kind in ("model_type", "dict_type"):
        if key[0] == "monitors" and len(key) <= 2:
            return "each monitor is a table with a name, headed like [monitors.boiler]"
        return f"this is a table: put its keys under a line [{printable(_dotted(key))}]"
    message: str = detail["msg"]
    return _FIXES.get(kind) or message.removeprefix("Value error, ").replace("Input", "it", 1)


def _instead(key: Key) -> str:
    word = str(key[-1])
    table = "" if len(key) == 1 else "monitors.NAME" if key[0] == "monitors" else str(key[0])
    keys = TABLES[table].model_fields
    if _SYNONYMS.get(word) in keys:
        return f"did you mean {_SYNONYMS[word]}?"
    for other, model in TABLES.items():
        if word in model.model_fields:
            return f"it belongs under [{other}]" if other else "it belongs above the first [table]"
    return did_you_mean(word, keys)
