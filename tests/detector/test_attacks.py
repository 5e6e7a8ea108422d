"""Attacks on noisy plants are caught, named, dated and cleared, and quiet plants stay quiet."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.detection import compound
from benchmarks.detection.plants import ATTACKS, END, START, RandomPlant
from benchmarks.detection.sets import episodes
from hankelwatch_detector import Detector, fit
from hankelwatch_detector.evidence import TESTS
from hankelwatch_detector.judging.near_misses import NearMisses
from hankelwatch_detector.tuning import TUNING


@cache
def learned(width, samples=3000):
    plant = RandomPlant(width, seed=3)
    return plant, fit(plant.record(samples, 0))


@pytest.mark.parametrize("width", [8, 30])
@pytest.mark.parametrize("kind", ATTACKS)
def test_an_attack_is_caught_named_and_cleared(kind, width):
    plant, model = learned(width)
    readings, sensor = plant.attacked(kind, seed=5)
    if kind == "noise":
        # The table's noise is at the limit on these plants.
        truth = plant.record(len(readings), 5)
        readings = truth + 2 * (readings - truth)
    verdicts = Detector(model).run(readings)
    assert not verdicts.alarms[:START].any()
    assert verdicts.alarms[START:END].mean() > 0.5
    # A plant takes time to settle.
    assert not verdicts.alarms[END + (180 if kind == "actuator" else 80) :].any()
    if sensor is not None:
        # Among few sensors, a small lie in one can at first fit a neighbour just as well.
        first = START + 100 if width < 10 and kind in ("bias", "ramp") else verdicts.alarms.argmax()
        assert verdicts[first].suspects[0].sensor == model.sensors[sensor]
        assert verdicts[END - 1].suspects[0].sensor == model.sensors[sensor]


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
    assert not Detector(model).run(plant.record(6000, 1)).alarms.any()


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
    readings = plant.record(10_000, 1)
    counts = [len(episodes(Detector(model, r).run(readings).alarms)) for r in (1e-5, 1e-3, 1e-2)]
    assert counts[0] <= counts[1] < counts[2] <= 100
    assert counts[1] <= 10


def test_a_slow_drift_is_allowed_but_a_ramp_that_hides_under_it_is_caught():
    plant, model = learned(8)
    readings = plant.record(20_000, 1)
    readings[:, 2] += np.linspace(0, 3, len(readings))
    detector = Detector(model)
    assert not detector.run(readings[:4000]).alarms.any()
    assert 0.1 < detector.drift < 1
    verdicts = detector.run(readings[4000:])
    assert verdicts.alarms[-3000:].all()
    assert verdicts[-1].suspects[0].sensor == "y2"
    assert detector.drift == pytest.approx(1)


@pytest.mark.parametrize("decoy", compound.DECOYS)
def test_a_second_attack_gets_its_own_episode_behind_any_decoy(decoy):
    assert list(compound.second_attacks(*learned(8), decoy, seed=1)) == [True, True]


def test_when_the_later_attack_ends_only_the_suspects_change():
    plant, model = learned(8)
    readings = plant.record(1000, 1)
    readings[100:900, 2] += 5
    readings[400:600, 5] -= 5
    verdicts = Detector(model).run(readings)
    seen = [verdicts[row] for row in (399, 400, 700)]
    assert [(v.episode, v.suspects[0].sensor) for v in seen] == [(1, "y2"), (2, "y5"), (2, "y2")]
    assert seen[1].onset == 0
    assert episodes(verdicts.alarms) == [(100, pytest.approx(908, abs=8))]
    assert verdicts.episodes.max() == 2


def test_a_sensor_that_has_long_been_blamed_can_be_attacked_again():
    plant, model = learned(8)
    readings = plant.record(1000, 1)
    readings[100:, 2] += 3
    readings[800:, 2] += 4
    assert Detector(model).run(readings).episodes[[799, 840]].tolist() == [1, 2]


def test_the_expected_reading_does_not_follow_the_lie():
    plant, model = learned(8)
    truth = plant.record(600, 1)
    readings = truth.copy()
    readings[200:, 2] += 5 + np.random.default_rng(0).normal(size=400)
    errors = Detector(model).run(readings).expected[200:, 2] - truth[200:, 2]
    assert np.abs(errors).mean() < 0.4


@pytest.mark.parametrize("disguise", compound.DISGUISES)
def test_a_disguised_replay_of_the_whole_plant_is_known_for_one(disguise):
    plant, model = learned(30)
    verdicts = Detector(model).run(compound.replayed(plant, disguise, True, seed=1))
    assert not verdicts.alarms[: compound.REPLAY_START].any()
    assert verdicts[-1].suspects[0].evidence == "replayed"


def test_the_newest_words_in_the_replay_memory_are_no_match_for_themselves():
    plant = RandomPlant(30, seed=1011)
    verdicts = Detector(fit(plant.record(3000, 0))).run(plant.record(33_333, 1)[:20_000])
    assert not verdicts.alarms.any()


@cache
def smooth():
    """Five sensors that swing slowly and have next to no noise, as a historian's do."""
    random = np.random.default_rng(0)
    swings = np.sin(np.arange(24_000)[:, None] / [410, 530, 670, 790, 950] + random.random(5) * 6)
    readings = swings + 1e-3 * random.normal(size=swings.shape).cumsum(axis=0)
    return readings[20_000:], fit(readings[:20_000])


@pytest.mark.parametrize("sensor", range(5))
@pytest.mark.parametrize("size", [-0.3, 2])
def test_a_step_in_a_smooth_sensor_is_one_alarm_for_as_long_as_it_lasts(sensor, size):
    readings, model = smooth()[0][:900].copy(), smooth()[1]
    readings[400:500, sensor] += size
    verdicts = Detector(model).run(readings)
    assert episodes(verdicts.alarms) == [(400, pytest.approx(508, abs=8))]
    assert verdicts[400].suspects[0].sensor == model.sensors[sensor]


def test_a_step_between_a_historians_points_stays_alerted_wherever_in_a_tick_it_begins():
    points = np.random.default_rng(0).normal(size=(400, 2))
    times = np.arange(9000) / 30
    readings = np.column_stack([np.interp(times, np.arange(400), column) for column in points.T])
    model = fit(readings[:8000])
    for start in range(400, 408):
        attacked = readings[8000:].copy()
        attacked[start : start + 100, 0] += 5
        alarms = Detector(model).run(attacked).alarms
        assert episodes(alarms) == [(start, pytest.approx(start + 104, abs=8))]


def test_a_level_line_between_a_historians_points_is_no_freeze_but_a_long_one_is():
    points = np.random.default_rng(0).normal(size=(260, 2))
    points[221], points[240:250, 1] = points[220], points[240, 1]
    times = np.arange(30 * 259) / 30
    readings = np.column_stack([np.interp(times, np.arange(260), column) for column in points.T])
    verdicts = Detector(fit(readings[:6000])).run(readings[6000:])
    assert not verdicts.alarms[: 30 * 40].any()
    assert verdicts[30 * 44].suspects[0].evidence == "frozen"


def test_brief_attacks_that_come_again_behind_a_decoy_each_get_an_episode():
    plant, model = learned(8)
    readings = plant.record(1200, 1)
    readings[100:, 2] += 5
    for start in (400, 650, 900):
        readings[start : start + 20, 5] += 8
    numbers = Detector(model).run(readings).episodes
    assert numbers[[399, 402, 652, 902]].tolist() == [1, 2, 3, 4]


def test_loud_noise_that_lasts_is_not_raised_again_and_again():
    plant, model = learned(8)
    readings = plant.record(2000, 1)
    readings[100:, 2] += np.random.default_rng(0).normal(0, 5, 1900)
    numbers = Detector(model).run(readings).episodes
    assert numbers[200] == numbers[-1] > 0


def spiked(shares):
    """Return which of these spikes alarm. Each is a share of the one that just does."""
    noise = np.random.default_rng(0).normal(size=(3000 + 400 * len(shares), 3))
    model, readings = fit(noise[:3000]), noise[3000:]
    readings[200::400] = 0
    probe = readings[:201].copy()
    probe[200, 0] = 100
    readings[200::400, 0] = 100 / Detector(model).run(probe).scores[200] * np.array(shares)
    return Detector(model).run(readings).alarms[200::400].tolist()


def test_near_misses_widen_a_limit_but_not_for_ever():
    assert spiked([0, 1.15]) == [False, True]
    assert spiked([0.95, 1.1, 1.25, 2.1]) == [False] * 3 + [True]
    assert spiked([0.9, *[0] * 8, 1.15])[-1]


def test_no_run_of_near_misses_more_than_doubles_a_limit_or_makes_a_sensor_blunt():
    limits = np.ones((len(TESTS), 2), np.float32) * [1, 4]
    misses = NearMisses(limits, TUNING)
    for _ in range(50):
        misses.note(np.full(limits.shape, 0.99))
        misses.end_round(np.zeros(2, bool))
    keen, dull = (dict(zip(TESTS, column, strict=True)) for column in misses.factors.T.tolist())
    assert keen == dict.fromkeys(TESTS, 2) | {"steady offset": 1, "range": 1}
    assert dull == keen | {"sudden innovation": TUNING.blunt / 4}


def test_an_alarm_widens_no_limit():
    assert spiked([1.2, 1.2, 1.2]) == [True] * 3


def test_margins_widen_one_sensors_limits():
    plant, model = learned(8)
    readings = plant.record(300, 1)
    readings[200:, 2] += 3
    wide = replace(model, margins=[100.0] * 8)
    assert Detector(model).run(readings).alarms.any()
    assert not Detector(wide).run(readings).alarms.any()
    assert wide.smallest_steps[2] == pytest.approx(100 * model.smallest_steps[2])
    assert (model.blunt, wide.blunt) == ((), model.sensors)
