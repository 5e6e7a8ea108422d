"""A pump that stops, and an attacker who says that it has."""

from functools import cache

import numpy as np
import pytest

from hankelwatch.pipeline import MonitorSettings, Scan, learn_recordings
from hankelwatch.readings import Rows
from hankelwatch.units import parse_comparison
from tests.agent.pipeline.rig import START, Bench, rows_of, shared
from tests.agent.pipeline.test_snapshots import restarted

NAMES = ("speed", "flow", "pressure", "current", "bearing", "ambient")
OFF_WHEN = parse_comparison("speed < 5")


def pump(length, stops=(), inertia=0.0, seed=1):
    """It takes `inertia` of the way to its speed in each sample, and its bearing far longer."""
    random, rows = np.random.default_rng(seed), []
    load, speed, heat, air = 0.0, 1500.0, 60.0, 0.0
    for step in range(length):
        load, air = 0.95 * load + 10 * random.normal(), 0.98 * air + 0.1 * random.normal()
        wanted = 0 if any(start <= step < end for start, end in stops) else 1500 + load
        speed += (1 - inertia) * (wanted - speed)
        heat += 0.03 * (20 + speed / 37.5 - heat)
        rows.append([speed, speed / 30, 1 + (speed / 750) ** 2, speed / 100, heat, 20 + air])
    return np.array(rows) + random.normal(size=(length, 6)) * [0.5, 0.2, 0.02, 0.05, 0.1, 0.1]


@cache
def learned(inertia=0.0):
    rows = rows_of(pump(2500, inertia=inertia, seed=0))
    return learn_recordings(NAMES, [[rows]], MonitorSettings(off_when=OFF_WHEN))


def scanned(values, model, size=10_000):
    scan, times = Scan(model, NAMES), START + np.arange(len(values), dtype=float)
    blocks = (Rows(values[i : i + size], times[i : i + size]) for i in range(0, len(values), size))
    list(scan.run(blocks))
    return [(a.kind, a.event, a.suspects[0].sensor, a.time - START) for a in scan.alerts]


@pytest.mark.parametrize("size", [13, 10_000])
@pytest.mark.parametrize("inertia", [0, 0.8])
def test_stopping_and_starting_are_no_attack(inertia, size):
    values = pump(1900, [(300, 500), (1100, 1150)], inertia)
    assert scanned(values, learned(inertia), size) == []


def test_without_off_when_they_are():
    plain = learn_recordings(NAMES, [[rows_of(pump(2500, seed=0))]], MonitorSettings())
    assert scanned(pump(400, [(300, 500)]), plain)[0][:2] == ("attack", "raised")
    settings = {"off_when": OFF_WHEN}
    assert not Bench(plain, **settings).feed(shared(pump(400, [(300, 500)]), NAMES)).alerts


def test_the_state_says_that_it_is_off_also_after_a_restart():
    messages = shared(pump(1000, [(200, 400)]), NAMES)
    bench = restarted(Bench(learned()).feed(messages[:300]), learned()).feed(messages[300:310])
    status = bench.monitor.status()
    assert (status.state, status.off, status.detail) == ("normal", True, "the machine is off")
    assert "starting" in bench.feed(messages[310:410]).monitor.status().detail
    status = bench.feed(messages[410:]).monitor.status()
    assert (status.off, status.score is None, bench.alerts) == (False, False, [])


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("also", [0, 20], ids=["alone", "to hide an attack"])
def test_a_forged_stop_is_an_attack_on_that_sensor(also, seed):
    values = pump(500, seed=seed)
    values[200:350, 0] = 0
    values[200:350, 1] += also
    raised, cleared = scanned(values, learned())
    assert raised[:3] == ("attack", "raised", "speed")
    assert 200 < raised[3] <= 260 < 350 <= cleared[3] < 380


def test_a_forged_stop_neither_clears_an_alert_nor_earns_a_start():
    values = pump(500)
    values[100:, 1] += 20
    values[200:215, 0] = 0
    assert [alert[:3] for alert in scanned(values, learned())] == [("attack", "raised", "flow")]


def test_brief_forged_stops_do_not_add_up_to_a_free_pass():
    values = pump(500)
    values[100:][np.arange(400) % 20 < 18, 0] = 0
    assert scanned(values, learned())[0][3] < 200


@pytest.mark.parametrize("since", [400, 1000])
def test_an_attack_is_caught_after_a_start(since):
    values = pump(1200, [(300, 500)])
    values[since:, 2] += 2
    kind, event, sensor, time = scanned(values, learned())[0]
    assert (kind, event, sensor) == ("attack", "raised", "pressure")
    assert since <= time < 1010


def test_an_attack_on_the_speed_itself_is_held_back_only_briefly():
    values = pump(400)
    values[200:, 0] -= 300
    assert scanned(values, learned())[0][2:] == ("speed", pytest.approx(205, abs=5))


def test_a_condition_on_no_sensor_of_the_model_is_reported():
    bench = Bench(learned(), off_when=parse_comparison("sped < 5"))
    assert "off_when names 'sped'" in bench.monitor.status().warnings[-1]


def shifts(length, run, rest, seed=0):
    """A machine whose load ranges so widely that no sensor leaves that range when it stops."""
    random = np.random.default_rng(seed)
    load = random.uniform(10, 100, length) * (np.arange(length) % (run + rest) < run)
    values = np.outer(load, [1, 2, 0.1, 0.5, 0, 0]) + random.normal(size=(length, 6)) * 0.1
    return values.round(3)


@pytest.mark.parametrize("period", [60, 3600])
def test_stops_like_those_in_the_learning_data_are_true_and_short_runs_are_judged(period):
    def told(values):
        scan = Scan(model, NAMES)
        list(scan.run([Rows(values, START + period * np.arange(len(values), dtype=float))]))
        return [(a.suspects[0].sensor, (a.time - START) // period // 150) for a in scan.alerts]

    rows = Rows(shifts(3000, 100, 50), START + period * np.arange(3000.0))
    model = learn_recordings(NAMES, [[rows]], MonitorSettings(off_when=OFF_WHEN))
    values = shifts(750, 100, 50, seed=1)
    assert told(values) == []
    values[200:250, 0] = 0
    values[520:540, 1] += 50
    assert told(values) == [("speed", 1)] * 2 + [("flow", 3)] * 2


def test_it_warns_if_no_other_sensor_tells_a_stop():
    values = pump(1500)
    values[700:900, 0] = 0
    model = learn_recordings(NAMES, [[rows_of(values)]], MonitorSettings(off_when=OFF_WHEN))
    assert "a forged stop would pass" in model.warnings[-1]


def test_a_stop_that_was_taken_for_a_forgery_is_learned_only_if_it_is_accepted():
    messages = shared(shifts(2600, 700, 150), NAMES)
    messages = [m._replace(arrival=m.arrival // 5 * 5 + 5) for m in messages]
    bench = Bench(period=1, off_when=OFF_WHEN).feed(messages[:1700])
    assert [event for _, event, _ in bench.story()] == ["raised", "cleared", "raised"]
    alert = bench.alerts[-1]
    bench.monitor.adopt(bench.monitor.extension(alert.id, alert.onset, None)())
    assert [event for _, event, _ in bench.feed(messages[1700:]).story()[3:]] == ["cleared"]
    assert bench.monitor.status().time > START + 2500
