"""Whether a field that is named like a timestamp is one. Many hold a counter, or never change.

A field is judged once, by its first values. What its clock does later is the pipeline's business,
so that nobody can have a true clock set aside by sending a few false times.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from hankelwatch.decode.key_names import DATES

_DAY = 86_400.0
_YEAR = 365 * _DAY
_VALUES_JUDGED = 4
_LONGEST_STEP = 2 * _DAY
"""A counter of microseconds, read as seconds, moves this far in a sixth of a second."""
_LONGEST_UNDATED_STEP = 60.0
"""Seconds. Small numbers that step further are more likely milliseconds since a start."""
_BURST = 0.005
"""Seconds between messages, below which their arrival says nothing about their times."""
_UNHURRIED = 0.2
"""Seconds between messages, above which they are no replay at a thousand times the speed."""
_REPEATS = 5
_STUCK_AFTER, _STUCK_NEAR_NOW = 3.0, 120.0
"""Seconds without a change. A time that is about right may just be given in whole minutes."""
_MAX_FIELDS = 64

ClockKey = tuple[str, bool]
"""A key, and whether it lies at the top of its message."""


@dataclass(slots=True)
class _Record:
    stamps: list[float] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)
    repeats: int = 0


class Clocks:
    """The time fields of one topic."""

    def __init__(self) -> None:
        self.verdicts: dict[ClockKey, bool] = {}
        self.is_hurried = False
        """Messages can wait no longer for a verdict. Until there is one, arrival is used."""
        self._records: dict[tuple[ClockKey, str], _Record] = {}

    def judge(
        self, key: ClockKey, owner: str, stamp: float, arrival: float, *, is_number: bool
    ) -> bool | None:
        """Take a value of an unjudged field. Return whether to use it, or None if that is open.

        `owner` tells apart the devices or objects that each have such a field.
        """
        likely = not is_number or DATES[0] <= stamp <= arrival + _YEAR
        if (key, owner) not in self._records and len(self._records) >= _MAX_FIELDS:
            return likely
        record = self._records.setdefault((key, owner), _Record())
        verdict = None
        if record.stamps and stamp == record.stamps[-1]:
            record.repeats += 1
            if key[0] != "last_seen" and _is_stuck(record, arrival):
                verdict = False
        elif stamp not in record.stamps or arrival > record.arrivals[-1]:  # else it is read again
            record.stamps.append(stamp)
            record.arrivals.append(arrival)
            if len(record.stamps) > 1 and (not is_number or abs(stamp - arrival) < _DAY):
                verdict = True
            elif len(record.stamps) >= _VALUES_JUDGED:
                verdict = _advances_like_time(record)
        if verdict is None:
            return likely or None
        self.settle(key, verdict)
        return verdict

    def settle(self, key: ClockKey, verdict: bool) -> None:
        if len(self.verdicts) < _MAX_FIELDS:
            self.verdicts[key] = verdict
        self._records = {at: record for at, record in self._records.items() if at[0] != key}


def is_outvoted(stamp: float, other: float | None, arrival: float) -> bool:
    """Whether another time in the same message is years away, and nearer the present."""
    if other is None:
        return False
    return abs(stamp - other) > _YEAR and abs(other - arrival) < abs(stamp - arrival)


def _is_stuck(record: _Record, arrival: float) -> bool:
    about_right = abs(record.stamps[0] - arrival) < 2 * _STUCK_NEAR_NOW
    waited = arrival - record.arrivals[0] > (_STUCK_NEAR_NOW if about_right else _STUCK_AFTER)
    return len(record.stamps) == 1 and record.repeats >= _REPEATS and waited


def _advances_like_time(record: _Record) -> bool:
    """Old data may come at any speed, so only the speeds of counters tell against a field."""
    steps = [later - earlier for earlier, later in pairwise(record.stamps)]
    pace = (record.arrivals[-1] - record.arrivals[0]) / len(steps)
    speed = sum(steps) / len(steps) / pace if pace > _BURST else None
    in_milliseconds = speed is not None and 800 < speed < 1250
    if speed is not None and 8e5 < speed < 1.25e6:
        return False
    if DATES[0] <= record.stamps[0] < DATES[1]:
        counts = in_milliseconds and pace > _UNHURRIED
        return not counts and median(map(abs, steps)) <= _LONGEST_STEP
    # It holds no date, so it is better than arrival only for data that come faster than life.
    replayed = speed is None or (speed > 2 and not in_milliseconds)
    return replayed and all(0 < step <= _LONGEST_UNDATED_STEP for step in steps)
