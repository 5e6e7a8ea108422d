"""Matches the sensors on the bus to the cells of a sample."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hankelwatch.pipeline.align.names import Origin, assign_names, is_selected, matches
from hankelwatch.pipeline.samples import FIRST
from hankelwatch.pipeline.settings import MAX_SENSORS, MonitorSettings
from hankelwatch.pipeline.state import Saved
from hankelwatch.spelling import respell
from hankelwatch.text import listed

MAX_UNKNOWN = 100
"""Unknown sensors that are remembered by name."""
MAX_NAME = 256
"""Characters of such a name."""
_UNNAMED = ("value", "val", "v")
"""What a recording calls its only sensor, where a payload leaves the naming to the topic."""
_MAX_ROUTED_FIELDS = 20_000
"""Bounds the cache of routes against devices that keep changing their fields."""

FrameShape = tuple[str, str, tuple[str, ...], bool]
"""A frame's device, source and fields, and whether it is held."""


@dataclass(slots=True)
class Channel:
    """One cell of every sample."""

    origin: Origin | None = None
    """None until a sensor on the bus has been matched to it."""
    name: str | None = None
    """None until a model has it."""
    on_change: bool = False


class Route(NamedTuple):
    """Where the values of one shape of frame go."""

    clock: str
    cells: tuple[int, ...]
    picks: tuple[int, ...] | None
    """Which of the values go to those cells, or None for all as they come."""
    complaint: tuple[str, str] | None
    """A drop reason and its detail, if some values have no place."""


class Channels:
    """While `learning`, a new sensor gets a cell. Otherwise only the model's sensors have one."""

    all: Saved[list[Channel]]

    def __init__(self, settings: MonitorSettings, limited: bool = True) -> None:
        """A file is not `limited`: its empty columns are left out before sensors are counted."""
        self.all = []
        self._limited = limited
        self.unknown: dict[str, None] = {}
        self.passed_over: dict[str, None] = {}
        self.routes: dict[FrameShape, Route] = {}
        self._settings = settings
        self.learning = True
        self._by_name: dict[str, int] = {}
        self._by_origin: dict[Origin, int] = {}
        self._learned_from: dict[Origin, str] = {}
        self._routed_fields = 0

    @property
    def width(self) -> int:
        return FIRST + len(self.all)

    def open(self) -> None:
        """Start to take in new sensors."""
        self.learning = True
        self._forget_routes()

    def follow(self, sensors: Sequence[str], origins: Mapping[str, Origin]) -> list[int]:
        """Take only a model's sensors from now on, and return the cell of each."""
        named = {channel.name: index for index, channel in enumerate(self.all) if channel.name}
        self._by_name = {}
        for name in sensors:
            index = self._by_origin.get(origins[name]) if name in origins else None
            index = named.get(name) if index is None else index
            if index is None or index in self._by_name.values():
                index = len(self.all)
                self.all.append(Channel())
            self._by_name[name] = index
        for channel in self.all:
            channel.name = None
        for name, index in self._by_name.items():
            self.all[index].name = name
        self._learned_from = {origin: name for name, origin in origins.items()}
        self.learning = False
        self._forget_routes()
        return [FIRST + index for index in self._by_name.values()]

    def route(self, device: str, source: str, fields: tuple[str, ...], held: bool) -> Route:
        """Work out a shape's route, and leave it in `routes`."""
        positions: dict[int, int] = {}
        left_out: dict[str, list[str]] = {}
        origins = [Origin(device, source, field) for field in fields]
        if not self._learned_from and any(channel.origin is None for channel in self.all):
            self._respell([origin for origin in origins if self._find(origin) == "unknown_sensor"])
        for position, origin in enumerate(origins):
            found = self._find(origin)
            if isinstance(found, int):
                channel = self.all[found]
                channel.on_change = held or matches(self._names(channel), self._settings.on_change)
                positions[FIRST + found] = position
            elif found:
                name = origin.names()[found != "unknown_sensor"][:MAX_NAME]
                left_out.setdefault(found, []).append(name)
                _remember(self.unknown, name)
        self._routed_fields += len(fields) + 1
        if self._routed_fields > _MAX_ROUTED_FIELDS:
            self.routes.clear()
            self._routed_fields = 0
        cells = sorted(positions)
        picks = tuple(positions[cell] for cell in cells)
        complaint = min(left_out.items(), default=None)
        route = self.routes[device, source, fields, held] = Route(
            Origin(device, source, "").clock,
            tuple(cells),
            None if picks == tuple(range(len(fields))) else picks,
            complaint and (complaint[0], _COMPLAINTS[complaint[0]].format(listed(complaint[1]))),
        )
        return route

    def named(self) -> list[Channel]:
        """Return a copy of every channel, with the name that it would have in a new model."""
        nameless = [c.origin for c in self.all if c.origin and not c.name]
        names = iter(assign_names(nameless, self._settings, self._by_name))
        return [
            Channel(c.origin, c.name or (next(names) if c.origin else None), c.on_change)
            for c in self.all
        ]

    def unseen(self) -> list[str]:
        """Return the sensors that the settings ask for, and that have not been on the bus."""
        wanted = (*self._settings.sensors, *self._settings.inputs)
        names = [name for c in self.all if c.origin for name in self._names(c)] if wanted else []
        return [pattern for pattern in wanted if not matches(names, [pattern])]

    def cells_of(self, clocks: Collection[str]) -> list[int]:
        return [
            FIRST + index for origin, index in self._by_origin.items() if origin.clock in clocks
        ]

    def restored(self) -> None:
        self._by_origin = {c.origin: index for index, c in enumerate(self.all) if c.origin}

    def _names(self, channel: Channel) -> list[str]:
        aliases = channel.origin.aliases(self._settings) if channel.origin else []
        return [channel.name, *aliases] if channel.name else aliases

    def _find(self, origin: Origin) -> int | str | None:
        """Return a sensor's channel, or why it has none: None if the user left it out."""
        aliases = origin.aliases(self._settings)
        index = self._by_origin.get(origin)
        name = self.all[index].name if index is not None else self._learned_from.get(origin)
        if not is_selected([name, *aliases] if name else aliases, self._settings):
            _remember(self.passed_over, origin.names()[0][:MAX_NAME])
            return None
        if index is not None and (name or self.learning):
            return index
        name = name or next((alias for alias in aliases if alias in self._by_name), None)
        if name is None and not origin.field and len(self._by_name) == 1:
            name = next((name for name in self._by_name if name.lower() in _UNNAMED), None)
        if name is not None:
            rival = self.all[self._by_name[name]].origin
            if rival is None or self._claim(origin, name) < self._claim(rival, name):
                return self._bind(origin, self._by_name[name])
        if not self.learning:
            return "unknown_sensor" if name is None else "ambiguous_sensor"
        if self._limited and len(self.all) - len(self._by_name) >= MAX_SENSORS:
            return "too_many_sensors"
        self.all.append(Channel())
        return self._bind(origin, len(self.all) - 1)

    def _respell(self, strangers: list[Origin]) -> None:
        """Give the sensors of a model from a file to those that are only spelt differently."""
        for length in (2, 3, 1) if strangers else ():
            wanted = (c.name for c in self.all if c.name and not c.origin)
            found = {o.aliases(self._settings)[-length]: o for o in strangers}
            for spelt, name in respell(found, wanted).items():
                if found[spelt] not in self._by_origin:
                    self._bind(found[spelt], self._by_name[name])

    def _claim(self, origin: Origin, name: str) -> float:
        """Rank how well a sensor on the bus fits a name in the model. Lower is better."""
        if self._learned_from.get(origin) == name:
            return -float("inf")
        aliases = origin.aliases(self._settings)
        return aliases.index(name) - len(aliases) if name in aliases else 0

    def _bind(self, origin: Origin, index: int) -> int:
        ousted = self.all[index].origin
        if ousted is not None:
            del self._by_origin[ousted]
            self.routes.clear()
        if origin in self._by_origin:
            self.all[self._by_origin[origin]].origin = None
        self.all[index].origin = origin
        self._by_origin[origin] = index
        return index

    def _forget_routes(self) -> None:
        self.routes.clear()
        self.unknown.clear()


_COMPLAINTS = {
    "unknown_sensor": "the model does not know {}: relearn to take it in, or exclude it",
    "ambiguous_sensor": "{} has the name of another topic's sensor: rename or exclude it",
    "too_many_sensors": f"no room for {{}}: a monitor takes {MAX_SENSORS} sensors, so split it",
}


def _remember(names: dict[str, None], name: str) -> None:
    if len(names) < MAX_UNKNOWN:
        names[name] = None
