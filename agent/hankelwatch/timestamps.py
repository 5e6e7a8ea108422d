"""Instants as devices write them, turned into seconds since the epoch.

Nothing here consults the host's time zone: a local time with no zone to go by is read as UTC.
"""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from hankelwatch.errors import InputError

_LATEST = 1e11
"""Seconds, in the year 5138. As milliseconds it is 1973, so a number's size tells its unit."""
_EARLIEST = -2.3e9
"""Seconds, in 1897. Earlier dates are placeholders for "never", such as OPC UA's 1601."""
_REORDERING = 600.0
"""A step back of more seconds than this, in the repeated hour, means that the hour began again."""
_LONGEST_TEXT = 64
_EPOCH = datetime(1970, 1, 1)
_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]*)?(?:[eE]\+?[0-9]+)?")
_OFFSET = re.compile(r"([+-])([01][0-9]|2[0-3]):?([0-5][0-9])")


def find_zone(name: str) -> tzinfo:
    """Return the zone called `name`: "Europe/Berlin", "UTC", or a fixed offset like "+01:00"."""
    if offset := _OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(ahead if offset[1] == "+" else -ahead)
    if name.upper() in ("UTC", "Z"):
        return UTC
    try:
        if name != "localtime":
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    raise InputError(
        f"{name[:100]!r} is not a time zone: write a name such as "
        '"Europe/Berlin", or an offset such as "+01:00"'
    )


def from_epoch(number: float) -> float | None:
    """Return the seconds in an epoch time given in s, ms, µs or ns, or None if it is not one."""
    if number >= 0:
        for per_second in (1, 10**3, 10**6, 10**9):
            if number < _LATEST * per_second:
                return number / per_second
    return None


def from_local(local: datetime, zone: tzinfo | None, previous: float | None = None) -> float:
    """Return the instant at which clocks in `zone` showed `local`, a datetime without a zone.

    Clocks show one hour twice in autumn. `previous`, the instant of the reading before this one,
    tells which is meant; without it, the first is.
    """
    if zone is None:
        return (local - _EPOCH).total_seconds()
    first = local.replace(tzinfo=zone, fold=0).timestamp()
    if previous is None or first > previous - _REORDERING:
        return first
    return max(first, local.replace(tzinfo=zone, fold=1).timestamp())


def parse_time(
    value: object, zone: tzinfo | None = None, previous: float | None = None
) -> float | None:
    """Read an epoch number or ISO 8601 text, or return None. See `from_local` for the rest."""
    if type(value) is float or type(value) is int:
        return from_epoch(value)
    if not isinstance(value, str) or len(value) > _LONGEST_TEXT:
        return None
    text = value.strip()
    if _NUMBER.fullmatch(text):
        return from_epoch(int(text) if text.isdigit() else float(text))
    try:
        moment = datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
        seconds = moment.timestamp() if moment.tzinfo else from_local(moment, zone, previous)
    except (ValueError, OverflowError):
        return None
    return seconds if _EARLIEST < seconds < _LATEST else None
