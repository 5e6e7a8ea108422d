"""The Hankel matrix, the indices and the horizons: Proposition 2.2, Theorems 2.3 and 2.5."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hankelwatch_detector import paper
from tests.detector.paper.systems import for_random_systems


def rank(outputs, window):
    return paper.numerical_rank(paper.hankel_matrix(outputs, window))


def krylov(system, state, count):
    return np.column_stack([np.linalg.matrix_power(system.A, k) @ state for k in range(count)])


@for_random_systems
def test_outputs_are_the_state_and_the_inputs_through_two_matrices(case):
    attack = case.rng.normal(size=(7, case.system.actuators))
    free = paper.observability_matrix(case.system, 7) @ case.state
    forced = paper.toeplitz_matrix(case.system, 7) @ attack.ravel()
    np.testing.assert_allclose(case.outputs(7, attack).ravel(), free + forced, atol=1e-10)


@for_random_systems
def test_the_hankel_matrix_is_observability_times_excitation(case):
    product = paper.observability_matrix(case.system, 4) @ krylov(case.system, case.state, 9)
    np.testing.assert_allclose(paper.hankel_matrix(case.outputs(12), 4), product, atol=1e-10)


@for_random_systems
def test_the_indices_are_where_the_ranks_stop_growing(case):
    system, counts = case.system, range(1, case.system.states + 2)

    def where_it_stops(matrix_of):
        return 1 + np.argmax([paper.numerical_rank(matrix_of(count)) for count in counts])

    def powers(count):
        return [np.linalg.matrix_power(system.A, k).ravel() for k in range(count)]

    observed = where_it_stops(lambda count: paper.observability_matrix(system, count))
    excited = where_it_stops(lambda count: krylov(system, case.state, count))
    assert paper.observability_index(system) == observed
    assert paper.excitability_index(system, case.state) == excited
    assert paper.excitability_index(system) == where_it_stops(powers)


@for_random_systems
def test_information_counts_the_modes_both_excited_and_seen(case):
    assert paper.hankel_information(case.outputs(40)) == case.information


@for_random_systems
def test_rank_is_bounded_by_the_smallest_invariant_subspace_of_the_state(case):
    outputs, dimension = case.outputs(24), paper.excitability_index(case.system, case.state)
    assert max(rank(outputs, window) for window in range(1, 25)) <= dimension


def test_that_subspace_need_not_lie_at_right_angles_to_the_unobservable_one():
    # The seen state drives the unseen one, so the set that the paper minimises over is empty.
    system, state = paper.System([[0.9, 0], [1, 0.5]], [[1], [0]], [[1, 0]]), [1, 0]
    assert paper.excitability_index(system, state) == 2
    assert paper.numerical_rank(paper.observability_matrix(system, 5)) == 1
    assert paper.hankel_information(system.simulate(state, 10)) == 1


@for_random_systems
def test_information_is_bounded_by_both_indices(case):
    by_rows = paper.observability_index(case.system) * case.system.sensors
    by_columns = paper.excitability_index(case.system)
    assert paper.hankel_information(case.outputs(40)) <= min(by_rows, by_columns)


@for_random_systems
def test_the_minimum_horizon_reaches_the_information(case):
    window = paper.observability_index(case.system)
    for state in (None, case.state):
        horizon = paper.minimum_horizon(case.system, state)
        assert rank(case.outputs(horizon), window) == case.information
        assert rank(case.outputs(horizon + 5), window) == case.information


def test_one_sample_fewer_than_the_minimum_horizon_can_be_too_few():
    plant = paper.example_plant()
    outputs = plant.simulate(np.random.default_rng(0).normal(size=50), 64)
    assert paper.minimum_horizon(plant) == 64
    assert paper.hankel_information(outputs) == 50
    assert paper.hankel_information(outputs[:-1]) == 49


@for_random_systems
def test_the_heuristic_reaches_the_information_by_the_safe_horizon(case):
    horizon = paper.safe_horizon(case.system, case.state)
    ranks = paper.rank_curve(case.outputs(horizon + 6))
    assert horizon <= paper.safe_horizon(case.system)
    assert (np.diff(ranks) >= 0).all()
    assert (ranks[horizon:] == case.information).all()


def test_the_safe_horizon_is_sufficient_but_not_necessary():
    system = paper.System(np.diag([0.9, 0.5, -0.7]), np.ones((3, 1)), np.ones((1, 3)))
    assert paper.safe_horizon(system) == 5
    assert paper.rank_curve(system.simulate([1, 0, 0], 8)).argmax() == 1


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 500))
def test_the_heuristic_window_is_the_longest_that_leaves_as_many_columns_as_rows(samples, sensors):
    window = paper.heuristic_window(samples, sensors)
    assert samples - window + 1 >= sensors * window
    assert samples - (window + 1) + 1 < sensors * (window + 1)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32 - 1), st.integers(1, 14), st.integers(1, 3))
def test_information_is_the_largest_rank_over_all_windows_for_any_data(seed, samples, sensors):
    outputs = np.random.default_rng(seed).choice([0, 0, 0, 1], size=(samples, sensors))
    ranks = [rank(outputs, window) for window in range(1, samples + 1)]
    assert paper.hankel_information(outputs) == max(ranks)
