"""What a census found, as tables for people and as JSON for scripts."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hankelwatch.discovery.census import Census, Problem, Stream
from hankelwatch.discovery.proposal import ProposedMonitor
from hankelwatch.text import printable
from hankelwatch.units import format_duration

_ROWS_SHOWN = 60
_MEMBERS_SHOWN = 2
_SENSORS_SHOWN = 8
_CELL_LENGTH = 400


def as_json(census: Census, monitors: Sequence[ProposedMonitor], seconds: float) -> dict[str, Any]:
    """Return everything that was found."""
    return {
        "schema": 1,
        "seconds": round(seconds, 3),
        "messages": census.messages,
        "topics": [
            {
                "topic": stream.topic,
                "format": stream.format,
                **({"series_by": stream.series_by} if stream.series_by else {}),
                "messages": stream.messages,
                "rate": stream.messages / seconds,
                "sensors": [
                    {
                        "field": sensor.field,
                        "series": sensor.series,
                        "readings": sensor.readings,
                        "period": sensor.period,
                        "value": sensor.value,
                    }
                    for sensor in stream.sensors.values()
                ],
            }
            for stream in census.streams
        ],
        "not_read": [asdict(problem) for problem in census.problems],
        "monitors": [
            {"name": each.name, "topics": each.topics, "members": each.members} for each in monitors
        ],
    }


def show(
    census: Census, monitors: Sequence[ProposedMonitor], seconds: float, console: Console
) -> None:
    """Print the topics, what was not read, and the monitors."""
    streams = [stream for monitor in monitors for stream in _samples(monitor)]
    topic_rows = [_topic_row(stream, seconds) for stream in {s.topic: s for s in streams}.values()]
    columns = ("Topic", "Format", "Msg/s", "Every", "Sensors")
    _table(console, "Topics with readings", columns, topic_rows, len(census.streams))
    problems = _distinct_first(census.problems)
    problem_rows = [(each.topic, each.reason, str(each.count), each.example) for each in problems]
    _table(console, "Not read", ("Topic", "Reason", "Times", "Example"), problem_rows)
    monitor_rows = [_monitor_row(monitor) for monitor in monitors]
    _table(console, "Proposed monitors", ("Monitor", "Sensors", "Topics"), monitor_rows)


def _samples(monitor: ProposedMonitor) -> Sequence[Stream]:
    """Let the first few machines of a fleet stand for the rest."""
    if len(monitor.members) <= 2 * _MEMBERS_SHOWN:
        return monitor.streams
    return monitor.streams[: _MEMBERS_SHOWN * len(monitor.streams) // len(monitor.members)]


def _distinct_first(problems: list[Problem]) -> list[Problem]:
    """Keep a problem that a whole fleet has, or retained messages, from crowding out the others."""
    firsts = {(each.reason, each.example): each for each in reversed(problems)}
    return sorted(problems, key=lambda each: firsts[each.reason, each.example] is not each)


def _topic_row(stream: Stream, seconds: float) -> tuple[str, ...]:
    sensors = list(stream.sensors.values())
    shown = [
        f"{sensor.field}{'=' * bool(sensor.field)}"
        + ("missing" if sensor.value is None else f"{sensor.value:.6g}")
        for sensor in sensors[:_SENSORS_SHOWN]
    ]
    if len(sensors) > _SENSORS_SHOWN:
        shown.append(f"and {len(sensors) - _SENSORS_SHOWN} more")
    if (series := len({sensor.series for sensor in sensors})) > 1:
        shown.append(f"in {series} series")
    rate = stream.messages / seconds
    return (
        stream.topic,
        stream.format,
        f"{rate:.2g}" if rate < 10 else f"{rate:.0f}",
        format_duration(stream.period) if stream.period else "?",
        ", ".join(shown) or "unknown until its birth",
    )


def _monitor_row(monitor: ProposedMonitor) -> tuple[str, ...]:
    fleet = f" (fleet of {len(monitor.members)})" if monitor.members else ""
    return monitor.name + fleet, str(monitor.sensor_count or "?"), ", ".join(monitor.topics)


def _table(
    console: Console,
    title: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    total: int | None = None,
) -> None:
    if not rows:
        return
    table = Table(box=None, pad_edge=False)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows[:_ROWS_SHOWN]:
        table.add_row(*(Text(printable(cell, _CELL_LENGTH)) for cell in row))
    console.print(title, style="bold underline")
    console.print(table)
    if hidden := (total or len(rows)) - table.row_count:
        console.print(f"and {hidden:,} more, which --json lists", highlight=False)
    console.print()
