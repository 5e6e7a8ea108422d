"""Noise-free data are recognised, however they were saved, and nothing else is."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from hankelwatch_detector import paper
from hankelwatch_detector.exact import fit_exact
from tests.detector.paper.systems import first, for_random_systems

STATES = np.random.default_rng(0).normal(size=(2, 50))
NOISE = np.random.default_rng(1).normal(size=(600, 10))


def flagged(predictor, samples):
    """Return the first sample whose error exceeds the tolerance, or None."""
    windows = sliding_window_view(samples[:-1], predictor.window, axis=0).swapaxes(1, 2)
    errors = np.abs(samples[predictor.window :] - predictor.predict(windows))
    row = first((errors > predictor.tolerance(windows)).any(axis=1))
    return None if row is None else row + predictor.window


def saved(samples, form):
    return np.char.mod(form, samples).astype(float)


@pytest.mark.parametrize(
    ("form", "offset", "growth"),
    [
        ("%.17g", 0, 1),
        ("%.9g", 0, 1),
        ("%.9g", 50, 1),
        ("%.12g", 1000, 1),
        ("%.6f", 0, 1),
        ("%.9g", 0, 0.97),
        ("%.17g", 5, 0.9),
        ("%.9g", 0, 1.005),
    ],
)
def test_it_stays_silent_on_any_normal_run_and_flags_a_tiny_impulse(form, offset, growth):
    ring = paper.example_plant()
    plant = paper.System(growth * ring.A, ring.B, ring.C)
    attack = np.zeros((400, 5))
    attack[399, 3] = 1e-4
    attacked = saved(plant.simulate(STATES[0], 420, attack) + offset, form)
    predictor = fit_exact(attacked[:200])
    assert flagged(predictor, attacked) == 400
    assert flagged(predictor, saved(plant.simulate(STATES[1], 300) + offset, form)) is None


@pytest.mark.parametrize("sensors", [paper.example_plant().C.argmax(axis=1), range(10), [3]])
def test_the_window_is_the_observability_index(sensors):
    plant = paper.example_plant(sensors)
    assert fit_exact(plant.simulate(STATES[0], 164)).window == paper.observability_index(plant)


def test_it_predicts_what_the_papers_monitor_predicts():
    plant = paper.example_plant()
    learned, other = plant.simulate(STATES[0], 200), plant.simulate(STATES[1], 15)
    expected = paper.data_driven_monitor(learned, 15).predict(other)
    np.testing.assert_allclose(fit_exact(learned).predict(other), expected, atol=1e-10)


@for_random_systems
def test_random_systems_are_recognised(case):
    outputs = case.outputs(130)
    outputs[120:, 0] += 1e-4 * np.abs(outputs).max()
    assert flagged(fit_exact(outputs[:100]), outputs) == 120


def test_a_model_of_full_precision_accepts_the_same_plant_cut_to_nine_digits():
    outputs = paper.example_plant().simulate(STATES[0], 300)
    assert flagged(fit_exact(outputs[:200]), saved(outputs, "%.9g")) is None


def test_holes_several_recordings_odd_units_and_a_constant_are_taken_as_they_come():
    plant, units = paper.example_plant(), 10.0 ** np.linspace(-6, 9, 10)
    runs = [np.column_stack([plant.simulate(x, 150) * units, np.full(150, 3.0)]) for x in STATES]
    whole = runs[0].copy()
    runs[0][70, 2] = runs[1][0] = np.nan
    predictor = fit_exact(runs)
    assert flagged(predictor, whole) is None
    whole[100, -1] += 1e-4
    assert flagged(predictor, whole) == 100


def glitched():
    outputs = paper.example_plant().simulate(STATES[0], 1500)
    outputs[1100, 0] += 0.01
    return outputs


@pytest.mark.parametrize(
    "recordings",
    [
        pytest.param(NOISE, id="noise"),
        pytest.param(NOISE.cumsum(axis=0).cumsum(axis=0), id="smooth noise"),
        pytest.param(np.tile(NOISE[:, :1], 10), id="duplicated sensors"),
        pytest.param(NOISE[:20].repeat(10, axis=0), id="held values"),
        pytest.param([NOISE[:60], NOISE[:60]], id="one recording twice"),
        pytest.param(NOISE[:50].reshape(-1, 500).repeat(50, 0) + NOISE[:50, :1], id="wide"),
        pytest.param(np.vstack([NOISE[:200], np.zeros((200, 10))]), id="then switched off"),
        pytest.param(np.repeat([[0.0], [1.0]], 150, axis=0), id="a switch"),
        pytest.param(np.ones((300, 3)), id="constant"),
        pytest.param(np.full((300, 3), np.nan), id="missing"),
        pytest.param(np.sin(np.arange(20))[:, None], id="too short to tell"),
        pytest.param(np.sin(np.arange(600))[:, None] + 1e-3 * NOISE, id="a little noise"),
        pytest.param(np.column_stack([np.arange(600), NOISE[:, 0]]), id="one noisy sensor"),
        pytest.param(1e200 * NOISE, id="huge"),
        pytest.param(glitched(), id="one glitch"),
        pytest.param([], id="nothing"),
    ],
)
def test_anything_else_is_refused(recordings):
    assert fit_exact(recordings) is None
