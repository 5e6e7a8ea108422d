"""Validates a config, and builds the settings of each part from it."""

import math
import re
import socket
from dataclasses import fields
from hashlib import sha256
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hankelwatch.bus.broker_settings import BrokerSettings, read_password
from hankelwatch.config.problems import Problems, did_you_mean
from hankelwatch.config.schema import BrokerTable, ConfigTable, ConsoleTable, Document, MonitorTable
from hankelwatch.config.shard import Shard
from hankelwatch.config.sources import apply_environment, misspelt_variables, read_file
from hankelwatch.config.validated import Config, ConsoleSettings, MonitorSpec, RecordingSettings
from hankelwatch.decode import FORMATS, DecodeSettings
from hankelwatch.errors import InputError
from hankelwatch.pipeline.settings import MAX_SENSORS, MonitorSettings
from hankelwatch.topics import TopicFilter

DEFAULT_FLEET_SIZE = 250
"""Members of a fleet unless `max_monitors` says otherwise, which bounds a flood's cost."""


def load_config(path: Path, shard: Shard | None = None) -> Config:
    """Read a config, with the environment on top. Raises InputError naming every bad key."""
    document, problems = _validate(path)
    shard = shard or document.shard
    name = shard.qualify(document.name or re.sub(r"[^\w.-]", "-", socket.gethostname())[:64])
    if document.broker.client_id:
        client_id = shard.qualify(document.broker.client_id)
    else:
        # The same at each start, different for two agents on one machine, and of the 23 letters
        # and digits that every broker must accept.
        seed = f"{name} {document.state_dir.resolve()}".encode(errors="replace")
        client_id = f"hankelwatch{sha256(seed).hexdigest()[:12]}"
    broker = _broker(document.broker, client_id, problems)
    if not document.monitors:
        problems.add(
            ("monitors",),
            'there are none; add [monitors.boiler] with a line topics = ["plant/boiler/#"]',
        )
    monitors = tuple(_monitor(*item, document, problems) for item in document.monitors.items())
    console = _console(document.console, problems)
    problems.settle()
    return Config(
        path=path.absolute(),
        name=name,
        prefix=document.prefix,
        state_dir=document.state_dir,
        shard=shard,
        broker=broker,
        listen=document.metrics.listen,
        max_metric_sensors=document.metrics.max_sensors,
        log_level=document.log.level,
        log_format=document.log.format,
        monitors=monitors,
        warnings=tuple(misspelt_variables()),
        recording=RecordingSettings(**_chosen(document.recording, RecordingSettings)),
        console=console,
        notify_urls=tuple(url.get_secret_value().strip() for url in document.notify.urls),
    )


def load_broker_settings(path: Path) -> BrokerSettings:
    """Read only a config's `[broker]`, for a command that must not take the agent's session."""
    document, problems = _validate(path, only="broker")
    table = document.broker.model_copy(update={"persistent": False})
    broker = _broker(table, table.client_id or "", problems)
    problems.settle()
    return broker


def load_state_dir(path: Path) -> Path:
    """Read only a config's `state_dir`, which finds the agent even if the rest has gone wrong."""
    return _validate(path, only="state_dir")[0].state_dir


def _validate(path: Path, only: str | None = None) -> tuple[Document, Problems]:
    content = read_file(path)
    problems = Problems(path, apply_environment(content))
    if only:
        content = {key: value for key, value in content.items() if key == only}
    try:
        document = Document.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems.add_invalid(error)
        document = Document()
    problems.settle()
    return document, problems


def _chosen(table: ConfigTable, target: type[Any]) -> dict[str, Any]:
    """Return the keys of a table that are set and that are fields of a dataclass."""
    values = {field.name: getattr(table, field.name) for field in fields(target)}
    return {key: value for key, value in values.items() if value is not None}


def _broker(table: BrokerTable, client_id: str, problems: Problems) -> BrokerSettings:
    chosen = _chosen(table, BrokerSettings)
    chosen["client_id"] = client_id
    for key in ("keepalive", "session_expiry"):
        if key in chosen:
            chosen[key] = math.ceil(chosen[key])
    if table.password is not None:
        chosen["password"] = table.password.get_secret_value()
        if table.password_file:
            problems.add(("broker", "password"), "password_file is set too; keep one of them")
    elif table.password_file:
        with problems.at("broker", "password_file"):
            chosen["password"] = read_password(table.password_file)
    with problems.at("broker", "url"):
        BrokerSettings(table.url)
        with problems.at("broker"):
            settings = BrokerSettings(**chosen)
            settings.tls_context()
            return settings
    return BrokerSettings()


def _console(table: ConsoleTable, problems: Problems) -> ConsoleSettings:
    token = None
    if table.token_file:
        with problems.at("console", "token_file"):
            try:
                token = read_password(table.token_file).strip()
            except InputError as error:
                raise InputError(re.sub(r"(?<=the )password", "token", str(error))) from None
            if not token:
                raise InputError(f"the first line of {table.token_file} holds only spaces")
    return ConsoleSettings(token, table.url)


def _monitor(name: str, table: MonitorTable, document: Document, problems: Problems) -> MonitorSpec:
    place = ("monitors", name)
    captures = set()
    for topic in table.topics:
        with problems.at(*place, "topics"):
            captures.add(TopicFilter(topic).placeholder is not None)
        if topic.startswith((f"{document.prefix}/monitors/", f"{document.prefix}/agents/")):
            problems.add(
                (*place, "topics"), f"{topic!r} is the agent's own; change it, or the prefix"
            )
    is_fleet = True in captures
    if len(captures) > 1:
        problems.add((*place, "topics"), "in a fleet, every filter must capture a {level}")
    if table.max_monitors and captures == {False}:
        problems.add(
            (*place, "max_monitors"),
            'only a fleet has members: capture a level, as in topics = ["pumps/{id}/#"]',
        )
    if len(table.sensors or ()) > MAX_SENSORS:
        problems.add((*place, "sensors"), f"at most {MAX_SENSORS}; split the monitor in two")

    decode = _chosen(table, DecodeSettings)
    if decode.get("format", "auto") not in ("auto", *FORMATS):
        advice = did_you_mean(decode.pop("format"), dict.fromkeys(("auto", *FORMATS)))
        problems.add((*place, "format"), f"unknown format; {advice}")
    decoding = DecodeSettings()
    with problems.at(*place):
        decoding = DecodeSettings(**decode)
    return MonitorSpec(
        name=name,
        topics=tuple(dict.fromkeys(table.topics)),
        settings=MonitorSettings(**_chosen(table, MonitorSettings)),
        decode=decoding,
        model=table.model,
        max_monitors=(table.max_monitors or DEFAULT_FLEET_SIZE) if is_fleet else None,
    )
