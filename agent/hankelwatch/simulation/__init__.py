"""Simulated plants, and attacks on them."""

from hankelwatch.simulation.attacks import Attack
from hankelwatch.simulation.tanks import SENSORS, Tanks, record

__all__ = ["SENSORS", "Attack", "Tanks", "record"]
