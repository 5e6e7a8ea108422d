"""The config: a TOML file and environment overrides in, validated frozen values out."""

from hankelwatch.config.load import load_broker_settings, load_config, load_state_dir
from hankelwatch.config.shard import Shard, parse_shard
from hankelwatch.config.validated import (
    MAX_MONITORS,
    Config,
    ConsoleSettings,
    MonitorSpec,
    RecordingSettings,
)

__all__ = [
    "MAX_MONITORS",
    "Config",
    "ConsoleSettings",
    "MonitorSpec",
    "RecordingSettings",
    "Shard",
    "load_broker_settings",
    "load_config",
    "load_state_dir",
    "parse_shard",
]
