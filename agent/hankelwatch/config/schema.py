"""The keys of the config file. A key left as None takes the default of the part that uses it."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from hankelwatch.config.fields import (
    AgentName,
    AnyCase,
    Budget,
    Codes,
    Condition,
    Count,
    Duration,
    FilePath,
    Listen,
    MonitorName,
    Names,
    NewNames,
    Numbers,
    Prefix,
    Secret,
    Secrets,
    ShardText,
    Size,
    WebAddress,
)
from hankelwatch.config.shard import Shard
from hankelwatch.config.validated import MAX_MONITORS


class ConfigTable(BaseModel):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)


class BrokerTable(ConfigTable):
    url: str = "mqtt://127.0.0.1:1883"
    username: str | None = None
    password: Secret | None = None
    password_file: FilePath | None = None
    protocol: Annotated[Literal["auto", "5", "3.1.1"], AnyCase] | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    alpn: Names | None = Field(default=None, max_length=10)
    client_id: str | None = Field(default=None, min_length=1, max_length=200)
    keepalive: Duration | None = None
    persistent: bool = True
    session_expiry: Duration | None = None
    qos: Count | None = Field(default=None, ge=0, le=1)


class MetricsTable(ConfigTable):
    listen: Listen = ("127.0.0.1", 9464)
    max_sensors: Count = Field(default=2000, ge=0, le=100_000)


class LogTable(ConfigTable):
    level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = "info"
    format: Annotated[Literal["text", "json"], AnyCase] = "text"


class RecordingTable(ConfigTable):
    max_age: Duration | None = None
    max_size: Size | None = None


class ConsoleTable(ConfigTable):
    token_file: FilePath | None = None
    url: WebAddress | None = None


class NotifyTable(ConfigTable):
    urls: Secrets = Field(default=(), max_length=20)


class MonitorTable(ConfigTable):
    topics: Names = Field(min_length=1, max_length=1000)
    model: FilePath | None = None
    max_monitors: Count | None = Field(default=None, ge=1, le=MAX_MONITORS)

    period: Duration | None = None
    learn: Duration | None = None
    commissioning: Duration | None = None
    sensors: Names | None = None
    exclude: Names | None = None
    rename: NewNames | None = None
    inputs: Names | None = None
    on_change: Names | None = None
    stale_after: Duration | None = None
    false_alerts: Budget | None = None
    missing_values: Numbers | None = None
    angles: Names | None = None
    off_when: Condition | None = None

    format: Annotated[str, AnyCase] | None = None
    timezone: str | None = None
    value_path: str | None = None
    name_path: str | None = None
    time_path: str | None = None
    quality_path: str | None = None
    good_quality: Codes | None = None
    series_by: Names | None = None
    request_rebirth: bool | None = None


class Document(ConfigTable):
    name: AgentName | None = None
    state_dir: FilePath = Field(default="state", validate_default=True)
    prefix: Prefix = "hankelwatch"
    shard: ShardText = Shard()
    broker: BrokerTable = BrokerTable()
    metrics: MetricsTable = MetricsTable()
    log: LogTable = LogTable()
    recording: RecordingTable = RecordingTable()
    console: ConsoleTable = ConsoleTable()
    notify: NotifyTable = NotifyTable()
    monitors: dict[MonitorName, MonitorTable] = Field(default={}, max_length=MAX_MONITORS)


TABLES: dict[str, type[ConfigTable]] = {
    "": Document,
    "broker": BrokerTable,
    "metrics": MetricsTable,
    "log": LogTable,
    "recording": RecordingTable,
    "console": ConsoleTable,
    "notify": NotifyTable,
    "monitors.NAME": MonitorTable,
}
