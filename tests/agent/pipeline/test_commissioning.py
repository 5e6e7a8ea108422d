"""A monitor with no `learn` judges early, learns on for a set time, and then stops for good."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from hankelwatch.errors import InputError
from hankelwatch.pipeline import Monitor, MonitorSettings, Snapshot, is_refit
from hankelwatch.pipeline.learn import collection
from hankelwatch.pipeline.learn.commissioning import CommissioningStamp
from hankelwatch.pipeline.learn.in_memory import MemoryRecording
from hankelwatch.readings import Frame
from tests.agent.pipeline.rig import START

NAMES = ("level", "flow", "pressure")
FIRST_MODEL, LENGTH = 1800, 2000
END = FIRST_MODEL + LENGTH


@pytest.fixture(autouse=True)
def few_refits(monkeypatch):
    monkeypatch.setattr(collection, "PROVISIONAL_STEPS", FIRST_MODEL)


@cache
def _normal():
    random = np.random.default_rng(4)
    states = np.convolve(random.normal(size=7000), 0.8 ** np.arange(30), "same") * 0.6
    return (50 + states[:, None] * [1, -1, 0.5] + 0.3 * random.normal(size=(7000, 3))).round(3)


def readings(*attacks):
    values = _normal().copy()
    for start, stop in attacks:
        values[start:stop, 1] += 12
    return values


class Site:
    """Feeds a monitor in batches, and runs its jobs after each."""

    def __init__(self, values, commissioning=LENGTH, **settings):
        self.values, self.fed, self.shift = values, 0, 0
        self.settings = MonitorSettings(period=1, commissioning=commissioning, **settings)
        self.recording = MemoryRecording()
        self.alerts, self.models = [], []
        self.start(None)

    def start(self, model, **options):
        self.monitor = Monitor("m", self.settings, model, lambda *_: 0, self.recording, **options)

    def restart(self, model=None):
        snapshot = self.monitor.snapshot()
        self.start(model or self.monitor.model)
        facts = json.loads(json.dumps(snapshot.facts, allow_nan=False))
        self.monitor.restore(Snapshot(facts, snapshot.arrays))

    def feed(self, until, batch=100, fits=True, wall=None):
        while self.fed < until:
            stop = min(until, self.fed + batch)
            for step in range(self.fed, stop):
                time = START + self.shift + step
                self.monitor.push("", Frame(NAMES, self.values[step].tolist(), time), time, "t")
            self.fed = stop
            self.alerts += self.monitor.advance(START + self.shift + stop - 1, wall)
            while fits and (job := self.monitor.take_job()):
                self.adopt(job())
                self.alerts += self.monitor.advance(START + self.shift + stop - 1, wall)
        return self

    def adopt(self, model):
        self.models.append(model)
        self.monitor.adopt(model)

    def story(self):
        return [alert.event for alert in self.alerts if alert.kind == "attack"]

    def has_learned(self, position):
        stamp = CommissioningStamp.of(self.monitor.model)
        return any(start <= position < stop for start, stop in (*stamp.learned, *stamp.accepted))


def test_it_judges_early_learns_on_and_stops_for_good():
    site = Site(readings()).feed(FIRST_MODEL + 100)
    status = site.monitor.status()
    assert (status.state, status.provisional, status.learning) == ("normal", True, None)
    assert status.commissioning == pytest.approx(100 / LENGTH)
    assert "commissioning: 100s of 33m20s" in status.detail
    assert site.feed(END - 1).monitor.status().provisional
    status = site.feed(END).monitor.status()
    assert (status.provisional, status.commissioning) == (False, None)
    assert "commissioning has ended" in status.detail
    final = site.monitor.model
    assert final.samples > 0.95 * END
    assert [is_refit(model) for model in site.models] == [False] + [True] * (len(site.models) - 1)
    assert len(site.models) > 3
    site.restart()
    assert site.feed(7000).monitor.model is final
    assert not site.alerts


def test_limits_are_wide_at_first_and_tighten():
    site = Site(readings(), commissioning=5000).feed(FIRST_MODEL + 5000, batch=500)
    first, later, final = (np.array(site.models[i].margins) for i in (0, 2, -1))
    assert (first > later).all()
    assert (later > 1).all()
    assert not final.size


def test_by_default_it_judges_after_600_samples_and_learns_for_a_week(monkeypatch):
    monkeypatch.undo()
    site = Site(readings((620, 680)), commissioning=None).feed(800)
    assert "of 7d" in site.monitor.status().detail
    assert site.story() == ["raised", "cleared"]


@pytest.mark.parametrize("memory", [0, 0.9])
def test_a_step_of_six_deviations_in_plain_noise_alerts_at_first_and_is_never_mild(
    monkeypatch, memory
):
    monkeypatch.undo()
    noise = np.random.default_rng(0).normal(size=(1300, 3))
    values = 50 + lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)
    values[800:, 1] += 6
    site = Site(values, commissioning=None).feed(1300)
    assert (site.story(), site.has_learned(900)) == (["raised"], False)


@pytest.mark.parametrize(("later", "story"), [(7.0, []), (7.4, ["raised"])])
def test_a_sensor_that_lay_still_may_move_by_its_last_digit(monkeypatch, later, story):
    monkeypatch.undo()
    values = readings()
    values[:650, 0], values[650:, 0] = 6.9, later
    assert Site(values, commissioning=None).feed(800).story() == story


def test_an_attack_on_the_first_model_alerts_and_is_not_learned():
    site = Site(readings((1850, 2500), (4200, 4300))).feed(4500)
    assert site.story() == ["raised", "cleared"] * 2
    assert [alert.provisional for alert in site.alerts] == [True, True, False, False]
    assert [alert.suspects[0].sensor for alert in site.alerts] == ["flow"] * 4
    learned = [site.has_learned(position) for position in (1830, 1845, 2000, 2499, 2800)]
    assert learned == [True, False, False, False, True]


def creeping(size):
    """A sensor that moves away from the others over 300 samples, and stays there."""
    values = readings()
    values[:, 1] += size * np.clip((np.arange(len(values)) - 1850) / 300, 0, 1)
    return values


def test_a_mild_alert_that_stands_is_learned_in_the_end_and_a_gross_one_never():
    step = Site(readings(), commissioning=5000).feed(FIRST_MODEL).monitor.model.smallest_steps[1]
    mild, gross = (Site(creeping(k * step), commissioning=5000).feed(4000) for k in (1.6, 12))
    assert mild.alerts[0].event == "raised"
    assert (mild.monitor.state, mild.has_learned(2300)) == ("normal", True)
    assert (gross.monitor.state, gross.has_learned(2300)) == ("attack", False)


def test_slow_data_are_commissioned_for_more_than_a_week():
    monitor = Monitor("m", MonitorSettings(period=3600), None, lambda *_: 0)
    for hour, row in enumerate(readings()[:FIRST_MODEL].tolist()):
        monitor.push("", Frame(NAMES, row, START + 3600 * hour), START + 3600 * hour, "t")
    monitor.advance(START + 3600 * hour)
    monitor.adopt(monitor.take_job()())
    assert "of 166d" in monitor.status().detail


def test_an_alert_outlasts_the_end_of_commissioning_and_is_told_once():
    site = Site(readings((2400, 5000))).feed(3000)
    assert "until the alert clears or is accepted" in site.monitor.status().detail
    site.restart()
    status = site.feed(4900).monitor.status()
    assert (status.state, status.provisional, site.story()) == ("attack", False, ["raised"])
    assert site.feed(5400).story() == ["raised", "cleared"]


@pytest.mark.parametrize("restart", [False, True])
def test_an_alert_that_begins_during_a_refit_is_told_once(restart):
    site = Site(readings((2450, 2700))).feed(2300).feed(2400, fits=False)
    model = site.monitor.take_job()()
    site.feed(2550)
    site.restart(model) if restart else site.adopt(model)
    assert site.feed(2690).story() == ["raised"]
    assert site.feed(3000).story() == ["raised", "cleared"]


def test_what_an_operator_accepts_is_learned_and_a_rollback_takes_it_back():
    site = Site(readings((2000, 7000))).feed(2400)
    alert, earlier = site.alerts[0], site.monitor.model
    site.adopt(site.monitor.extension(alert.id, alert.onset, None)())
    assert not is_refit(site.monitor.model)
    assert site.feed(END + 500).story() == ["raised", "cleared"]
    assert not site.monitor.status().provisional
    assert site.has_learned(2200)
    assert site.has_learned(3000)
    site.adopt(earlier)
    assert not site.feed(END + 600).monitor.status().provisional
    assert not site.has_learned(2200)


@pytest.mark.parametrize("progress_is_lost", [False, True])
def test_a_restart_and_an_outage_neither_reset_nor_extend_it(progress_is_lost):
    site = Site(readings()).feed(2600)
    site.start(site.monitor.model) if progress_is_lost else site.restart()
    site.fed = 3000
    assert site.feed(END - 1).monitor.status().provisional
    assert not site.feed(END).monitor.status().provisional
    assert site.monitor.model.samples > 2800


def test_a_format_2_snapshot_goes_on_where_it_was():
    """It was taken under an alert, and with another model, so its detector is made anew."""
    with np.load(Path(__file__).parent / "fixtures" / "commissioning-2.npz") as file:
        arrays = dict(file)
    facts = json.loads(arrays.pop("facts").tobytes())
    site = Site(readings((2100, 2600))).feed(2200)
    site.start(site.monitor.model)
    site.monitor.restore(Snapshot(facts | {"model": "another"}, arrays))
    status = site.monitor.status()
    assert (status.state, status.time) == ("attack", START + 2199)
    assert status.commissioning == pytest.approx(400 / LENGTH)
    assert "until the alert clears" in status.detail


def test_winding_time_back_does_not_prolong_it_for_ever():
    site = Site(readings()).feed(FIRST_MODEL)
    while site.fed < 7000 and site.monitor.status().provisional:
        site.shift -= 400
        site.feed(site.fed + 400)
    assert site.fed <= FIRST_MODEL + 2 * LENGTH


def test_it_ends_with_the_model_that_it_has_if_the_recording_is_lost():
    site = Site(readings()).feed(END - 50)
    samples, site.recording = site.monitor.model.samples, MemoryRecording()
    site.restart()
    status = site.feed(END + 100).monitor.status()
    assert (status.provisional, site.monitor.model.samples) == (False, samples)
    assert "ended with its provisional limits" in status.warnings[-1]


def test_a_refit_that_fails_is_tried_again_later():
    site = Site(readings()).feed(2300).feed(2400, fits=False)
    assert site.monitor.take_job()
    site.monitor.job_failed(InputError("no luck"))
    assert "the last refit failed: no luck" in site.monitor.status().detail
    assert site.monitor.take_job() is None
    assert "failed" not in site.feed(3000).monitor.status().detail
    assert site.feed(END - 50, fits=False).monitor.take_job()
    site.monitor.job_failed(InputError("no luck"))
    assert site.feed(END).monitor.model.samples > 0.95 * END


def test_a_replay_waits_for_a_refit_and_live_readings_never_do():
    live = Site(readings()).feed(FIRST_MODEL).feed(3000, batch=5, fits=False)
    assert live.monitor.status().samples == 3000
    replay = Site(readings((2900, 2950))).feed(FIRST_MODEL).feed(3300, fits=False, wall=0)
    assert replay.monitor.status().samples < 2500
    replay.restart()
    assert replay.feed(3400, wall=0).story() == ["raised", "cleared"]
    assert replay.monitor.status().time == START + 3399


def test_a_replay_learns_what_live_readings_do():
    live = Site(readings((2500, 2550))).feed(END + 100, batch=50)
    replay = Site(live.values).feed(END + 100, batch=END + 100, wall=0)
    assert [m.digest for m in replay.models] == [m.digest for m in live.models]
    assert [(a.id, a.event) for a in replay.alerts] == [(a.id, a.event) for a in live.alerts] != []


def test_a_replay_does_not_wait_for_ever():
    site = Site(readings()).feed(FIRST_MODEL).feed(3000, fits=False, wall=0)
    assert site.feed(3001, fits=False, wall=61).monitor.status().samples == 3001


def test_an_explicit_learn_and_a_configured_model_are_never_commissioned():
    learned = Site(readings(), learn=FIRST_MODEL).feed(3000)
    configured = Site(readings()).feed(FIRST_MODEL)
    configured.start(configured.monitor.model, may_commission=False)
    for site in (learned, configured.feed(3000)):
        assert (len(site.models), site.monitor.status().provisional) == (1, False)
        assert "commission" not in site.monitor.status().detail


def test_noise_free_data_need_no_commissioning():
    site = Site(np.sin(np.arange(400)[:, None] * [0.1, 0.37, 0.2] + 1)).feed(400)
    assert (site.monitor.state, site.monitor.status().provisional) == ("normal", False)


def test_the_straight_lines_of_a_historian_are_not_taken_for_noise_free_data():
    stored = _normal()[:3]
    values = np.column_stack([np.interp(range(4000), [0, 2000, 4000], c) for c in stored.T])
    site = Site(values).feed(FIRST_MODEL, fits=False)
    assert site.monitor.status().learning.samples == FIRST_MODEL
    with pytest.raises(InputError, match="straight line"):
        site.monitor.take_job()()


def test_relearning_commissions_again_and_a_recorded_stretch_is_final():
    site = Site(readings()).feed(2000)
    site.adopt(site.monitor.refit(START + 200, START + 1699)())
    assert (site.monitor.model.samples, site.monitor.status().provisional) == (1500, False)
    site.monitor.relearn()
    assert site.feed(2000 + FIRST_MODEL + 100).monitor.status().commissioning < 0.1
