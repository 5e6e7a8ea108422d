"""Attacks, and what a simulated plant must do to suffer them."""

from dataclasses import dataclass
from typing import Literal, Protocol, get_args

AttackKind = Literal["bias", "ramp", "freeze", "replay", "actuator", "impulse"]
ATTACK_KINDS: tuple[AttackKind, ...] = get_args(AttackKind)


@dataclass(frozen=True)
class Attack:
    """One attack. It covers the samples from `start` up to, but without, `start + length`."""

    kind: AttackKind
    start: int
    length: int = 120
    sensor: str | None = None
    """The sensor that is made to lie. None takes the plant's usual target."""
    size: float | None = None
    """In the units of the sensor or actuator. None takes a size that is small for it."""

    @property
    def end(self) -> int:
        """The first sample after the attack."""
        return self.start + self.length


class Plant(Protocol):
    """A process that is stepped one sample at a time."""

    sensors: tuple[str, ...]
    samples: int
    """How many samples have been taken, which is the number of the next."""
    attacks: list[Attack]
    """Each has been through `complete`. They may be changed between steps."""

    def complete(self, attack: Attack) -> Attack:
        """Fill in the attack's sensor and size. Raise InputError if it does not suit the plant."""

    def step(self) -> list[float]:
        """Advance by one step, and return what the sensors report, in the order of `sensors`."""
