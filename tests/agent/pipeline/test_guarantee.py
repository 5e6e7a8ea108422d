"""If a sensor's readings are not judged, or are judged late, an alert names it. And only then."""

import math
import random

import numpy as np
import pytest

from hankelwatch.pipeline.alerts.alerter import Alerter
from hankelwatch.pipeline.align import reorder
from hankelwatch.pipeline.samples import FIRST
from hankelwatch.readings import Frame
from hankelwatch.simulation import SENSORS
from tests.agent.pipeline.rig import (
    START,
    Bench,
    Message,
    at_once,
    by_arrival,
    model,
    plant,
    separate,
    shared,
    stamped,
)

DEVICES = {"a": slice(0, 1), "b": slice(1, 4), "c": slice(4, None)}
BEGIN, LENGTH = 80, 700


def truth():
    """No two readings of a sensor are alike, so each can be known when it is judged."""
    return plant(length=LENGTH) + 1e-9 * np.arange(LENGTH)[:, None]


def devices(values):
    return [
        Message(START + step, name, Frame(SENSORS[part], row[part], START + step))
        for step, row in enumerate(values.tolist())
        for name, part in DEVICES.items()
    ]


def blind(bench):
    return [a for a in bench.alerts if (a.kind, a.event) == ("blind", "raised")]


def named(alert):
    return [suspect.sensor for suspect in alert.suspects]


def dropping(chance):
    run, pause, share = chance.randint(1, 12), chance.randint(0, 9), chance.choice([0, 0.3, 0.7])
    return lambda m, k: [m] if k % (run + pause) < run and chance.random() > share else []


def delaying(chance):
    growth, power = chance.choice([0.02, 0.4, 1.5]), chance.choice([1, 1.3])
    return lambda m, k: [m._replace(arrival=m.arrival + growth * k**power)]


def duplicating(chance):
    lead, nudge = chance.choice([0, 0, 3, 20, 70]), chance.choice([0, 0.001])

    def send(message, k):
        forged = message.frame._replace(
            values=[value + 50 for value in message.frame.values], time=message.frame.time - nudge
        )
        # The forgeries run ever further ahead, until they have their lead.
        early = message.arrival - min(lead, k / 2) - 0.002
        return [Message(early, message.topic, forged), message]

    return send


def redating(chance):
    shift, every = chance.choice([-4000, -40, -6, 6, 40, 4000]), chance.choice([1, 2, 5, 30])
    pace = chance.choice([0.3, 1, 1, 3])
    return lambda m, k: [stamped(m, m.frame.time + (pace - 1) * k + shift * (k // every % 2))]


def meddled(chance):
    """Return the true messages, after one or two kinds of meddling with some of the devices."""
    victims = chance.sample(sorted(DEVICES), chance.choice([1, 2, 3]))
    kinds = chance.sample([dropping, delaying, duplicating, redating], chance.choice([1, 2]))
    tricks, sent = [kind(chance) for kind in kinds], []
    for message in devices(truth()):
        step, copies = round(message.arrival - START) - BEGIN, [message]
        for trick in tricks if message.topic in victims and step >= 0 else ():
            copies = [each for copy in copies for each in trick(copy, step)]
        sent += copies
    return by_arrival(m for m in sent if m.arrival < START + LENGTH)


class Witness(Bench):
    """Notes what was really judged, and when, and which sensors an alert named at each time."""

    def __init__(self, monkeypatch):
        super().__init__(model())
        self.judged, self.named, follow = {}, [], Alerter.follow

        def spy(alerter, scored):
            for row in scored.rows[~np.isnan(scored.scores), FIRST:].tolist():
                self.judged.update(dict.fromkeys(enumerate(row), self.now))
            return follow(alerter, scored)

        monkeypatch.setattr(Alerter, "follow", spy)

    def advance(self, now):
        self.now, told = now, len(self.alerts)
        super().advance(now)
        for alert in (*self.monitor.standing, *self.alerts[told:]):
            names = named(alert) if alert.kind == "blind" else named(alert)[:1]
            conflicts = [s.sensor for s in alert.suspects if s.evidence == "conflict"]
            self.named.append((now - START, {*names, *conflicts}))


def unjudged_spells(bench, span=150):
    """Yield each sensor and time from which under half of its readings were judged in time."""
    for column, series in enumerate(truth().T.tolist()):
        late = [bench.judged.get((column, v), math.inf) - START - k for k, v in enumerate(series)]
        for start in range(BEGIN, LENGTH - span - 60, 10):
            if np.mean(np.array(late[start : start + span]) < 60) < 0.5:
                yield SENSORS[column], start, start + span + 60


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_a_sensor_that_is_not_judged_in_time_is_named(seed, monkeypatch):
    bench = Witness(monkeypatch).feed(meddled(random.Random(seed)), linger=15)
    for sensor, start, end in unjudged_spells(bench):
        assert any(start <= t <= end and sensor in names for t, names in bench.named), sensor


def test_the_property_can_fail(monkeypatch):
    thinned = [m for m in devices(truth()) if m.topic != "a" or m.arrival % 3 == 0]
    spells = list(unjudged_spells(Witness(monkeypatch).feed(thinned)))
    assert {sensor for sensor, _, _ in spells} == {SENSORS[0]}


@pytest.mark.parametrize("seed", range(8))
def test_jitter_loss_and_redelivery_raise_nothing(seed):
    chance, sent = random.Random(seed), []
    resolution = chance.choice([None, 0.001, 1])
    for message in devices(plant(length=400)):
        time = message.arrival + chance.uniform(-0.25, 0.25)
        delay = chance.uniform(0, 1.5) if resolution else 0
        stamp = resolution and round(time / resolution) * resolution
        message = stamped(message, stamp)._replace(arrival=time + delay)
        again = [message._replace(arrival=time + chance.choice([2, 9, 30, 100]))] * bool(stamp)
        sent += chance.choices([[message], [], [message, *again]], [93, 2, 5])[0]
    bench = Bench(model()).feed(by_arrival(m for m in sent if m.arrival < START + 399))
    assert not bench.alerts
    assert bench.monitor.status().coverage > 0.7
    assert bench.monitor.status().lag < 5


@pytest.mark.parametrize("speed", [3, 50, 1e5])
@pytest.mark.parametrize("since", [0, 100])
def test_a_backlog_that_is_caught_up_raises_nothing(speed, since):
    """The agent is stopped for 200 s, and nobody looks at the monitor meanwhile."""
    messages, bench = shared(plant()), Bench(model())
    if since:
        bench.feed(messages[:since])
    wall = START + since + 200
    for message in messages[since:]:
        wall = max(wall + 1 / speed, message.arrival)
        bench.feed([message._replace(arrival=wall)])
    assert not bench.alerts
    assert bench.monitor.status().lag < 3


def test_one_sample_in_ten_with_six_in_a_row_now_and_then_is_blindness():
    messages = [m for k, m in enumerate(shared(plant())) if k < 50 or k % 10 == 0 or k % 60 < 6]
    bench = Bench(model()).feed(messages)
    assert [a.event for a in bench.alerts if a.kind == "blind"] == ["raised"]
    assert blind(bench)[0].time < START + 110
    assert bench.monitor.status().coverage < 0.3


@pytest.mark.parametrize("every", [2, 3, 10])
def test_a_thinned_sensor_is_named_until_it_recovers(every):
    def sent(m):
        return m.topic != "inflow" or not 50 <= m.arrival - START < 300 or m.arrival % every == 0

    bench = Bench(model()).feed([m for m in separate(plant()) if sent(m)])
    assert [(a.kind, a.event, named(a)) for a in bench.alerts] == [
        ("blind", "raised", ["inflow"]),
        ("blind", "cleared", ["inflow"]),
    ]
    assert "too few readings of inflow" in bench.alerts[0].summary


@pytest.mark.parametrize("victims", ["abc", "b"])
def test_gaps_that_stretch_little_by_little_are_blindness(victims):
    def delayed(m):
        step = max(0, m.arrival - START - 50)
        return m._replace(arrival=m.arrival + 0.002 * step**2) if m.topic in victims else m

    messages = by_arrival(map(delayed, devices(plant()[:400])))
    bench = Bench(model()).feed([m for m in messages if m.arrival < START + 400])
    assert "blind" in {alert.kind for alert in bench.monitor.standing}
    assert set(SENSORS[1:4]) <= set(bench.monitor.status().silent)
    assert blind(bench)[0].time < START + 200
    assert bench.monitor.status().lag > 30


@pytest.mark.parametrize("victims", ["abc", "b"])
def test_a_clock_that_stood_still_is_late_until_that_is_accepted(victims):
    def stood_still(m):
        if m.topic not in victims or m.arrival < START + 50:
            return [m]
        return [stamped(m, m.frame.time - 60)] if m.arrival >= START + 110 else []

    messages = [each for m in devices(plant()[:330]) for each in stood_still(m)]
    bench = Bench(model()).feed([m for m in messages if m.arrival < START + 200])
    assert "ever later" in bench.monitor.status().detail
    assert bench.monitor.accept_lag() == list(victims)
    bench.feed([m for m in messages if START + 200 <= m.arrival < START + 260])
    assert (bench.monitor.state, bench.monitor.accept_lag()) == ("normal", [])

    delayed = [m._replace(arrival=m.arrival + 40) for m in messages if m.arrival >= START + 260]
    assert "ever later" in bench.feed(delayed).monitor.status().detail


def test_samples_that_waited_for_a_missing_sensor_are_judged_in_parts():
    bench, counts = Bench(model()), [0]
    for message in shared(plant()[:, 1:], SENSORS[1:]):
        bench.monitor.push("data", message.frame, START)
    bench.advance(START)
    while len(counts) == 1 or bench.monitor.has_more:
        bench.advance(START + 30)
        counts.append(bench.monitor.status().samples)
    assert np.diff(counts).tolist() == [256, 256, 88]


@pytest.mark.parametrize("on_change", [(), ("*",)])
@pytest.mark.parametrize(("spacing", "lost"), [(3, 0), (50, 1), (500, 1)])
def test_readings_that_overflow_the_buffer_take_bounded_work_and_a_loss_is_told(
    monkeypatch, on_change, spacing, lost
):
    monkeypatch.setattr(reorder, "MAX_OPEN_CELLS", 200)
    monkeypatch.setattr(reorder, "MAX_FORCED", 500)
    bench = Bench(model(), on_change=on_change).feed(shared(plant()[:50]))
    for count, message in enumerate(shared(plant()[50:150])):
        bench.monitor.push("data", stamped(message, START + 50 + count * spacing).frame, START + 50)
    bench.advance(START + 50)
    assert bench.monitor.status().samples <= 50 + 100 + 256 + 500
    bench.advance(START + 60)
    assert bench.dropped["overflow"] == lost
    assert any("left out" in alert.summary for alert in blind(bench)) == bool(lost)


def test_an_agent_that_falls_behind_its_inbox_is_blind():
    bench = Bench(model())
    for step, message in enumerate(shared(plant()[:200])):
        bench.monitor.push("data", message.frame, message.arrival)
        bench.alerts += bench.monitor.advance(message.arrival, wall=1.5 * step)
    assert bench.story() == [("blind", "raised", pytest.approx(70, abs=5))]
    assert "ever later" in bench.monitor.status().detail


def test_setting_the_host_s_clock_is_no_lag():
    bench = Bench(model())
    for step, message in enumerate(shared(plant()[:200])):
        now = message.arrival + 3600 * (step > 50)
        bench.monitor.push("data", message.frame, now)
        bench.alerts += bench.monitor.advance(now, wall=step)
    assert not bench.alerts


def test_a_recording_that_starts_again_after_a_pause_is_not_late():
    again = [m._replace(arrival=m.arrival + 400) for m in shared(plant()[200:400])]
    bench = Bench(model()).feed(shared(plant()[:200]) + again)
    assert [(a.kind, a.event) for a in bench.alerts] == [("blind", "raised"), ("blind", "cleared")]


def test_a_silent_sensor_does_not_hide_a_second_one_or_an_outage():
    ends = {"inflow": 50, "outflow": 150}
    messages = [m for m in separate(plant()[:250]) if m.arrival - START < ends.get(m.topic, 250)]
    bench = Bench(model()).feed(messages, linger=30)
    first, second, outage = blind(bench)
    assert (named(first), named(second)) == (["inflow"], ["outflow", "inflow"])
    assert (second.supersedes, outage.supersedes) == (first.id, second.id)
    assert set(named(outage)) == set(SENSORS)
    assert all(a.superseded_by for a in bench.alerts if a.event == "cleared")


@pytest.mark.parametrize("pace", [list, at_once])
def test_sensors_that_fail_within_a_step_of_each_other_share_an_alert(pace):
    ends = {"inflow": 50, "outflow": 51}
    messages = [m for m in separate(plant()[:150]) if m.arrival - START < ends.get(m.topic, 150)]
    (alert,) = Bench(model()).feed(pace(messages), linger=5).alerts
    assert named(alert) == ["inflow", "outflow"]
