"""A drill reports what the detector really does under attack."""

import numpy as np
import pytest

from hankelwatch_detector import DataError, Detector, TooLittleDataError, fit
from hankelwatch_detector.audit import run_drill
from hankelwatch_detector.audit.rig import Rig
from tests.detector.audit.plants import WIRED, wired


@pytest.fixture(scope="module")
def model():
    return fit(wired(1500, 0), WIRED)


@pytest.fixture(scope="module")
def drill(model):
    return run_drill(model, wired(600, 1), ["a2", "lone", "still"], horizon=60)


def ladder(drill, sensor, kind):
    return [each for each in drill.exercises if (each.sensor, each.kind) == (sensor, kind)]


@pytest.mark.parametrize("kind", ["bias", "ramp", "scaling", "freeze", "replay"])
def test_the_largest_attack_on_a_vouched_sensor_is_caught_and_named(drill, kind):
    small, *_, medium, large = ladder(drill, "a2", kind)
    assert small.size < medium.size < large.size
    assert small.caught <= medium.caught <= large.caught == large.trials == 3
    assert large.named >= 2
    assert 1 <= large.delay <= 60


def test_sizes_are_in_the_sensors_own_units(drill):
    deviation = wired(600, 1)[:, 1].std()
    assert [each.size / deviation for each in ladder(drill, "a2", "bias")] == pytest.approx(
        [0.1, 0.5, 2, 8]
    )
    assert [each.size for each in ladder(drill, "a2", "freeze")] == [6, 18, 60]


def test_a_small_bias_on_a_lone_sensor_is_reported_as_missed(drill):
    small = ladder(drill, "lone", "bias")[0]
    assert (small.trials, small.caught, small.named, small.delay) == (3, 0, 0, None)


def test_an_attack_that_changes_nothing_is_no_trial(drill):
    assert [each.trials for each in ladder(drill, "still", "freeze")] == [0, 0, 0]
    assert ladder(drill, "still", "bias")[0].caught == 3


def test_a_trial_gives_what_a_whole_run_of_the_attacked_recording_gives(model):
    samples = wired(400, 1)
    rig = Rig(model, [samples], horizon=60)
    for stretch in rig.stretches[::5]:
        start = int((samples == stretch.samples[0]).all(axis=1).argmax())
        attacked = samples.copy()
        attacked[start : start + 60, 0] += np.linspace(0, 2, 60)
        verdicts = Detector(model).run(attacked)
        row = verdicts.alarms.argmax()
        catch = rig.attack(stretch, 0, attacked[start : start + 60, 0])
        assert catch.delay == row - start + 1
        assert catch.named == (verdicts[row].suspects[0].sensor == "a1")
    np.testing.assert_array_equal(samples, wired(400, 1))


def test_the_recordings_own_alarms_are_counted_and_earn_no_catch(model):
    samples = wired(600, 1)
    samples[250:330, 0] += 5
    drill = run_drill(model, samples, ["lone"], horizon=30, trials=12)
    assert drill.false_alerts == 1
    assert drill.alarmed == Detector(model).run(samples).alarms.sum()
    assert ladder(drill, "lone", "ramp")[0].caught == 0


def test_the_jump_between_two_recordings_is_no_false_alert():
    steps = np.arange(900)
    waves = np.column_stack([np.sin(steps / 20), np.cos(steps / 20)])
    waves += 0.005 * np.random.default_rng(0).normal(size=waves.shape)
    model, parts = fit(waves[:500], ["x", "y"]), [waves[500:650], waves[710:]]
    options = {"sensors": ["x"], "horizon": 20, "trials": 1}
    assert run_drill(model, parts, **options).false_alerts == 0
    assert run_drill(model, np.vstack(parts), **options).false_alerts == 1


def test_it_says_when_the_model_learned_from_the_recording(model, drill):
    assert not drill.seen_in_learning
    assert run_drill(model, wired(1500, 0), ["a1"], horizon=10, trials=1).seen_in_learning


def test_a_sensor_with_no_readings_is_left_out(model):
    samples = wired(200, 1)
    samples[:, 0] = np.nan
    drill = run_drill(model, samples, ["a1", "a2"], horizon=10, trials=1)
    assert {each.sensor for each in drill.exercises} == {"a2"}


@pytest.mark.parametrize(
    ("samples", "options", "error", "message"),
    [
        (wired(20, 1), {}, TooLittleDataError, "at least"),
        (np.empty((0, 10)), {}, TooLittleDataError, "at least"),
        (wired(200, 1)[:, :3], {}, DataError, "10 readings, not 3"),
        ([["a"]], {}, DataError, "array of numbers"),
        ([], {}, DataError, "no recording"),
        (wired(200, 1)[:, ::-1], {}, DataError, "no quiet stretch"),
        (wired(200, 1), {"trials": 0}, DataError, "trials must be from 1 to 12"),
        (wired(200, 1), {"horizon": 3}, DataError, "at least 10 samples"),
        (wired(200, 1), {"sensors": ["b"]}, DataError, "'b' is not among"),
    ],
)
def test_what_cannot_be_drilled_is_named(model, samples, options, error, message):
    with pytest.raises(error, match=message):
        run_drill(model, samples, **options)
