"""The two monitors: Theorems 2.1 and 2.4."""

import numpy as np

from hankelwatch_detector import paper
from tests.detector.paper.systems import for_random_systems, rotation


def assert_follows_its_dynamics(monitor, outputs):
    path, close = monitor.transform(outputs), 1e-7 * np.abs(outputs).max()
    windows = paper.hankel_matrix(outputs, monitor.window)
    np.testing.assert_allclose(path[:-1] @ monitor.dynamics.T, path[1:], atol=close)
    np.testing.assert_allclose(monitor.features @ path.T, windows, atol=close)
    np.testing.assert_allclose(monitor.predict(outputs[:-1]), outputs[-1], atol=close)
    assert not monitor.alarms(outputs).any()


@for_random_systems
def test_features_follow_the_model_based_dynamics_from_the_observability_index_on(case):
    index = paper.observability_index(case.system)
    for window in (index, index + 3):
        monitor = paper.model_based_monitor(case.system, window)
        assert_follows_its_dynamics(monitor, case.outputs(40))


@for_random_systems
def test_a_window_shorter_than_the_observability_index_gives_false_alarms(case):
    window = paper.observability_index(case.system) - 1
    if window:
        outputs = case.system.simulate(case.rng.normal(size=case.system.states), 40)
        assert paper.model_based_monitor(case.system, window).alarms(outputs).any()


@for_random_systems
def test_features_follow_the_learned_dynamics_for_ever(case):
    index, excited = paper.observability_index(case.system), paper.excitability_index(case.system)
    outputs = case.outputs(60)
    for window in (index, index + 3):
        monitor = paper.data_driven_monitor(outputs[: window + excited], window)
        assert monitor.order == case.information
        assert_follows_its_dynamics(monitor, outputs)


def test_the_monitor_needs_one_sample_more_than_the_rank_does():
    outputs = paper.example_plant().simulate(np.random.default_rng(0).normal(size=50), 120)
    assert paper.data_driven_monitor(outputs[:64], 15).alarms(outputs).any()
    assert not paper.data_driven_monitor(outputs[:65], 15).alarms(outputs).any()


@for_random_systems
def test_the_learned_dynamics_minimise_the_residual_of_any_data(case):
    noisy = case.outputs(30) + case.rng.normal(size=(30, case.system.sensors))
    monitor = paper.data_driven_monitor(noisy, window=2)
    path = monitor.transform(noisy)
    least = np.linalg.lstsq(path[:-1], path[1:], rcond=None)[0]
    np.testing.assert_allclose(monitor.dynamics, least.T, atol=1e-9)


@for_random_systems
def test_the_learned_poles_are_among_the_plants(case):
    learned = np.linalg.eigvals(paper.data_driven_monitor(case.outputs(50)).dynamics)
    distances = np.abs(learned[:, None] - np.linalg.eigvals(case.system.A))
    assert distances.min(axis=1).max() < 1e-4


@for_random_systems
def test_the_online_monitor_is_exact_from_one_sample_past_the_safe_horizon(case):
    ready = paper.safe_horizon(case.system, case.state) + 1
    outputs = case.outputs(ready + 5)
    outputs[-1, 0] += 0.5
    errors = paper.OnlineMonitor().run(outputs)
    assert errors[ready:-1].max() < 1e-7 * np.abs(outputs).max()
    assert abs(errors[-1] - 0.5) < 1e-6


def test_the_online_monitor_can_be_wrong_at_the_safe_horizon_itself():
    system = paper.System(rotation(1, 1), [[0], [1]], [[1, 0]])
    errors = paper.OnlineMonitor().run(system.simulate([1, 1], 6))
    assert paper.safe_horizon(system) == 3
    assert errors[3] > 0.1
    assert errors[4:].max() < 1e-12


def test_only_the_model_knows_the_modes_that_the_data_never_showed():
    system = paper.System(np.diag([0.9, -0.8]), np.ones((2, 1)), np.ones((1, 2)))
    learned = paper.data_driven_monitor(system.simulate([1, 0], 12))
    richer = system.simulate([1, 1], 12)
    assert learned.alarms(richer).any()
    assert not paper.model_based_monitor(system).alarms(richer).any()


def test_a_plant_at_rest_teaches_a_monitor_that_any_movement_is_an_attack():
    monitor = paper.data_driven_monitor(np.zeros((9, 2)), window=1)
    assert monitor.order == 0
    assert monitor.alarms([[0, 0], [0, 0], [0, 1e-9]]).tolist() == [False, False, True]
