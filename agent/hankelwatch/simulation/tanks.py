"""Two coupled tanks under PI control.

    pump ─ inflow ─▶ tank 1 ─ transfer_flow ─▶ tank 2 ─ valve ─ outflow ─▶ consumer

The consumer moves the valve as its demand wanders. A PI controller sets the pump's speed to hold
the level of tank 2. Water leaves each tank by Torricelli's law, so the plant is not linear.
Levels are in cm, flows in L/s, and one step of the plant is one sample.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import default_rng  # now, since its lazy import can swallow a Ctrl-C
from numpy.typing import NDArray

from hankelwatch.errors import InputError
from hankelwatch.simulation.attacks import Attack


@dataclass(frozen=True)
class Instrument:
    """A sensor: its unit, the deviation of its noise, and the decimals that it reports."""

    unit: str
    noise: float
    decimals: int


INSTRUMENTS = {
    "pump_speed": Instrument("%", 0.25, 1),
    "pump_pressure": Instrument("kPa", 0.3, 1),
    "inflow": Instrument("L/s", 0.012, 3),
    "tank1_level": Instrument("cm", 0.25, 1),
    "transfer_flow": Instrument("L/s", 0.012, 3),
    "tank2_level": Instrument("cm", 0.15, 1),
    "valve_position": Instrument("%", 0.2, 1),
    "outflow": Instrument("L/s", 0.012, 3),
}
SENSORS = tuple(INSTRUMENTS)

USUAL_TARGET = "tank1_level"
"""It swings widely with demand, so a lie about it hides well inside its normal range."""
USUAL_SIZE = 16
"""A bias or ramp without a size, in deviations of the sensor's noise: plain, yet inside range."""
USUAL_INJECTION = 4.0
"""An actuator attack without a size, in percent of the pump's full speed."""
REPLAY_LAG = 300
"""How many samples old the replayed readings are: enough for demand to have moved on."""

# The point about which the plant works.
_FLOW, _LEVEL1, _SETPOINT, _SPEED, _OPENING = 2.0, 120.0, 80.0, 60.0, 50.0
# The rig.
_LITRES_PER_CM = 0.2
_TANK_HEIGHT = 200.0
_PUMP_LAG = 3.0  # steps
_PIPE_LOSS = 10.0  # kPa at a flow of 1 L/s
_KPA_PER_CM = 0.0981
# The controller, in percent of speed per cm, and per cm and step.
_PROPORTIONAL, _INTEGRAL = 1.5, 0.025
# Demand is a working cycle, so that a short recording covers its range, plus irregular swings
# from a damped oscillator that noise drives. It is squeezed to stay within the valve's swing.
_CYCLE_PACE = 2 * math.pi / 470  # radians per step
_DEMAND_PACE = 2 * math.pi / 200  # radians per step
_DEMAND_DAMPING = 0.3
_DEMAND_DRIVE = math.sqrt(4 * _DEMAND_DAMPING * _DEMAND_PACE**3)  # for a deviation of 1
_VALVE_SWING = 8.0  # percent
# Process noise: turbulence in each pipe, in L/s.
_TURBULENCE = 0.006
# Steps before the first sample, so that a recording starts in ordinary operation.
_RUN_IN = 2 * REPLAY_LAG


class Tanks:
    """The plant. The same seed gives the same demand and the same noise, attacked or not."""

    sensors: tuple[str, ...] = SENSORS

    def __init__(self, seed: int = 0) -> None:
        self._random = default_rng(seed)
        self._trend = self._demand = 0.0
        self._level1, self._level2 = _LEVEL1, _SETPOINT
        self._command = self._speed = self._integral = _SPEED
        self.attacks: list[Attack] = []
        self._reported: list[float] = []
        self._honest: deque[list[float]] = deque(maxlen=REPLAY_LAG)
        self.samples = -_RUN_IN
        for _ in range(_RUN_IN):
            self.step()

    def complete(self, attack: Attack) -> Attack:
        """Fill in the attack's sensor and size, or say why it does not suit this plant."""
        if attack.kind == "impulse":
            raise InputError("an impulse is for the paper's plant: add --plant paper")
        if attack.kind == "actuator":
            if attack.sensor is not None:
                raise InputError("an actuator attack works on the pump: leave out --sensor")
            return replace(attack, size=USUAL_INJECTION if attack.size is None else attack.size)
        sensor = USUAL_TARGET if attack.sensor is None else attack.sensor
        if sensor not in INSTRUMENTS:
            raise InputError(f"the tanks have no sensor {sensor[:60]!r}: use {', '.join(SENSORS)}")
        if attack.kind in ("freeze", "replay"):
            if attack.size is not None:
                raise InputError(f"a {attack.kind} attack has no size: leave out --size")
            return replace(attack, sensor=sensor)
        usual = USUAL_SIZE * INSTRUMENTS[sensor].noise
        return replace(attack, sensor=sensor, size=usual if attack.size is None else attack.size)

    def step(self) -> list[float]:
        """Advance by one step, and return what the sensors report, in the order of `sensors`."""
        active = [attack for attack in self.attacks if attack.start <= self.samples < attack.end]
        injection = sum(attack.size or 0.0 for attack in active if attack.kind == "actuator")
        truth = self._flow(injection)
        noise = self._random.standard_normal(len(SENSORS)).tolist()
        honest = [
            round(value + instrument.noise * error, instrument.decimals)
            for value, error, instrument in zip(truth, noise, INSTRUMENTS.values(), strict=True)
        ]
        reported = honest.copy()
        for attack in active:
            if attack.sensor is not None:
                column = SENSORS.index(attack.sensor)
                lie = self._lie(attack, column, reported[column])
                reported[column] = round(lie, INSTRUMENTS[attack.sensor].decimals)
        # The controller is deceived too: a lie about tank 2 moves the real water.
        self._control(reported[SENSORS.index("tank2_level")])
        self._honest.append(honest)
        self._reported = reported
        self.samples += 1
        return reported.copy()

    def _flow(self, injection: float) -> tuple[float, ...]:
        """Move the water for one step, and return the true value behind each sensor."""
        whim, *eddies = self._random.standard_normal(4).tolist()
        pull = _DEMAND_PACE * (2 * _DEMAND_DAMPING * self._trend + _DEMAND_PACE * self._demand)
        self._trend += _DEMAND_DRIVE * whim - pull
        self._demand += self._trend
        cycle = math.sin(_CYCLE_PACE * self.samples)
        opening = _OPENING + _VALVE_SWING * math.tanh(0.7 * (cycle + self._demand))

        self._speed += (_clip(self._command + injection, 100.0) - self._speed) / _PUMP_LAG
        head = self._level1 - self._level2
        inflow = _FLOW * self._speed / _SPEED
        transfer = _FLOW * math.copysign(math.sqrt(abs(head) / (_LEVEL1 - _SETPOINT)), head)
        outflow = _FLOW * opening / _OPENING * math.sqrt(self._level2 / _SETPOINT)
        inflow += _TURBULENCE * eddies[0]
        transfer += _TURBULENCE * eddies[1]
        outflow += _TURBULENCE * eddies[2]
        self._level1 = _clip(self._level1 + (inflow - transfer) / _LITRES_PER_CM, _TANK_HEIGHT)
        self._level2 = _clip(self._level2 + (transfer - outflow) / _LITRES_PER_CM, _TANK_HEIGHT)

        pressure = _KPA_PER_CM * self._level1 + _PIPE_LOSS * inflow**2
        level1, level2 = self._level1, self._level2
        return self._command, pressure, inflow, level1, transfer, level2, opening, outflow

    def _lie(self, attack: Attack, column: int, reading: float) -> float:
        if attack.kind == "freeze":
            return self._reported[column]
        if attack.kind == "replay":
            return self._honest[0][column]
        grown = (self.samples - attack.start + 1) / attack.length if attack.kind == "ramp" else 1
        return reading + grown * (attack.size or 0.0)

    def _control(self, level: float) -> None:
        error = _SETPOINT - level
        self._integral = _clip(self._integral + _INTEGRAL * error, 100.0)
        self._command = _clip(self._integral + _PROPORTIONAL * error, 100.0)


def record(samples: int, seed: int = 0, attacks: Iterable[Attack] = ()) -> NDArray[np.float64]:
    """Run the tanks, and return a recording with one column for each of SENSORS.

    >>> record(600, attacks=[Attack("bias", start=400, length=100)]).shape
    (600, 8)
    """
    plant = Tanks(seed)
    plant.attacks = [plant.complete(attack) for attack in attacks]
    recording = np.empty((samples, len(SENSORS)))
    for row in recording:
        row[:] = plant.step()
    return recording


def _clip(value: float, top: float) -> float:
    return min(max(value, 0.0), top)
