"""Which keys are timestamps, sequence numbers, ids or link housekeeping, and so not sensors."""

import re
from enum import Enum, auto
from functools import lru_cache

from hankelwatch.timestamps import parse_time


class Kind(Enum):
    SENSOR = auto()
    HOUSEKEEPING = auto()
    """Never a sensor."""
    PERHAPS_TIME = auto()
    """Such as "T" or "cycle_time": a sensor, unless it holds a date."""
    PERHAPS_ID = auto()
    """Such as "seq" or "FAN_ID": a sensor only if it is written with a decimal point."""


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
_HOUSEKEEPING = _CERTAIN_CLOCKS + _words(
    "unit units uom tempunit pressureunit datatype version schema firmware fwversion",
    "uuid guid mac ssid rssi wifi wifirssi wifisignal snr lqi linkquality",
    "uptime uptimes uptimems uptimesec uptimeseconds millis heap freeheap",
)
_TIME_ENDINGS = _words(
    "time timestamp stamp ts at date epoch utc created updated modified seen ms us ns"
)
_ID_ENDINGS = _words("id seq sequence serial")
_IDS = _words(
    "seqno seqnr seqnum sequenceno sequencenumber serialno serialnumber sn fcnt ip",
    "msgid messageid deviceid sensorid nodeid msgcount messagecount",
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W_A-Za-z]+")
_DATES = (1e9, 4.2e9)
"""Seconds, from 2001 to 2103: a number in this span, under a name like a time's, is a date."""


@lru_cache(maxsize=4096)
def plain(key: str) -> str:
    """Return a key without its case and punctuation, so that "Time_Stamp" is "timestamp"."""
    return "".join(_WORD.findall(key)).lower()


@lru_cache(maxsize=4096)
def kind_of(key: str) -> Kind:
    """Judge a key by its name alone."""
    name = plain(key)
    last_word = (_WORD.findall(key) or [""])[-1].lower()
    if name in _HOUSEKEEPING or key == "ts":
        return Kind.HOUSEKEEPING
    if name in _CLOCKS or last_word in _TIME_ENDINGS:
        return Kind.PERHAPS_TIME
    if name in _IDS or last_word in _ID_ENDINGS:
        return Kind.PERHAPS_ID
    return Kind.SENSOR


def is_housekeeping(key: str, value: object) -> bool:
    """Judge a key by its name and, where that leaves doubt, by its value."""
    kind = kind_of(key)
    if kind is Kind.PERHAPS_TIME:
        seconds = parse_time(value)
        return seconds is not None and _DATES[0] < seconds < _DATES[1]
    if kind is Kind.PERHAPS_ID:
        return type(value) is int or type(value) is str
    return kind is Kind.HOUSEKEEPING


def clock_rank(key: str) -> int | None:
    """How well a key names the time of the readings beside it: 0 is best, None not at all."""
    return _CLOCKS.get(plain(key))
