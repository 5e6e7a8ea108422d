"""The theory of "Data-Driven Attack Detection for Linear Systems", as the paper has it.

The paper is by Vishaal Krishnan and Fabio Pasqualetti. It assumes exact data from a linear plant;
for real sensors, use `hankelwatch_detector.fit`. Time runs down the rows of every array of outputs
or inputs, and samples count from 0.

>>> import numpy as np
>>> from hankelwatch_detector import paper
>>> plant = paper.example_plant()
>>> attack = np.zeros((250, plant.actuators))
>>> attack[249, 3] = 1
>>> outputs = plant.simulate(np.random.default_rng(0).normal(size=50), 300, attack)
>>> monitor = paper.data_driven_monitor(outputs[:200])
>>> monitor
FeatureMonitor(sensors=10, window=18, order=50)
>>> int(monitor.alarms(outputs).argmax())
250
"""

from hankelwatch_detector.paper.hankel import (
    hankel_information,
    hankel_matrix,
    heuristic_window,
    numerical_rank,
    rank_curve,
)
from hankelwatch_detector.paper.monitors import (
    FeatureMonitor,
    OnlineMonitor,
    data_driven_monitor,
    model_based_monitor,
)
from hankelwatch_detector.paper.structure import (
    excitability_index,
    minimum_horizon,
    observability_index,
    observability_matrix,
    safe_horizon,
    toeplitz_matrix,
)
from hankelwatch_detector.paper.system import System, example_plant
from hankelwatch_detector.paper.undetectable import (
    is_left_invertible,
    is_undetectable,
    undetectable_attack,
    zero_dynamics_attack,
)

__all__ = [
    "FeatureMonitor",
    "OnlineMonitor",
    "System",
    "data_driven_monitor",
    "example_plant",
    "excitability_index",
    "hankel_information",
    "hankel_matrix",
    "heuristic_window",
    "is_left_invertible",
    "is_undetectable",
    "minimum_horizon",
    "model_based_monitor",
    "numerical_rank",
    "observability_index",
    "observability_matrix",
    "rank_curve",
    "safe_horizon",
    "toeplitz_matrix",
    "undetectable_attack",
    "zero_dynamics_attack",
]
