"""Blocks, gaps, missing sensors and snapshots."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.detection.plants import RandomPlant
from hankelwatch_detector import DataError, Detector, fit

PLANT = RandomPlant(8, seed=3)


@cache
def learned():
    return fit(PLANT.record(3000, 0))


@pytest.fixture
def model():
    return learned()


def eventful():
    readings = PLANT.record(1300, 1)
    readings[100:130, 1] += 4
    readings[200:300, 2] = readings[199, 2]
    readings[400:430, 3] = readings[440] = readings[470:490] = np.nan
    readings[600:730] = PLANT.record(1300, 1)[300:430]
    readings[900:1100, 4] += 0.4
    return readings


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.lists(st.integers(3, 200), min_size=1, max_size=5), st.booleans())
def test_verdicts_do_not_depend_on_block_sizes_or_restores(sizes, restoring):
    model, readings = learned(), eventful()
    whole, detector, start = Detector(model).run(readings), Detector(model), 0
    assert 0.2 < whole.alarms.mean() < 0.6
    while start < len(readings):
        sizes = [*sizes[1:], sizes[0]]
        rows = slice(start, start + sizes[0])
        part = detector.run(readings[rows])
        np.testing.assert_allclose(part.scores, whole.scores[rows], rtol=1e-4)
        np.testing.assert_allclose(part.expected, whole.expected[rows], atol=1e-5)
        np.testing.assert_array_equal(part.alarms, whole.alarms[rows])
        np.testing.assert_array_equal(part.episodes, whole.episodes[rows])
        if restoring:
            snapshot, detector = detector.snapshot(), Detector(model)
            detector.restore(snapshot)
        start += len(part)


def test_single_steps_give_the_verdicts_of_a_block(model):
    readings, detector = eventful(), Detector(model)
    for sample, wanted in zip(readings, Detector(model).run(readings), strict=True):
        got = detector.step(sample)
        assert got.score == pytest.approx(wanted.score, 1e-4, nan_ok=True)
        assert (got.alarm, got.onset) == (wanted.alarm, wanted.onset)
        assert [s.sensor for s in got.suspects] == [s.sensor for s in wanted.suspects]


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_detector_goes_on_as_the_original_does(model, copied):
    readings, detector = eventful(), Detector(model, 1e-4)
    detector.run(readings[:211])
    twin = copied(detector).run(readings[211:])
    np.testing.assert_allclose(twin.scores, detector.run(readings[211:]).scores, rtol=1e-4)


@pytest.mark.parametrize("missing", [[0], [0, 1, 5], [0, 1, 3, 4, 5, 6, 7]])
def test_sensors_may_go_and_return_while_the_rest_are_judged(model, missing):
    readings = PLANT.record(3000, 1)
    readings[500:2500, missing] = np.nan
    assert not Detector(model).run(readings).alarms.any()
    readings[1500:1600, 2] += 12
    verdicts = Detector(model).run(readings)
    assert "y2" in [suspect.sensor for suspect in verdicts[1502].suspects[:2]]


def test_scattered_missing_readings_are_no_evidence(model):
    readings = PLANT.record(1500, 1)
    readings[np.random.default_rng(0).random(readings.shape) < 0.1] = np.nan
    verdicts = Detector(model).run(readings)
    assert not verdicts.alarms.any()
    assert np.isfinite(verdicts.scores).mean() > 0.99


@pytest.mark.parametrize("told", [True, False])
def test_after_a_gap_it_warms_up_quietly(model, told):
    detector = Detector(model)
    for seed in range(1, 8):
        verdicts = detector.run(PLANT.record(100, seed))
        assert np.isnan(verdicts.scores[0])
        assert np.isfinite(verdicts.scores[model.window :]).all()
        assert not verdicts.alarms.any()
        detector.restart() if told else detector.run(np.full((20, 8), np.nan))


def test_an_alarm_stands_through_a_gap(model):
    detector = Detector(model)
    detector.run(PLANT.record(100, 1) + 5 * np.eye(8)[2])
    detector.restart()
    assert detector.run(np.full((500, 8), np.nan)).alarms.all()
    assert not detector.run(PLANT.record(50, 2)).alarms[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [1e308, -1e308, 1e30])
def test_a_huge_reading_alarms_and_leaves_no_trace(model, value):
    readings = PLANT.record(300, 1)
    readings[100, 3] = value
    verdicts = Detector(model).run(readings)
    assert verdicts[100].suspects[0].sensor == "y3"
    assert np.isfinite(verdicts.scores[model.window :]).all()
    assert not verdicts.alarms[140:].any()


def test_an_empty_block_has_no_verdicts(model):
    assert Detector(model).run(np.empty((0, 8))).expected.shape == (0, 8)


@pytest.mark.parametrize("sample", [[1.0] * 7, np.zeros((2, 8)), ["a"] * 8, None])
def test_a_sample_of_the_wrong_shape_is_refused(model, sample):
    with pytest.raises(DataError):
        Detector(model).step(sample)


def test_a_snapshot_of_another_model_is_refused(model):
    other = Detector(fit(PLANT.record(300, 0)[:, :3]))
    with pytest.raises(DataError, match="not of this model"):
        Detector(model).restore(other.snapshot())
