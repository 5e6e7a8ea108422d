"""The examples in the documentation run, and bad arguments are named."""

import doctest
import pkgutil
from importlib import import_module

import numpy as np
import pytest

from hankelwatch_detector import DataError, TooLittleDataError, paper

MODULES = [module.name for module in pkgutil.iter_modules(paper.__path__, f"{paper.__name__}.")]
CART = paper.System([[1, 1], [0, 1]], [[0], [1]], [[1, 0]])
MONITOR = paper.model_based_monitor(CART)


@pytest.mark.parametrize("name", [paper.__name__, *MODULES, "hankelwatch_detector.readiness"])
def test_the_docstrings_examples_run(name):
    assert doctest.testmod(import_module(name)).failed == 0


def test_every_public_function_has_an_example():
    lacking = [name for name in paper.__all__ if ">>>" not in getattr(paper, name).__doc__]
    assert lacking == ["FeatureMonitor"]  # Its methods have them.


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.System([[1, 0]], [[1]], [[1]]), r"A must have shape \(1, 1\)"),
        (lambda: paper.System(np.eye(2), [[1]], [[1, 0]]), r"B must have shape \(2, 1\)"),
        (lambda: paper.System([[1]], [[1]], [[1, 0]]), r"C must have shape \(1, 1\)"),
        (lambda: paper.System([[1]], [[1]], [[1]], [[1, 2]]), r"D must have shape \(1, 1\)"),
        (lambda: paper.System([[1]], [1], [[1]]), "B must be a matrix"),
        (lambda: paper.System([[1]], [[]], [[1]]), "at least one state, one actuator"),
        (lambda: paper.System([[np.nan]], [[1]], [[1]]), r"A must be finite.*\[0, 0\]"),
        (lambda: paper.System([[1j]], [[1]], [[1]]), "A must be an array of real numbers"),
        (lambda: paper.example_plant(sensors=[50]), "states are 0 to 49"),
        (lambda: paper.example_plant(actuators=[-1]), "at least 0"),
        (lambda: CART.simulate([1], 5), r"state must have shape \(2,\)"),
        (lambda: CART.simulate([1, 1], 5, [[1, 2]]), r"attack must have shape \(steps, 1\)"),
        (lambda: paper.System([[1e9]], [[1]], [[1]]).simulate([1], 99), "overflows"),
        (lambda: paper.observability_matrix(paper.System([[1e9]], [[1]], [[1]]), 99), "overflows"),
        (lambda: paper.hankel_matrix([[1, 2], [3]], 1), "outputs must be an array"),
        (lambda: paper.hankel_matrix(["a"], 1), "outputs must be an array"),
        (lambda: paper.hankel_matrix(np.ones((2, 2, 2)), 1), "one row per step"),
        (lambda: paper.hankel_matrix([1, np.inf], 1), r"outputs must be finite.*\[1\]"),
        (lambda: paper.hankel_matrix([1, 2], 0), "window must be at least 1"),
        (lambda: paper.hankel_matrix([1, 2], 1.5), "window must be a whole number"),
        (lambda: paper.numerical_rank([[1]], tolerance=2), "tolerance is relative"),
        (lambda: paper.heuristic_window(10, 0), "sensors must be at least 1"),
        (lambda: paper.excitability_index(CART, [1, 2, 3]), r"state must have shape \(2,\)"),
        (lambda: MONITOR.errors(np.ones((5, 2))), r"outputs must have shape \(steps, 1\)"),
        (lambda: MONITOR.alarms(np.ones(5), np.nan), "tolerance must be zero or more"),
        (lambda: paper.is_undetectable(CART, [1], start=-1), "start must be at least 0"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(DataError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "needed"),
    [
        (lambda: paper.hankel_matrix([1, 2], 3), 3),
        (lambda: paper.hankel_information([]), 1),
        (lambda: paper.data_driven_monitor(np.ones((4, 4))), 5),
        (lambda: paper.data_driven_monitor(np.ones(6), window=6), 7),
        (lambda: MONITOR.predict([1]), 2),
    ],
)
def test_too_little_data_says_how_much_is_needed(call, needed):
    with pytest.raises(TooLittleDataError, match=str(needed)) as caught:
        call()
    assert caught.value.needed == needed


def test_a_refused_sample_leaves_the_online_monitor_as_it_was():
    outputs = CART.simulate([1, 2], 9)
    monitor = paper.OnlineMonitor()
    errors = list(monitor.run(outputs[:5]))
    for bad in ([1, 2], [np.nan]):
        with pytest.raises(DataError, match="sample must"):
            monitor.step(bad)
    errors += list(monitor.run(outputs[5:]))
    np.testing.assert_array_equal(errors, paper.OnlineMonitor().run(outputs))


def test_a_system_keeps_its_own_copy_of_the_matrices():
    dynamics = np.eye(1)
    system = paper.System(dynamics, [[1]], [[1]])
    dynamics[0, 0] = 5
    assert system.A[0, 0] == 1
