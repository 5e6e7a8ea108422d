"""`hankelwatch replay`: publish a recording to a broker."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import orjson
import typer

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.cli.broker_options import with_broker
from hankelwatch.cli.column_choice import IgnoreOption, without_ignored
from hankelwatch.cli.output import JsonOption, print_json, print_lines, warn
from hankelwatch.cli.progress import progress_bar
from hankelwatch.cli.publishing_options import (
    PerSensorOption,
    SpeedOption,
    TopicOption,
    chosen_topic,
    parse_speed,
)
from hankelwatch.cli.table_options import DATA_HELP, reads_tables
from hankelwatch.errors import InputError
from hankelwatch.tables import Table, TableOptions, looks_like_label, open_table
from hankelwatch.text import listed, printable
from hankelwatch.units import format_duration, format_time, parse_duration

app = typer.Typer(add_completion=False)

_LONGEST_SLEEP = 60.0
"""Seconds at a time, since a very slow --speed could ask for more than the system allows."""
_FIRST_DATE = 1e9
"""September 2001. An agent may take an earlier time for a device whose clock is not set."""

_Readings = dict[str, float | None]
_Messages = Callable[[str, _Readings], list[tuple[str, bytes]]]


@app.command()
@with_broker
@reads_tables
def replay(
    data: Annotated[Path, typer.Argument(metavar="DATA", help=DATA_HELP)],
    broker: BrokerSettings,
    table_options: TableOptions,
    topic: TopicOption = None,
    per_sensor: PerSensorOption = False,
    speed: SpeedOption = "max",
    period: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="The time between rows, if the file has no times. Default: 1s."
        ),
    ] = None,
    ignore: IgnoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Publish a recording to a broker, as one JSON payload per row with its own timestamp.

    An empty cell is left out, and a bad cell is null.
    """
    from hankelwatch.bus import Publisher

    factor = parse_speed(speed)
    step = parse_duration(period) if period is not None else 1.0
    topic = chosen_topic(topic, per_sensor)
    with ExitStack() as stack:
        show = stack.enter_context(progress_bar())
        table = stack.enter_context(
            open_table(data, table_options, partial(show, f"replaying {data}"))
        )
        kept, early = without_ignored(ignore or [], table.columns, table.headings)
        messages = (_per_sensor if per_sensor else _per_row)(topic, kept, early)
        if labels := list(filter(looks_like_label, kept)):
            early.append(
                f"an agent that is learning would take {listed(labels)} for a sensor: "
                "if it is a label, pass --ignore"
            )
        if period is not None and table.timed:
            early.append(f"--period is not used, since {table.name} has its own times")
        warn(early)
        publisher = stack.enter_context(Publisher(broker))
        shift = 0.0 if table.dated else _shift(table, step, factor)
        began, first, rows = time.monotonic(), None, 0
        for instant, readings in _timed_readings(table, kept, step):
            first = instant if first is None else first
            while (early_by := began + (instant - first) / factor - time.monotonic()) > 0:
                publisher.flush()
                time.sleep(min(early_by, _LONGEST_SLEEP))
            for message in messages(format_time(instant + shift), readings) if readings else ():
                publisher.publish(*message)
            rows += 1
    seconds = time.monotonic() - began
    warn(table.warnings)
    where = f"{topic}/#" if per_sensor else topic
    if as_json:
        facts = {"rows": rows, "messages": publisher.count, "topic": where}
        print_json({**facts, "seconds": round(seconds, 3), "warnings": [*early, *table.warnings]})
    else:
        sent = f"Published {rows:,} rows as {publisher.count:,} messages on {where}"
        print_lines([f"{sent} at {broker.address}, in {format_duration(seconds)}."])


def _per_row(topic: str, names: Sequence[str], warnings: list[str]) -> _Messages:
    from hankelwatch.decode import Decoder, DecodeSettings

    def messages(instant: str, readings: _Readings) -> list[tuple[str, bytes]]:
        return [(topic, orjson.dumps({"timestamp": instant, **readings}))]

    if "timestamp" in names:
        raise InputError("the column timestamp is not the time: pass --ignore timestamp")
    # Some names, such as "quality" and "rssi", mean something else in a payload.
    trial = messages(format_time(_FIRST_DATE), dict.fromkeys(names, 1.5))[0]
    frames = Decoder(DecodeSettings(), lambda *_: None).decode(*trial, _FIRST_DATE)
    seen = {field for frame in frames for field in frame.fields}
    if unseen := [name for name in names if name not in seen]:
        warnings.append(f"an agent will not know {listed(unseen)} by name: pass --per-sensor")
    return messages


def _per_sensor(prefix: str, names: Sequence[str], warnings: list[str]) -> _Messages:
    levels = {name: re.sub("[+#]", "_", printable(name)) for name in names}
    changed = [name for name in names if levels[name] != name]
    if len(set(levels.values())) < len(levels):
        raise InputError("without their + and #, two columns would share a topic: rename one")
    if changed:
        warnings.append(f"a topic cannot hold + or #, so _ stands for them in {listed(changed)}")
    return lambda instant, readings: [
        (
            f"{prefix}/{levels[name]}",
            orjson.dumps({"timestamp": instant, "value": value}),
        )
        for name, value in readings.items()
    ]


def _timed_readings(
    table: Table, names: Sequence[str], step: float
) -> Iterator[tuple[float, _Readings]]:
    """Yield each row's time and what it says. Rows without times are `step` seconds apart."""
    places = [table.columns.index(name) for name in names]
    count = 0
    for rows in table.blocks():
        values = rows.values[:, places]
        said = ~np.isnan(values) if rows.bad is None else ~np.isnan(values) | rows.bad[:, places]
        times = (count + np.arange(len(values))) * step if rows.times is None else rows.times
        count += len(values)
        for instant, row, flags in zip(times.tolist(), values.tolist(), said.tolist(), strict=True):
            cells = zip(names, row, flags, strict=True)
            yield instant, {n: None if math.isnan(v) else v for n, v, told in cells if told}


def _shift(table: Table, step: float, factor: float) -> float:
    """Return what dates a recording that has no dates, so that it never overtakes the clock."""
    first, last, count = math.inf, -math.inf, 0
    for rows in table.blocks():
        count += len(rows.values)
        if rows.times is not None:
            first, last = min(first, rows.times.min()), max(last, rows.times.max())
    first, length = (first, last - first) if table.timed else (0.0, (count - 1) * step)
    start = math.floor(time.time() - length * max(1 - 1 / factor, 0))
    if start < _FIRST_DATE or length > time.time() - _FIRST_DATE:
        raise InputError(
            f"the recording would last {format_duration(length)}, which is too long to be given "
            "dates: choose a shorter --period"
        )
    return start - first
