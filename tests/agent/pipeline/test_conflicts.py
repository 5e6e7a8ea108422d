"""Only a sensor's first reading in a step is judged, so a second one must not go unnoticed."""

import math

import numpy as np
import pytest

from hankelwatch.pipeline import Scan
from hankelwatch.readings import Rows
from hankelwatch.simulation import SENSORS
from tests.agent.pipeline.rig import (
    START,
    Bench,
    at_once,
    by_arrival,
    model,
    plant,
    separate,
    shared,
    stamped,
)

VICTIM = SENSORS.index("tank1_level")
PACES = pytest.mark.parametrize("pace", [list, at_once], ids=["live", "replayed"])


def attacked(size, since=100, until=160):
    values = plant()[:220].copy()
    values[since:until, VICTIM] += size
    return values


def shadowed(layout, true, since=0, gap=0.001, stamp=lambda m: m.frame.time):
    """A clean copy of each sample goes just ahead of the true one."""
    copies = [stamped(m, stamp(m)) for m in layout(plant()[:220])]
    truth = [
        stamped(m, None if stamp(m) is None else m.frame.time)._replace(arrival=m.arrival + gap)
        for m in layout(true)
        if m.arrival >= START + since
    ]
    return by_arrival(copies + truth)


def assert_one_conflict(alerts, by=104):
    raised, cleared = alerts
    assert (raised.kind, cleared.event) == ("attack", "cleared")
    assert [(s.sensor, s.evidence) for s in raised.suspects] == [("tank1_level", "conflict")]
    assert "tank1_level gives two readings" in raised.summary
    assert 100 <= raised.time - START <= by
    assert 160 <= cleared.time - START <= 175


@PACES
@pytest.mark.parametrize("layout", [shared, separate])
@pytest.mark.parametrize("size", [20, 0.01])
def test_a_clean_copy_ahead_of_the_true_reading_is_an_attack(layout, pace, size):
    assert_one_conflict(Bench(model()).feed(pace(shadowed(layout, attacked(size)))).alerts)


@pytest.mark.parametrize("stamp", [lambda m: m.frame.time - 0.001, lambda m: None])
def test_so_is_a_copy_with_another_timestamp_or_none(stamp):
    messages = shadowed(shared, attacked(20), since=100, gap=0.1, stamp=stamp)
    assert_one_conflict(Bench(model()).feed(messages).alerts)


def test_so_is_one_that_was_there_from_the_first_reading():
    bench = Bench(model()).feed(shadowed(shared, attacked(20, since=0, until=220)))
    assert [a.suspects[0].evidence for a in bench.monitor.standing] == ["conflict"]


def test_one_gross_conflict_is_enough():
    bench = Bench(model()).feed(shadowed(shared, attacked(20, until=101)))
    assert bench.story()[0] == ("attack", "raised", 101)
    assert bench.monitor.take_peak() >= 1


@pytest.mark.parametrize("size", [7, 1000])
def test_a_scan_finds_it_too(size):
    values = np.stack([plant()[:220], attacked(20)], axis=1).reshape(440, -1)
    times, scan = START + np.arange(440) // 2 * 1.0, Scan(model(), SENSORS)
    list(scan.run(Rows(values[i : i + size], times[i : i + size]) for i in range(0, 440, size)))
    assert_one_conflict(scan.alerts)


@pytest.mark.parametrize("delay", [0.001, 2, 30])
def test_a_redelivery_of_everything_is_no_conflict(delay):
    messages = shared(plant()[:300])
    again = [m._replace(arrival=m.arrival + delay) for m in messages[:260]]
    bench = Bench(model()).feed(by_arrival(messages + again))
    assert not bench.alerts
    assert bench.dropped == {"duplicate": 260}


@PACES
@pytest.mark.parametrize(
    ("stamp", "since"),
    [(float, 0), (float, 100), (math.floor, 0)],
    ids=["fine clock", "from midway", "coarse clock"],
)
def test_a_sensor_that_is_faster_than_the_period_is_no_conflict(stamp, since, pace):
    messages, noise = separate(plant()[:300]), np.random.default_rng(0)
    spread = np.diff(plant()[:, VICTIM]).std() / 2
    extra = [
        m._replace(
            arrival=m.arrival + part,
            frame=m.frame._replace(
                values=(m.frame.values[0] + spread * noise.normal(),), time=stamp(m.arrival + part)
            ),
        )
        for m in messages
        if m.topic == "tank1_level" and m.arrival >= START + since
        for part in (0.15, 0.3, 0.45)
    ]
    assert not Bench(model()).feed(pace(by_arrival(messages + extra))).alerts


def fast(further):
    """The victim reports three more times in each step, off by `further(step, part)`."""
    messages = separate(plant()[:300])
    extra = [
        m._replace(
            arrival=m.arrival + part,
            frame=m.frame._replace(
                values=(m.frame.values[0] + further(m.arrival - START, part),),
                time=m.arrival + part,
            ),
        )
        for m in messages
        if m.topic == "tank1_level"
        for part in (0.15, 0.3, 0.45)
    ]
    return by_arrival(messages + extra)


@PACES
def test_a_clean_reading_at_the_head_of_each_step_does_not_hide_a_fast_sensor(pace):
    messages = fast(lambda step, part: 0.01 * part + 20 * (100 <= step < 160))
    assert_one_conflict(Bench(model()).feed(pace(messages)).alerts, by=121)


@pytest.mark.parametrize(
    "further",
    [
        lambda step, part: 0.01 * part + 20 * (step > 50 and step % 3 == 0),
        lambda step, part: 20 * math.sin(2 * math.pi * part) * math.cos(step / 40),
    ],
    ids=["pulses", "a cycle as long as the period"],
)
def test_what_a_fast_sensor_does_between_its_judged_readings_is_no_conflict(further):
    assert not Bench(model()).feed(fast(further)).alerts


@PACES
def test_jitter_across_the_tick_of_a_coarse_clock_is_no_conflict(pace):
    jitter = np.random.default_rng(1).uniform(-0.002, 0.012, 400)
    messages = [
        stamped(m, math.floor(m.arrival + jitter[round(m.arrival - START)]))
        if m.topic == "tank1_level" and m.arrival > START + 60
        else m
        for m in separate(plant()[:400])
    ]
    assert not Bench(model()).feed(pace(messages)).alerts
