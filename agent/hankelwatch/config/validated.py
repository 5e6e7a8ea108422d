"""A config once it has been validated."""

from dataclasses import dataclass, field
from pathlib import Path

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.config.shard import Shard
from hankelwatch.decode import DecodeSettings
from hankelwatch.pipeline.settings import MonitorSettings

MAX_MONITORS = 1000
"""Monitors per agent, fleets included: the most that one fast core might serve at 1 Hz."""

MEMBER_SEPARATOR = "."
"""Joins a fleet's name to a member's. No configured name holds it, so names cannot collide."""


@dataclass(frozen=True)
class MonitorSpec:
    """One `[monitors.NAME]` table: a monitor, or the template of a fleet."""

    name: str
    topics: tuple[str, ...]
    settings: MonitorSettings
    decode: DecodeSettings
    model: Path | None = None
    max_monitors: int | None = None
    """The cap on a fleet's members. None for a single monitor."""

    @property
    def is_fleet(self) -> bool:
        return self.max_monitors is not None

    def member(self, captured: str) -> str:
        """Return the name of the fleet's monitor for one value of the captured topic level."""
        return f"{self.name}{MEMBER_SEPARATOR}{captured}"


@dataclass(frozen=True)
class RecordingSettings:
    """The bounds on the samples that are kept on disk."""

    max_age: float = 14 * 86400.0
    """In seconds."""
    max_size: int = 2_000_000_000
    """In bytes, for all of an agent's monitors together."""


@dataclass(frozen=True)
class ConsoleSettings:
    token: str | None = field(default=None, repr=False)
    """What an action must prove. Without one the console is read-only."""
    url: str | None = None
    """The console's address as people reach it, with no slash at its end."""


@dataclass(frozen=True)
class Config:
    """Everything that an agent is told. Paths are absolute."""

    path: Path
    name: str
    """The agent's name in topics, with its shard where there are several."""
    prefix: str
    state_dir: Path
    shard: Shard
    broker: BrokerSettings
    listen: tuple[str, int] | None
    max_metric_sensors: int
    log_level: str
    log_format: str
    monitors: tuple[MonitorSpec, ...]
    warnings: tuple[str, ...] = ()
    recording: RecordingSettings = RecordingSettings()
    console: ConsoleSettings = ConsoleSettings()
    notify_urls: tuple[str, ...] = field(default=(), repr=False)
    """Secrets: never show them."""

    @property
    def own_monitors(self) -> list[MonitorSpec]:
        """Those that concern this shard. Any shard may get members of a fleet."""
        return [spec for spec in self.monitors if spec.is_fleet or self.shard.owns(spec.name)]
