"""Notices that several devices are read as one: by values that conflict, or a field that cycles."""

from collections.abc import Sequence
from itertools import islice

from hankelwatch.decode.key_names import Kind, clock_rank, identity_of, is_passing, kind_of, plain
from hankelwatch.decode.series import Labels, keys_in, runs
from hankelwatch.decode.shapes import JsonObject
from hankelwatch.decode.values import to_number
from hankelwatch.readings import Frame

MESSAGES_WATCHED = 128
"""In each look at a topic. It shows a cycle of up to about a hundred devices."""
_ENOUGH_IF_STEADY = 12
"""Messages after which a look ends, if nothing that could name a device has changed."""
_MAX_KEYS = 8
_FIELDS_SEARCHED = 64
_MAX_SERIES = 16
_LONGEST_NAME = 100
_CONFLICTS = 3
_CHANGING = 0.2
"""The share of messages in which a device's id changes, at least. A product's changes rarely."""
_ROUNDS = 3
_STATES = ("state", "status", "mode", "action", "direction", "quality", "seq", "sequence", "count")
"""Endings of keys that go round in one device."""

_Row = dict[str, int]


class Signs:
    """One look at one topic."""

    def __init__(self) -> None:
        self.messages = 0
        self.size = 0
        """How many rows are kept."""
        self._rows: dict[str, list[_Row]] = {}
        """For each series, hashes of the fields that may name a device, whenever one changed."""
        self._counts: dict[str, int] = {}
        self._numeric: set[str] = set()
        self._latest: dict[str | None, tuple[float | None, int, int]] = {}
        self._conflicts = 0
        self._has_changed = False
        self.names: dict[str, object] = {}
        """The texts and ids of the first message."""

    @property
    def has_conflicts(self) -> bool:
        """Whether one sensor has had different values at one time, again and again."""
        return self._conflicts >= _CONFLICTS

    @property
    def is_steady(self) -> bool:
        """Whether enough messages have shown no sign at all."""
        is_quiet = not self._conflicts and not self._has_changed
        return is_quiet and self.messages >= _ENOUGH_IF_STEADY

    @property
    def has_one_series(self) -> bool:
        return len(self._rows) == 1

    def see_object(self, series: str, item: JsonObject, likely: Labels) -> None:
        """Take a message, or a member of a batch, that is read as part of `series`."""
        if series not in self._rows and len(self._rows) >= _MAX_SERIES:
            return
        row = {path: hash(value) for path, value in islice(likely.items(), _MAX_KEYS)}
        for kind in (str, int):
            for key, value in islice(item.items(), _FIELDS_SEARCHED):
                if type(value) is kind and len(row) < _MAX_KEYS and _may_name(key, row):
                    row[key] = hash(value)
                    if to_number(value) is not None and len(self._numeric) < _FIELDS_SEARCHED:
                        self._numeric.add(key)
        if not self._rows:
            own = (key for key in row if key in item and self._is_name(key))
            self.names = {key: item[key] for key in own if len(str(item[key])) <= _LONGEST_NAME}
        rows = self._rows.setdefault(series, [])
        if len(rows) < MESSAGES_WATCHED:
            self._counts[series] = self._counts.get(series, 0) + 1
            if not rows or row != rows[-1]:
                changed = (key for key in row if rows and row[key] != rows[-1].get(key))
                self._has_changed |= any(map(self._is_name, changed))
                rows.append(row)
                self.size += 1

    def see_frames(self, frames: Sequence[Frame], repeated_fields: int) -> None:
        """Take what one message gave."""
        self.messages += 1
        self._conflicts += repeated_fields > 0
        for frame in frames[:_MAX_SERIES]:
            before = self._latest.get(frame.device)
            if frame.time is not None and (before or len(self._latest) < _MAX_SERIES):
                values = hash(tuple([value for value in frame.values if value == value]))
                now = self._latest[frame.device] = frame.time, hash(frame.fields), values
                self._conflicts += before is not None and before[:2] == now[:2] and before != now

    def cycling(self) -> tuple[str, ...]:
        """Return the fields that seem to name devices, if any."""
        for series, rows in self._rows.items():
            found = {}
            for key in dict.fromkeys(key for row in rows for key in row):
                values = runs(row[key] for row in rows if key in row)
                if self._cycles(key, values, len(values) / self._counts[series]):
                    found[key] = len(set(values))
            if found:
                # One field will do, if the others tell no more devices apart than it does.
                best = max(found, key=lambda key: (found[key], identity_of(key) is not None))
                devices = {tuple(row.get(key) for key in found) for row in rows}
                return (best,) if len(devices) <= found[best] else tuple(found)
        return ()

    def keys_in_use(self) -> list[str]:
        """Return the fields by which the topic's series are told apart already."""
        return keys_in(",".join(self._rows))

    def _is_name(self, key: str) -> bool:
        return key not in self._numeric or kind_of(key) is not Kind.SENSOR

    def _cycles(self, key: str, values: list[object], changing: float) -> bool:
        devices = len(set(values))
        returns = len(values) - devices
        if returns < 2 or changing < _CHANGING:
            return False
        in_turn = changing > 0.9 and returns >= (_ROUNDS - 1) * devices
        in_turn = in_turn and values[devices:] == values[:-devices]
        if not self._is_name(key):
            return in_turn and self.has_conflicts  # or it is a machine's step number
        is_id = identity_of(key.rpartition(".")[2]) is not None or plain(key) == "unit"
        return is_id or in_turn or self.has_conflicts


def _may_name(key: str, row: _Row) -> bool:
    return (
        key not in row
        and len(key) <= _FIELDS_SEARCHED
        and kind_of(key) in (Kind.SENSOR, Kind.PERHAPS_ID)
        and clock_rank(key) is None
        and not is_passing(key)
        and not plain(key).endswith(_STATES)
    )
