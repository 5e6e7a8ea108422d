"""`hankelwatch simulate`: a plant that publishes to a broker, or writes a recording."""

import math
import signal
import sys
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.cli.broker_options import with_broker
from hankelwatch.cli.output import print_lines, written_whole
from hankelwatch.cli.publishing_options import (
    PerSensorOption,
    SpeedOption,
    TopicOption,
    chosen_topic,
    parse_speed,
)
from hankelwatch.errors import InputError
from hankelwatch.units import format_duration, parse_duration

if TYPE_CHECKING:
    from hankelwatch.simulation.clocked import Run

app = typer.Typer(add_completion=False)

_RECORDED_START = 1_704_067_200.0
"""2024-01-01: far enough back that a fast run does not overtake the clock, and always the same."""
_RECORDED_DURATION = "1h"
_ATTACK_AT = "40m"
"""Ten quiet minutes after half an hour of learning."""
_SHORTEST_PERIOD, _LONGEST_PERIOD = 0.001, 86400.0
"""Timestamps carry milliseconds, and a plant that is read less than daily is not monitored."""
_LONGEST_RUN = 100 * 365 * 86400.0
"""Keeps every timestamp within the years that readers accept."""


class PlantName(StrEnum):
    tanks = "tanks"
    paper = "paper"


class AttackName(StrEnum):
    bias = "bias"
    ramp = "ramp"
    freeze = "freeze"
    replay = "replay"
    actuator = "actuator"
    impulse = "impulse"


def _option(panel: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, **more)


@app.command()
@with_broker
def simulate(
    broker: BrokerSettings,
    plant: Annotated[
        PlantName, _option("Plant", "NAME", "tanks, or paper: the paper's noise-free plant.")
    ] = PlantName.tanks,
    seed: Annotated[int, _option("Plant", "N", "The same seed gives the same readings.")] = 0,
    period: Annotated[str, _option("Plant", "TIME", "The time between samples.")] = "1s",
    duration: Annotated[
        str | None,
        _option(
            "Plant", "TIME", f"How long to run. Default: for ever; {_RECORDED_DURATION} with --csv."
        ),
    ] = None,
    attack: Annotated[
        AttackName | None,
        _option(
            "Attack",
            "KIND",
            "bias, ramp, freeze, replay or actuator; impulse for the paper's plant.",
        ),
    ] = None,
    sensor: Annotated[
        str | None, _option("Attack", "NAME", "The sensor that lies. Default: tank1_level.")
    ] = None,
    size: Annotated[
        float | None, _option("Attack", "NUMBER", "In the sensor's units. Default: a small one.")
    ] = None,
    attack_at: Annotated[
        str | None, _option("Attack", "TIME", f"How long after the start. Default: {_ATTACK_AT}.")
    ] = None,
    attack_for: Annotated[str, _option("Attack", "TIME", "How long it lasts.")] = "2m",
    send: Annotated[
        bool,
        typer.Option(
            "--send",
            help="Start the attack now, in a simulator that is already running.",
            rich_help_panel="Attack",
        ),
    ] = False,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a recording instead; - is standard output."),
    ] = None,
    topic: TopicOption = None,
    per_sensor: PerSensorOption = False,
    speed: SpeedOption = "1",
) -> None:
    """Run a simulated plant, and attack it if you like.

    The plant is two coupled tanks under PI control, with eight noisy sensors.
    Each TIME is in the plant's own time, such as 90s or 2h.
    """
    from hankelwatch.simulation import publishing, remote
    from hankelwatch.simulation.clocked import Order

    destination = chosen_topic(topic, per_sensor)
    order = None
    if attack:
        order = Order(attack.value, _seconds("--attack-for", attack_for), sensor, size)
    elif send or sensor is not None or size is not None or attack_at is not None:
        raise InputError("say which attack to make, as in --attack bias")
    if order and send:
        if csv or attack_at:
            raise InputError(
                "--send attacks a running simulator now: leave out --csv and --attack-at"
            )
        print(f"started: {remote.send(broker, order, topic and destination)}")
        return

    factor = parse_speed(speed)
    live = factor == 1 and not csv
    run = _run(plant, seed, _seconds("--period", period), live)
    duration = duration or (_RECORDED_DURATION if csv else None)
    seconds = _seconds("--duration", duration) if duration else _LONGEST_RUN
    samples = max(1, round(seconds / run.period))
    if order:
        after = _seconds("--attack-at", attack_at or _ATTACK_AT)
        if round(after / run.period) >= samples:
            raise InputError(
                f"the attack would begin after {format_duration(after)}, when the run is over: "
                "give an earlier --attack-at or a longer --duration"
            )
        _say(run.attack(order, after))
    if csv:
        with written_whole(csv) as file:
            file.writelines(run.csv_lines(samples))
        _say(f"wrote {samples:,} samples of {len(run.plant.sensors)} sensors")
        return
    # As a container's first process it would otherwise ignore the request to stop.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        pace = None if live else factor
        publishing.publish(
            run, broker, destination, per_sensor=per_sensor, samples=samples, speed=pace, say=_say
        )
    _say(f"stopped after {run.plant.samples:,} samples")


def _run(plant: PlantName, seed: int, period: float, live: bool) -> "Run":
    from hankelwatch.simulation.clocked import Run
    from hankelwatch.simulation.paper import PaperPlant
    from hankelwatch.simulation.tanks import Tanks

    if seed < 0:
        raise InputError("--seed must be 0 or more")
    whole = math.isclose(period * 1000, round(period * 1000))
    if not (whole and _SHORTEST_PERIOD <= period <= _LONGEST_PERIOD):
        raise InputError("--period must be a whole number of milliseconds, from 1ms to 1d")
    process = Tanks(seed) if plant is PlantName.tanks else PaperPlant(seed)
    return Run(process, time.time() // period * period if live else _RECORDED_START, period)


def _seconds(flag: str, text: str) -> float:
    try:
        seconds = parse_duration(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from error
    if seconds > _LONGEST_RUN:
        raise InputError(f"{flag} can be at most 100 years")
    return seconds


def _say(line: str) -> None:
    print_lines([line], sys.stderr)
