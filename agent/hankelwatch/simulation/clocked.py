"""A plant set against a clock: its samples get times, and its attacks are given in seconds."""

from collections.abc import Iterator
from dataclasses import dataclass

import orjson

from hankelwatch.errors import InputError
from hankelwatch.simulation.attacks import Attack, AttackKind, Plant
from hankelwatch.units import format_duration, format_time

MAX_SIZE = 1e9
"""Far beyond any sensor's range, and far from overflow."""


@dataclass(frozen=True)
class Order:
    """An attack as a person asks for it."""

    kind: AttackKind
    seconds: float
    sensor: str | None = None
    size: float | None = None

    def __post_init__(self) -> None:
        if self.size is not None and not abs(self.size) <= MAX_SIZE:
            raise InputError(f"--size must be a number from -{MAX_SIZE:g} to {MAX_SIZE:g}")


@dataclass(frozen=True)
class Sample:
    """What the sensors report at one instant."""

    time: str
    readings: dict[str, float]

    def shared_message(self, topic: str) -> tuple[str, bytes]:
        """Return the topic and the payload that carry all of the readings."""
        return topic, orjson.dumps({"time": self.time, **self.readings})

    def sensor_messages(self, topic: str) -> list[tuple[str, bytes]]:
        """Return a topic and a payload for each reading."""
        return [
            (f"{topic}/{sensor}", orjson.dumps({"time": self.time, "value": value}))
            for sensor, value in self.readings.items()
        ]


@dataclass(frozen=True)
class Run:
    """A plant whose first sample is at `start`, with the others `period` seconds apart."""

    plant: Plant
    start: float
    period: float

    @property
    def time(self) -> float:
        """The time of the next sample."""
        return self.start + self.plant.samples * self.period

    def attack(self, order: Order, after: float = 0.0) -> str:
        """Have an attack begin in `after` seconds, in place of any other, and describe it."""
        first = self.plant.samples + round(after / self.period)
        length = max(1, round(order.seconds / self.period))
        attack = self.plant.complete(Attack(order.kind, first, length, order.sensor, order.size))
        self.plant.attacks = [attack]
        words = (
            f"{attack.kind} attack",
            attack.size is not None and f"of {attack.size:+g}",
            attack.sensor and f"on {attack.sensor}",
            f"at {format_time(self.start + first * self.period)}",
            attack.length > 1 and f"for {format_duration(attack.length * self.period)}",
        )
        return " ".join(word for word in words if word)

    def sample(self) -> Sample:
        """Take the next sample."""
        time = format_time(self.time)
        return Sample(time, dict(zip(self.plant.sensors, self.plant.step(), strict=True)))

    def csv_lines(self, samples: int) -> Iterator[bytes]:
        """Yield a header, and then a line for each of the next samples."""
        yield f"time,{','.join(self.plant.sensors)}\n".encode()
        for _ in range(samples):
            sample = self.sample()
            yield f"{sample.time},{','.join(map(repr, sample.readings.values()))}\n".encode()
