"""Turns groups of streams into monitors: a name, topic filters, and sensors where needed."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

from hankelwatch.discovery.census import Stream
from hankelwatch.discovery.grouping import Group, Path, group_streams, levels
from hankelwatch.pipeline.settings import MAX_SENSORS

_PART_SIZE = 100
"""Sensors in each part of a group that is too large for one monitor."""
_NAME_LENGTH = 40
_MEMBER = "{id}"
_UNWRITABLE = re.compile("[{}+#\x00-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class ProposedMonitor:
    name: str
    topics: tuple[str, ...]
    streams: tuple[Stream, ...]
    members: tuple[str, ...] = ()
    """A fleet's machines. Empty for a single monitor."""
    sensors: tuple[str, ...] = ()
    """Patterns that choose among the streams' sensors. Empty for all."""

    @property
    def series_by(self) -> tuple[str, ...]:
        """The fields that tell apart the devices on its shared topics."""
        return tuple(dict.fromkeys(key for stream in self.streams for key in stream.series_by))

    @property
    def sensor_count(self) -> int:
        """How many sensors each model will have."""
        total = sum(len(stream.sensors) for stream in self.streams)
        return len(self.sensors) or round(total / max(len(self.members), 1))


def propose(streams: Sequence[Stream]) -> list[ProposedMonitor]:
    """Return monitors that between them watch every stream."""
    tree = _Tree(streams)
    monitors: dict[str, ProposedMonitor] = {}
    for group in group_streams(streams):
        whole = ProposedMonitor("", _filters(group, tree), group.streams, tuple(group.members))
        for part in _split(whole) if whole.sensor_count > MAX_SENSORS else [whole]:
            name = next(name for name in _names(group) if name.lower() not in monitors)
            monitors[name.lower()] = replace(part, name=name)
    return list(monitors.values())


class _Tree:
    """The topics heard, level by level, to count what a filter matches without trying them all."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._children: dict[Path, set[str]] = defaultdict(set)
        self._topics = {levels(stream) for stream in streams}
        for path in self._topics:
            for at, level in enumerate(path):
                self._children[path[:at]].add(level)

    def count(self, pattern: Path) -> int:
        found: list[Path] = [()]
        for wanted in pattern:
            found = [
                (*path, level)
                for path in found
                for level in (self._children.get(path, ()) if wanted == "+" else [wanted])
            ]
        return sum(path in self._topics for path in found)


def _filters(group: Group, tree: _Tree) -> tuple[str, ...]:
    """One filter for the topics of each depth, unless that would take in another group's."""
    by_depth: dict[int, list[Path]] = defaultdict(list)
    for path in map(levels, group.streams):
        by_depth[len(path)].append(path)
    patterns: list[Path] = []
    for paths in by_depth.values():
        wide = tuple(
            column[0] if len(set(column)) == 1 and at != group.member_at else "+"
            for at, column in enumerate(zip(*paths, strict=True))
        )
        patterns += [wide] if tree.count(wide) == len(paths) else paths
    return tuple(sorted({_spell(pattern, group.member_at) for pattern in patterns}))


def _spell(pattern: Path, member_at: int | None = None) -> str:
    return "/".join(
        _MEMBER if at == member_at else "+" if _UNWRITABLE.search(level) else level
        for at, level in enumerate(pattern)
    )


def _split(whole: ProposedMonitor) -> Iterator[ProposedMonitor]:
    """Divide by field path where fields have names, and by topic where they have none."""
    names = {sensor.field for stream in whole.streams for sensor in stream.sensors.values()}
    if len(names) > _PART_SIZE:
        named = {each.field or levels(s)[-1] for s in whole.streams for each in s.sensors.values()}
        for part in _parts(sorted(named)):
            yield replace(whole, sensors=tuple(map(glob.escape, part)))
    elif whole.members:
        yield whole
    else:
        for at in range(0, len(whole.streams), _PART_SIZE):
            streams = whole.streams[at : at + _PART_SIZE]
            yield ProposedMonitor("", tuple(_spell(levels(each)) for each in streams), streams)


def _parts(names: list[str]) -> Iterator[list[str]]:
    """Cut sorted names into parts, between folders where that leaves a part at least half full."""
    part: list[str] = []
    for name in names:
        new_folder = bool(part) and _folder(name) != _folder(part[-1])
        if len(part) >= (_PART_SIZE // 2 if new_folder else _PART_SIZE):
            yield part
            part = []
        part.append(name)
    yield part


def _folder(name: str) -> str:
    return name[: max(name.rfind("."), name.rfind("/"), 0)]


def _names(group: Group) -> Iterator[str]:
    """Yield names for a group, best first."""
    path = [level for level in group.home if level not in ("+", "NDATA", "DDATA")]
    words = [word for level in path if (word := re.sub(r"[^\w-]+", "_", level).strip("_-"))]
    stems = {re.sub(r"[\W_]*\d+$", "", member) for member in group.members}
    if len(stems) == 1 and re.fullmatch(r"[\w-]{3,}", stem := stems.pop()):
        words.append(stem)
    best = (words or ["fleet" if group.members else "plant"])[-1]
    if best.isdigit():
        best = "_".join(words[-2:])
    yield best[-_NAME_LENGTH:]
    yield "_".join(words[-2:] or [best])[-_NAME_LENGTH:]
    for number in count(2):
        yield f"{best[-_NAME_LENGTH:]}_{number}"
