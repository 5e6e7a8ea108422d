"""Influx line protocol: `measurement,tag=a field=1,other=2i 1700000000000000000`, one per line."""

import re

from hankelwatch.decode.bounds import MAX_LINE_LENGTH, MAX_NAME_LENGTH
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.formats.telegraf import read_metric
from hankelwatch.decode.reasons import excerpt

# Every repeat is possessive, so that no line can make a pattern try twice.
_NAME = r"(?:[^\\,= \n]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\.)*+"|[^", \r\n]++'
_PAIR = re.compile(rf"({_NAME})=({_VALUE})")
_LABEL = r"(?:[^\\, \n]++|\\.)++"
_TAG = re.compile(rf",({_NAME})=({_LABEL})")
_LINE = re.compile(
    rf"(?P<measurement>(?:[^\\, \n]++|\\.)++)(?P<tags>(?:,{_NAME}={_LABEL})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(?P<time>-?[0-9]++))? *+\r?"
)
_ESCAPE = re.compile(r"\\([,= \\])")
_INTEGER = re.compile(r"-?[0-9]{1,20}[iu]?")
_FLAGS = {"t": True, "T": True, "f": False, "F": False}


def recognises(text: str) -> bool:
    if "=" not in text:
        return False
    lines = text[:MAX_LINE_LENGTH].split("\n", 10)[:10]
    return len(lines[0]) == MAX_LINE_LENGTH or any(map(_LINE.fullmatch, lines))


def read(text: str, out: Collector) -> None:
    out.spend(text.count("\n") + text.count("="))
    for line in out.paced(text.split("\n")):
        line = line.strip()
        if not line or line.startswith("#"):
            continue
        out.rest(len(line))
        if len(line) > MAX_LINE_LENGTH:
            out.reject("too_large", f"a line has over {MAX_LINE_LENGTH:,} characters")
        elif parts := _LINE.fullmatch(line):
            tags = dict(_TAG.findall(parts["tags"]))
            fields = {key: _value(raw) for key, raw in out.paced(_PAIR.findall(parts["fields"]))}
            if "\\" in line:
                tags = {_unescape(key): _unescape(tag) for key, tag in out.paced(tags.items())}
                fields = {_unescape(key): value for key, value in out.paced(fields.items())}
            read_metric(_unescape(parts["measurement"]), tags, fields, parts["time"], out)
        else:
            out.reject("malformed", f"{excerpt(line)} is not line protocol")


def _unescape(text: str) -> str:
    refused_anyway = len(text) > 2 * MAX_NAME_LENGTH
    return text if refused_anyway or "\\" not in text else _ESCAPE.sub(r"\1", text)


def _value(raw: str) -> object:
    if raw[0] == '"':
        return raw[1:-1]
    if "." not in raw and _INTEGER.fullmatch(raw):
        return int(raw.rstrip("iu"))
    try:
        return raw if "_" in raw else float(raw)
    except ValueError:
        return _FLAGS.get(raw, raw)
