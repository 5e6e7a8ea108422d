"""Guesses from the topics which sensors belong to one machine, and which machines are a fleet."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hankelwatch.discovery.census import Stream

Path = tuple[str, ...]

FLEET_FROM = 3
"""Machines that must look alike to become a template."""
_FLEET_OF_SINGLES_FROM = 20
"""Likewise for machines with one sensor. A few of those are more likely parts of one machine."""
_LIKENESS = 0.5
"""The share of sensors that alike machines have in common: slow ones may not have been heard."""
_STRANGERS = 0.25
"""A template cannot leave a machine out, so it may take in this many unlike ones for each alike."""
_PACKAGING = frozenset(
    {"data", "events", "json", "measurements", "readings", "rpc", "state", "status", "telemetry"}
    | {"binary_sensor", "emeter", "relay", "sensor", "sensors", "switch", "value", "values"}
    | {"default", "event", "up", "uplink"}
)
"""Topic levels that name neither a machine nor a sensor."""
_CHANNELS = ("emeter", "relay")


@dataclass(frozen=True)
class Group:
    """The streams of one machine, or of a fleet of them."""

    home: Path
    """The topic levels that they begin with. A fleet's differ at `member_at`."""
    streams: tuple[Stream, ...]
    member_at: int | None = None

    @property
    def members(self) -> list[str]:
        """The names of a fleet's machines."""
        at = self.member_at
        return [] if at is None else sorted({levels(each)[at] for each in self.streams})


def levels(stream: Stream) -> Path:
    return tuple(stream.topic.split("/"))


def group_streams(streams: Sequence[Stream]) -> list[Group]:
    """Put each stream in exactly one group."""
    machines: dict[Path, list[Stream]] = defaultdict(list)
    homes = [_home(stream) for stream in streams]
    known = set(homes)
    for stream, home in zip(streams, homes, strict=True):
        # A sensor may have a name like "state", which would otherwise be taken for packaging.
        parent = levels(stream)[:-1]
        machines[parent if len(parent) > len(home) and parent in known else home].append(stream)
    fleets = list(_take_fleets(machines))
    _join_singles(machines)
    groups = fleets + [Group(home, tuple(own)) for home, own in machines.items()]
    return sorted(groups, key=lambda group: group.home)


def _home(stream: Stream) -> Path:
    """Return the part of a topic that names the machine."""
    if stream.format == "sparkplug":
        return levels(stream)
    path = _without_packaging(levels(stream))
    if all(not sensor.field for sensor in stream.sensors.values()):
        return _without_packaging(path[:-1])
    return path


def _without_packaging(path: Path) -> Path:
    while len(path) > 1 and (
        path[-1].lower() in _PACKAGING or (path[-1].isdigit() and path[-2] in _CHANNELS)
    ):
        path = path[:-1]
    return path


def _looks(home: Path, streams: list[Stream]) -> frozenset[tuple[Path, str]]:
    """Return a machine's sensors, named without the machine."""
    return frozenset(
        (levels(stream)[len(home) :], sensor.field)
        for stream in streams
        for sensor in stream.sensors.values()
    )


def _take_fleets(machines: dict[Path, list[Stream]]) -> Iterator[Group]:
    """Remove from `machines` those that look alike, and whose homes differ in one level only."""
    families: dict[tuple[Path, Path], list[Path]] = defaultdict(list)
    for home in machines:
        for at in range(len(home)):
            families[home[:at], home[at + 1 :]].append(home)
    for (before, after), family in sorted(families.items(), key=lambda item: -len(item[1])):
        looks = {home: _looks(home, machines[home]) for home in family if home in machines}
        if len(looks) < FLEET_FROM:
            continue
        usual = Counter(looks.values()).most_common(1)[0][0]
        alike = {
            home for home, own in looks.items() if len(own & usual) >= _LIKENESS * len(own | usual)
        }
        if len(alike) < (_FLEET_OF_SINGLES_FROM if len(usual) == 1 else FLEET_FROM):
            continue
        tails = {levels(each)[len(home) :] for home in alike for each in machines[home]}
        strangers = {
            home
            for home in looks.keys() - alike
            if any(levels(each)[len(home) :] in tails for each in machines[home])
        }
        if len(strangers) <= _STRANGERS * len(alike):
            streams = [each for home in sorted(alike | strangers) for each in machines.pop(home)]
            yield Group((*before, "+", *after), tuple(streams), member_at=len(before))


def _join_singles(machines: dict[Path, list[Stream]]) -> None:
    """Move a lone sensor up a level, if it has company there: it has nothing to be judged by."""
    by_parent: dict[Path, list[Path]] = defaultdict(list)
    for home, own in machines.items():
        if len(home) > 1 and len(own) == len(own[0].sensors) == 1 and own[0].format != "sparkplug":
            by_parent[home[:-1]].append(home)
    for parent, singles in sorted(by_parent.items(), key=lambda item: -len(item[0])):
        singles = [home for home in singles if len(machines[home]) == 1]
        if singles and (len(singles) > 1 or parent in machines):
            moved = [stream for home in singles for stream in machines.pop(home)]
            machines.setdefault(parent, []).extend(moved)
