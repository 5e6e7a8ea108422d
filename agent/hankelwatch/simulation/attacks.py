"""The attacks that a simulated plant can suffer."""

from dataclasses import dataclass
from typing import Literal, get_args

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
