"""What neither monitor can see: Remark 1 and Theorem 2.6."""

import numpy as np
import pytest

from hankelwatch_detector import paper
from tests.detector.paper.systems import draw, first, for_random_systems


def both_monitors(case):
    """Return the two monitors, and the safe time ν + μ, by which the second has learned."""
    safe = paper.minimum_horizon(case.system) + 1
    learned = paper.data_driven_monitor(case.outputs(safe), paper.observability_index(case.system))
    return paper.model_based_monitor(case.system), learned, safe


def attacks_on(case):
    """Yield an impulse, noise and, where there is one, a hidden attack and a spoilt copy of it."""
    yield case.rng.normal(size=(1, case.system.actuators))
    yield case.rng.normal(size=(4, case.system.actuators))
    if (hidden := paper.undetectable_attack(case.system)) is not None:
        yield 50 * hidden
        yield np.vstack([hidden, -3 * hidden])
        yield np.vstack([hidden, np.ones(case.system.actuators)])


@for_random_systems
def test_both_monitors_miss_exactly_the_attacks_in_the_kernel(case):
    modelled, learned, safe = both_monitors(case)
    for attack in attacks_on(case):
        steps = len(attack) + case.system.states + 1
        inputs = np.pad(attack, ((0, steps - len(attack)), (0, 0)))
        trace = (paper.toeplitz_matrix(case.system, steps) @ inputs.ravel()).reshape(steps, -1)
        shows = first(np.abs(trace).max(axis=1) > 1e-8)
        outputs = case.outputs(safe + steps, attack, start=safe)
        expected = None if shows is None else safe + shows
        assert first(modelled.alarms(outputs)) == expected
        assert first(learned.alarms(outputs)) == expected
        assert paper.is_undetectable(case.system, attack) == (shows is None)


@for_random_systems
def test_the_kernel_condition_holds_from_the_observability_index_on(case):
    start = paper.observability_index(case.system)
    monitor = paper.model_based_monitor(case.system)
    for attack in attacks_on(case):
        seen = monitor.alarms(case.outputs(40, attack, start)).any()
        assert paper.is_undetectable(case.system, attack) == (not seen)
        assert paper.is_undetectable(case.system, attack, start=start) == (not seen)


@for_random_systems
def test_a_finite_attack_can_hide_just_when_the_system_is_not_left_invertible(case):
    attack = paper.undetectable_attack(case.system)
    assert paper.is_left_invertible(case.system) == case.left_invertible
    assert (attack is None) == case.left_invertible
    if attack is not None:
        assert np.abs(attack).max() == 1
        np.testing.assert_allclose(case.outputs(40, attack, start=3), case.outputs(40), atol=1e-8)


@for_random_systems
def test_left_invertibility_agrees_with_the_rank_of_the_transfer_matrix_in_any_units(case):
    a, b, c, d = case.system.A, case.system.B, case.system.C, case.system.D
    if case.rng.random() < 0.5:
        b, d = np.hstack([b, 2 * b[:, :1]]), np.hstack([d, 2 * d[:, :1]])
    transfer = c @ np.linalg.solve(1.5j * np.eye(len(a)) - a, b) + d
    rows, columns = (10 ** case.rng.uniform(-7, 7, size) for size in d.shape)
    rescaled = paper.System(a, b * columns, rows[:, None] * c, rows[:, None] * d * columns)
    full_rank = np.linalg.matrix_rank(transfer, tol=1e-9) == b.shape[1]
    assert paper.is_left_invertible(rescaled) == full_rank


@for_random_systems
def test_an_early_attack_hides_just_when_it_looks_like_another_initial_state(case):
    system, monitor = case.system, paper.model_based_monitor(case.system)
    for start in range(paper.observability_index(system)):
        for attack in attacks_on(case):
            seen = monitor.alarms(case.outputs(40, attack, start)).any()
            assert paper.is_undetectable(system, attack, start=start) == (not seen)


@for_random_systems
def test_an_attack_along_the_zero_dynamics_is_missed_only_if_it_is_early(case):
    system, monitor = case.system, paper.model_based_monitor(case.system)
    steps = monitor.window + 3
    for start in range(monitor.window):
        attack = paper.zero_dynamics_attack(system, steps, start)
        if attack is not None:
            outputs = case.outputs(start + steps, attack, start)
            assert np.abs(attack).max() == 1
            assert not monitor.alarms(outputs).any()
            assert paper.is_undetectable(system, attack, start=start, ends=False)
    assert paper.zero_dynamics_attack(system, steps, start=monitor.window) is None


@pytest.mark.parametrize("zero", [0.0, 0.6, -1.1])
def test_the_zero_dynamics_attack_follows_the_zero_and_moves_the_outputs(zero):
    # (z − zero) / (z² − z + 0.5)
    system = paper.System([[0, 1], [-0.5, 1]], [[0], [1]], [[-zero, 1]])
    attack, monitor = paper.zero_dynamics_attack(system, 12), paper.model_based_monitor(system)
    np.testing.assert_allclose(attack[1:], zero * attack[:-1], atol=1e-12)
    early, late = (system.simulate([0, 0], 12, np.pad(attack, ((k, 0), (0, 0)))) for k in (0, 2))
    assert np.abs(early).max() > 0.1
    assert not monitor.alarms(early).any()
    assert first(monitor.alarms(late)) == 3
    assert not paper.is_undetectable(system, attack, ends=False)


@pytest.mark.parametrize("seed", range(12))
def test_a_system_with_feedthrough_has_zero_dynamics_just_when_it_is_square(seed):
    system = draw("feedthrough", seed).system
    square = system.sensors == system.actuators
    assert (paper.zero_dynamics_attack(system, 5) is not None) == square


def test_an_attack_that_has_not_reached_the_outputs_yet_is_not_undetectable():
    plant, impulse = paper.example_plant(actuators=[39]), [1, 0, 0, 0, 0]
    assert paper.is_undetectable(plant, impulse, ends=False)
    assert not paper.is_undetectable(plant, [*impulse, 0], ends=False)
    assert not paper.is_undetectable(plant, impulse)


def test_two_actuators_between_the_same_sensors_of_the_papers_plant_cancel_each_other():
    plant = paper.example_plant(actuators=[5, 6, 7])
    attack = paper.undetectable_attack(plant)
    assert paper.is_left_invertible(paper.example_plant())
    assert np.abs(plant.simulate(np.zeros(50), 200, attack)).max() < 1e-12


def test_an_attack_that_runs_through_the_learning_is_learned_as_normal():
    system = paper.System([[0.5]], [[1]], [[1]])
    outputs = system.simulate([1], 30, np.ones(30))
    assert paper.model_based_monitor(system).alarms(outputs).any()
    assert not paper.data_driven_monitor(outputs[:12]).alarms(outputs).any()
