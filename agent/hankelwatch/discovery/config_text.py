"""Writes proposed monitors as a commented config."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.config.validated import MAX_MONITORS
from hankelwatch.decode import DecodeSettings
from hankelwatch.discovery.proposal import ProposedMonitor
from hankelwatch.pipeline.settings import MAX_SENSORS
from hankelwatch.text import printable
from hankelwatch.units import format_duration

_WIDTH = 96
_NAMES_SHOWN = 24
_FLEET_ROOM = 1.25
"""A fleet's cap leaves room for machines that were off while discovery listened."""
_ZONE_STEP = 900.0
"""Seconds. Every time zone's offset is a multiple of this."""
_ZONE_TOLERANCE = 60.0
_LARGEST_OFFSET = 14 * 3600.0
_REPORT_ON_CHANGE = ("kepware", "opcua", "shelly")


def config_text(
    monitors: Sequence[ProposedMonitor],
    broker: BrokerSettings,
    password_file: Path | None,
    decoding: DecodeSettings,
) -> str:
    """Return TOML that `hankelwatch run` accepts. It holds no password."""
    lines = [
        *_comment(
            "Written by `hankelwatch discover`. A monitor should hold sensors that affect one "
            "another, and these groups are guessed from topic names: join, split or delete them "
            "as the plant requires. Learning starts with the agent, so start it while the plant "
            "runs normally."
        ),
        "",
        'state_dir = "state"',
        "",
        *_broker(broker, password_file),
        "",
        "[metrics]",
        'listen = "127.0.0.1:9464"',
    ]
    for monitor in monitors[:MAX_MONITORS]:
        lines += ["", *_monitor(monitor, decoding)]
    if len(monitors) > MAX_MONITORS:
        left_out = f"{len(monitors) - MAX_MONITORS:,} more monitors are left out"
        lines += ["", *_comment(f"{left_out}: choose a part of the bus with --topic.")]
    return "\n".join(lines) + "\n"


def _broker(broker: BrokerSettings, password_file: Path | None) -> Iterator[str]:
    yield "[broker]"
    yield f"url = {_quoted(broker.address)}"
    if broker.query:
        yield "# The URL's query is left out, since it may be a secret: append it to `url`."
    if broker.client_id:
        yield f"client_id = {_quoted(broker.client_id)}"
    if broker.alpn:
        yield _array("alpn", broker.alpn)
    username, password = broker.credentials
    if username:
        yield f"username = {_quoted(username)}"
    if password and not password_file:
        yield '# password_file = "password.txt"  # or set HANKELWATCH_BROKER__PASSWORD'
    if broker.protocol != "auto":
        yield f"protocol = {_quoted(broker.protocol)}"
    files = {
        "password_file": password_file,
        "ca_file": broker.ca_file,
        "cert_file": broker.cert_file,
        "key_file": broker.key_file,
    }
    yield from (f"{key} = {_quoted(str(Path(at).absolute()))}" for key, at in files.items() if at)


def _monitor(monitor: ProposedMonitor, decoding: DecodeSettings) -> Iterator[str]:
    formats = sorted({stream.format for stream in monitor.streams})
    yield from _comment(_description(monitor, formats))
    yield f"[monitors.{monitor.name if monitor.name.isascii() else _quoted(monitor.name)}]"
    yield _array("topics", monitor.topics)
    if monitor.sensors:
        yield from _comment(f"These topics have too many sensors for one monitor ({MAX_SENSORS}).")
        yield _array("sensors", monitor.sensors)
    elif monitor.sensor_count > MAX_SENSORS:
        yield f'# sensors = ["name"]  # choose at most {MAX_SENSORS}'
    if monitor.members:
        if len(monitor.members) > MAX_MONITORS:
            yield from _comment(
                f"An agent runs {MAX_MONITORS:,} monitors: use several, with --shard."
            )
        cap = min(int(_FLEET_ROOM * len(monitor.members)) + 2, MAX_MONITORS)
        yield f"max_monitors = {cap}  # further machines are reported, and not watched"
    if monitor.series_by:
        yield f"{_array('series_by', monitor.series_by)}  # tells apart the devices on one topic"
    if decoding.timezone:
        yield f"timezone = {_quoted(decoding.timezone)}"
    elif offset := _zone_offset(monitor):
        yield f'# timezone = "{offset}"  # its clocks seem to show local time'
    if "sparkplug" in formats:
        setting = "request_rebirth = true  # ask for births that were missed; writes to the bus"
        yield setting if decoding.request_rebirth else f"# {setting}"
    if any(name in formats for name in _REPORT_ON_CHANGE):
        yield '# on_change = ["*"]  # if these sensors report only when they change'
    periods = [period for stream in monitor.streams if (period := stream.period)]
    if periods:
        shortest = format_duration(max(float(f"{min(periods):.2g}"), 0.001))
        yield f'# period = "{shortest}"  # by default, inferred from the data'
    yield '# learn = "24h"  # by default it judges early, and learns on while it is commissioned'


def _description(monitor: ProposedMonitor, formats: list[str]) -> str:
    names = sorted(
        {
            sensor.field or stream.topic.removesuffix("/state").rpartition("/")[2]
            for stream in monitor.streams
            for sensor in stream.sensors.values()
        }
    )
    count = monitor.sensor_count
    if not names:
        text = "Its sensors are unknown until a Sparkplug birth is heard."
    else:
        text = f"{count} sensor{'s' * (count != 1)} ({', '.join(formats)})"
        text += "." if monitor.sensors else f": {_some(names)}"
    if monitor.members:
        fleet = f"A fleet of {len(monitor.members)}, with a model each: {_some(monitor.members, 5)}"
        return f"{fleet} Each has {text}" if names else f"{fleet} {text}"
    return text


def _zone_offset(monitor: ProposedMonitor) -> str | None:
    """Return the offset of a clock that is wrong by just what a time zone would explain."""
    for stream in monitor.streams:
        offset = stream.clock_offset or 0.0
        zone = round(offset / _ZONE_STEP) * _ZONE_STEP
        if 0 < abs(zone) <= _LARGEST_OFFSET and abs(offset - zone) < _ZONE_TOLERANCE:
            hours, minutes = divmod(round(abs(zone) / 60), 60)
            return f"{'+' if zone > 0 else '-'}{hours:02}:{minutes:02}"
    return None


def _some(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return f"{', '.join(names[:most])}{rest}."


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH, break_on_hyphens=False)]


def _array(key: str, items: Iterable[str]) -> str:
    quoted = [_quoted(item) for item in items]
    line = f"{key} = [{', '.join(quoted)}]"
    if len(line) <= _WIDTH:
        return line
    return "\n".join((f"{key} = [", *(f"    {item}," for item in quoted), "]"))


def _quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'
