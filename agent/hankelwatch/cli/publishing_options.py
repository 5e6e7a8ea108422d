"""Where and how fast to publish, for the commands that feed a broker."""

import math
from contextlib import suppress
from typing import Annotated

import typer

from hankelwatch.errors import InputError

_PREFIX = "plant/boiler"
_MAX_TOPIC = 1000
"""Characters: far beyond any real topic, and inside MQTT's limit with a sensor's name added."""

TopicOption = Annotated[
    str | None,
    typer.Option(
        "--topic",
        metavar="TOPIC",
        help=f"Default: {_PREFIX}/data, or with --per-sensor, {_PREFIX}.",
    ),
]
PerSensorOption = Annotated[
    bool, typer.Option("--per-sensor", help="Publish each reading alone, on TOPIC/SENSOR.")
]
SpeedOption = Annotated[
    str,
    typer.Option(metavar="FACTOR", help="Times real time, or max: as fast as the broker accepts."),
]


def parse_speed(text: str) -> float:
    """Return the multiple of real time, which is infinite for "max"."""
    with suppress(ValueError):
        factor = math.inf if text in ("max", "0") else float(text.removesuffix("x"))
        if factor > 0:
            return factor
    raise InputError(f"--speed must be a number above 0, or max: {text[:60]!r} is neither")


def chosen_topic(topic: str | None, per_sensor: bool) -> str:
    """Return the topic, or with `per_sensor` the part of it that comes before a sensor's name."""
    if topic is None:
        return _PREFIX if per_sensor else f"{_PREFIX}/data"
    if not 0 < len(topic) <= _MAX_TOPIC or not topic.isprintable() or {"+", "#"} & set(topic):
        raise InputError(
            f"--topic must be up to {_MAX_TOPIC:,} printable characters without + or #, "
            f"such as {_PREFIX}/data"
        )
    return topic.removesuffix("/") if per_sensor else topic
