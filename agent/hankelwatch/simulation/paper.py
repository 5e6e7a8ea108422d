"""The plant of the paper's experiment: linear, noise-free, with 50 states and 10 sensors."""

from dataclasses import replace

import numpy as np

from hankelwatch.errors import InputError
from hankelwatch.simulation.attacks import Attack
from hankelwatch_detector.paper import example_plant

_ACTUATOR = 3
"""The one that the paper attacks. It drives the state that the last sensor measures."""


class PaperPlant:
    """Starts from a random state. An impulse shows in the sample after its `start`."""

    def __init__(self, seed: int = 0) -> None:
        self._system = example_plant()
        self._state = np.random.default_rng(seed).standard_normal(self._system.states)
        self.sensors = tuple(f"y{number + 1}" for number in range(self._system.sensors))
        self.samples = 0
        self.attacks: list[Attack] = []

    def complete(self, attack: Attack) -> Attack:
        """Fill in the impulse's size, or say why the attack does not suit this plant."""
        if attack.kind != "impulse" or attack.sensor is not None:
            raise InputError(
                "the paper's plant is attacked through an actuator: use --attack impulse, "
                "without --sensor"
            )
        return replace(attack, length=1, size=1.0 if attack.size is None else attack.size)

    def step(self) -> list[float]:
        """Return the outputs at full precision, and advance by one step."""
        outputs: list[float] = (self._system.C @ self._state).tolist()
        push = sum(attack.size or 0.0 for attack in self.attacks if attack.start == self.samples)
        self._state = self._system.A @ self._state + push * self._system.B[:, _ACTUATOR]
        self.samples += 1
        return outputs
