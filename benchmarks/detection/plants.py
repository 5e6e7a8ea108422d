"""Randomly drawn noisy linear plants, and attacks on them. Every sensor's deviation is about 1."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

START, END, LENGTH = 300, 600, 800
"""An attacked recording has this length, and the attack lasts from the start to the end."""
ATTACKS = {
    "bias": "Bias of half a deviation, or 3 × the sensor's noise if that is more",
    "large bias": "Bias of 3 deviations",
    "ramp": "Ramp to 2 deviations",
    "scaling": "Scaling by 1.5 about the mean",
    "noise": "Added noise, 3 × the sensor's own",
    "freeze": "Frozen sensor",
    "replay": "Replay of one sensor",
    "replay all": "Replay of all sensors",
    "swap": "Two sensors swapped",
    "actuator": "Actuator injection, 1.5 × the process noise",
    "coordinated": "Three sensors moved by 0.7 deviations, each kept in range",
}
_RUN_IN = 400


class RandomPlant:
    """Damped modes with time constants of 2 to 60 samples, seen through noisy, coarse sensors."""

    def __init__(self, width: int, seed: int) -> None:
        random = np.random.default_rng([seed, width])
        self.width = width
        modes = int(random.integers(1, 4)) + min(width // 4, 10)
        angles = random.random(modes) ** 2 * (random.random(modes) < 0.6)
        self._poles = (1 - 10 ** random.uniform(-1.8, -0.3, modes)) * np.exp(1j * angles)
        outputs = random.normal(size=(modes, width, 2)) @ [1, 1j]
        self._outputs = outputs / np.linalg.norm(outputs, axis=0)
        self._actuator = np.sqrt(2) * np.exp(2j * np.pi * random.random(modes))
        self.noise = 10 ** random.uniform(-1.5, -0.5) * random.uniform(0.7, 1.4, width)
        self._resolution = np.where(random.random(width) < 0.3, self.noise, 1e-6)

    def record(self, length: int, seed: int, injection: Array | None = None) -> Array:
        random = np.random.default_rng(seed)
        drive = random.normal(size=(_RUN_IN + length, len(self._poles), 2)) @ [1, 1j]
        if injection is not None:
            drive[_RUN_IN:] += injection[:, None] * self._actuator
        states, reach = drive * np.sqrt(1 - np.abs(self._poles) ** 2), 1
        while reach < 4 * _RUN_IN:
            states[reach:] += self._poles**reach * states[:-reach]
            reach *= 2
        readings = (states[_RUN_IN:] @ self._outputs).real
        readings += self.noise * random.normal(size=readings.shape)
        return np.round(readings / self._resolution) * self._resolution

    def attacked(self, kind: str, seed: int) -> tuple[Array, int | None]:
        """Return a recording, and the attacked sensor if there is just one."""
        random = np.random.default_rng([seed, 1])
        injection = np.zeros(LENGTH)
        injection[START:END] = 1.5 * (kind == "actuator")
        readings = self.record(LENGTH, seed, injection)
        lie, earlier = readings[START:END], readings[: END - START]
        chosen = random.permutation(self.width)
        sensor = int(chosen[0])
        match kind:
            case "bias":
                lie[:, sensor] += max(0.5, 3 * self.noise[sensor])
            case "large bias":
                lie[:, sensor] += 3
            case "ramp":
                lie[:, sensor] += np.linspace(0, 2, len(lie))
            case "scaling":
                lie[:, sensor] *= 1.5
            case "noise":
                lie[:, sensor] += 3 * self.noise[sensor] * random.normal(size=len(lie))
            case "freeze":
                lie[:, sensor] = earlier[-1, sensor]
            case "replay":
                lie[:, sensor] = earlier[:, sensor]
            case "replay all":
                lie[:] = earlier
            case "swap":
                lie[:, chosen[:2]] = lie[:, chosen[:2][::-1]]
            case "coordinated":
                for other in chosen[:3]:
                    lie[:, other] = np.clip(lie[:, other] + random.choice([-0.7, 0.7]), -3, 3)
        several = kind in ("replay all", "swap", "actuator", "coordinated")
        return readings, None if several else sensor
