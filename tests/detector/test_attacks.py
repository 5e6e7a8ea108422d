"""Attacks on noisy plants are caught, named, dated and cleared, and quiet plants stay quiet."""

from functools import cache

import numpy as np
import pytest

from benchmarks.detection.plants import ATTACKS, END, START, RandomPlant
from benchmarks.detection.sets import episodes
from hankelwatch_detector import Detector, fit


@cache
def learned(width, samples=3000):
    plant = RandomPlant(width, seed=3)
    return plant, fit(plant.record(samples, 0))


@pytest.mark.parametrize("width", [8, 30])
@pytest.mark.parametrize("kind", ATTACKS)
def test_an_attack_is_caught_named_and_cleared(kind, width):
    plant, model = learned(width)
    readings, sensor = plant.attacked(kind, seed=5)
    verdicts = Detector(model).run(readings)
    assert not verdicts.alarms[:START].any()
    assert verdicts.alarms[START:END].mean() > 0.5
    assert not verdicts.alarms[END + 80 :].any()
    if sensor is not None:
        # Among few sensors, a small lie in one can fit a neighbour just as well.
        named = verdicts[verdicts.alarms.argmax()].suspects[: 2 if width < 10 else 1]
        assert model.sensors[sensor] in [suspect.sensor for suspect in named]


def test_one_sensor_among_two_hundred_is_named():
    plant, model = learned(200, 1200)
    readings, sensor = plant.attacked("large bias", seed=5)
    verdicts = Detector(model).run(readings[: START + 5])
    assert START <= verdicts.alarms.argmax() <= START + 2
    assert verdicts[-1].suspects[0].sensor == model.sensors[sensor]


@pytest.mark.parametrize(("kind", "evidence"), [("freeze", "frozen"), ("replay", "replayed")])
def test_a_lone_sensor_cannot_be_frozen_or_replayed(kind, evidence):
    plant, model = learned(1)
    verdicts = Detector(model).run(plant.attacked(kind, seed=5)[0])
    assert verdicts.alarms[START + 80 : END].all()
    assert verdicts[END - 1].suspects[0].evidence == evidence


@pytest.mark.parametrize(("width", "samples"), [(1, 3000), (4, 300), (8, 3000)])
def test_a_quiet_plant_raises_no_alarm(width, samples):
    plant, model = learned(width, samples)
    assert not Detector(model).run(plant.record(10_000, 1)).alarms.any()


def test_a_lasting_bias_is_one_alarm_that_says_how_much_and_since_when():
    plant, model = learned(8)
    readings = plant.record(6000, 1)
    readings[500:5500, 2] += 2
    verdicts = Detector(model).run(readings)
    [(start, end)] = episodes(verdicts.alarms)
    assert start <= 502
    assert 5500 <= end < 5530
    late = verdicts[5000]
    assert late.onset == pytest.approx(4500, abs=2)
    assert late.suspects[0].observed - late.suspects[0].expected == pytest.approx(2, abs=0.7)


def test_a_second_attack_right_after_the_first_is_its_own_alarm():
    plant, model = learned(8)
    readings = plant.record(400, 1)
    readings[100:150, 2] += 5
    readings[190:240, 5] -= 5
    verdicts = Detector(model).run(readings)
    firsts = [verdicts[start].suspects[0].sensor for start, _ in episodes(verdicts.alarms)]
    assert firsts == ["y2", "y5"]


def test_the_learning_data_may_be_read_again_but_not_replayed_into_a_live_stream():
    plant, model = learned(8)
    learning = plant.record(3000, 0)
    assert not Detector(model).run(learning).alarms.any()
    assert not Detector(model).run(learning[1111:]).alarms.any()
    verdicts = Detector(model).run(np.vstack([plant.record(300, 1), learning[1000:1400]]))
    assert verdicts.alarms[380:].all()
    assert verdicts[-1].suspects[0].evidence == "replayed"


def test_tolerating_more_false_alerts_brings_more_but_no_more_than_that():
    plant, model = learned(8)
    readings = plant.record(30_000, 1)
    counts = [len(episodes(Detector(model, r).run(readings).alarms)) for r in (1e-5, 1e-3, 1e-2)]
    assert counts[0] < counts[1] < counts[2] <= 300
    assert counts[1] <= 30


def test_a_slow_drift_is_followed_but_a_ramp_that_hides_under_it_is_caught():
    plant, model = learned(8)
    readings = plant.record(100_000, 1)
    readings[:, 2] += np.linspace(0, 2.5, len(readings))
    detector = Detector(model)
    assert not detector.run(readings[:15_000]).alarms.any()
    assert 0.1 < detector.drift < 1
    verdicts = detector.run(readings[15_000:])
    assert verdicts.alarms[-3000:].all()
    assert verdicts[-1].suspects[0].sensor == "y2"
    assert detector.drift == pytest.approx(1)


def test_nothing_adapts_during_an_alarm():
    plant, model = learned(8)
    detector = Detector(model)
    detector.run(plant.record(2000, 1) + 3 * np.eye(8)[2])
    assert detector.drift == 0
