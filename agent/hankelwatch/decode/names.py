"""Which keys are timestamps, sequence numbers, ids or link housekeeping, and so not sensors."""

import re
from enum import Enum, auto
from functools import lru_cache

from hankelwatch.decode.limits import MAX_NAME_LENGTH
from hankelwatch.timestamps import parse_time


class Kind(Enum):
    SENSOR = auto()
    HOUSEKEEPING = auto()
    """Never a sensor."""
    PERHAPS_TIME = auto()
    """Such as "T" or "cycle_time": a sensor, unless it holds a date."""
    PERHAPS_ID = auto()
    """Such as "seq" or "FAN_ID": a sensor only if it is written with a decimal point."""
    PERHAPS_LABEL = auto()
    """Such as "name" or "device" in an object: a sensor, unless it holds text."""


def _words(*lines: str) -> tuple[str, ...]:
    return tuple(" ".join(lines).split())


# Names are given as `plain` spells them, and clocks in order of preference.
_CERTAIN_CLOCKS = _words(
    "sourcetimestamp timestamp timestampms timestampus timestampns timestamputc",
    "datetime time lastseen servertimestamp",
)
_LIKELY_CLOCKS = _words(
    "ts t tsms timems timeutc utc epoch epochms unixtime unixtimestamp sampletime eventtime",
    "devicetime measuredat observedat recordedat createdat date",
)
_CLOCKS = {name: rank for rank, name in enumerate(_CERTAIN_CLOCKS + _LIKELY_CLOCKS)}
_LINK = _words(
    "ssid rssi wifi wifirssi wifisignal snr lqi linkquality firmware fwversion",
    "uptime uptimes uptimems uptimesec uptimeseconds millis heap freeheap",
)
# Only its place tells "time" as a clock from "time" as a duration, as in `cycle.time`.
_HOUSEKEEPING = {*_CERTAIN_CLOCKS, *_LINK} - {"time"}
_TIME_ENDINGS = _words(
    "time timestamp stamp ts at date epoch utc created updated modified seen ms us ns"
)
_ID_ENDINGS = _words("id seq sequence serial")
_IDS = _words(
    "seqno seqnr seqnum sequenceno sequencenumber serialno serialnumber sn fcnt ip",
    "msgid messageid deviceid sensorid nodeid msgcount messagecount uuid guid mac",
    "unit units uom tempunit pressureunit datatype version schema",
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W_A-Za-z]+")
_LONGEST_WORD = 12
_PUNCTUATION = re.compile(r"[\W_]+")
_DATES = (1e9, 4.2e9)
"""Seconds, from 2001 to 2103: a number in this span, under a name like a time's, is a date."""


def plain(key: str) -> str:
    """Return a key without its case and punctuation, so that "Time_Stamp" is "timestamp"."""
    return (key if key.isalnum() else _PUNCTUATION.sub("", key)).lower()


@lru_cache(maxsize=4096)
def kind_of(key: str) -> Kind:
    """Judge a key by its name alone."""
    name = plain(key)
    suspect = name.endswith(_TIME_ENDINGS + _ID_ENDINGS)
    last_word = "".join(_WORD.findall(key[-_LONGEST_WORD:])[-1:]).lower() if suspect else ""
    if name in _HOUSEKEEPING or key == "ts":
        return Kind.HOUSEKEEPING
    if name in _CLOCKS or last_word in _TIME_ENDINGS:
        return Kind.PERHAPS_TIME
    if name in _IDS or last_word in _ID_ENDINGS:
        return Kind.PERHAPS_ID
    return Kind.SENSOR


def is_housekeeping(kind: Kind, value: object) -> bool:
    """Judge a key by its kind and, where that leaves doubt, by its value."""
    if kind is Kind.PERHAPS_TIME:
        seconds = parse_time(value)
        return seconds is not None and _DATES[0] < seconds < _DATES[1]
    if kind is Kind.PERHAPS_ID:
        return value is None or type(value) is int or type(value) is str
    return kind is Kind.HOUSEKEEPING or (kind is Kind.PERHAPS_LABEL and type(value) is str)


def is_housekeeping_tag(name: str, value: object) -> bool:
    """Judge a tag such as "Line1.Press.BatchId" by the last part of its name."""
    return is_housekeeping(_kind_of_tag(name[-MAX_NAME_LENGTH:]), value)


@lru_cache(maxsize=16384)
def _kind_of_tag(name: str) -> Kind:
    return kind_of(name.replace(".", "/").replace(":", "/").rpartition("/")[2])


def clock_rank(key: str) -> int | None:
    """How well a key names the time of the readings beside it: 0 is best, None not at all."""
    return _CLOCKS.get(plain(key))
