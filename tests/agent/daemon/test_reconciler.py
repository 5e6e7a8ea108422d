"""Each way in which a crash can leave a monitor behind the bus."""

from dataclasses import replace

import pytest

from hankelwatch.daemon.reconciler import GRACE_SAMPLES, GRACE_SECONDS, Reconciler
from hankelwatch.daemon.scraping import monitor_series
from tests.agent.daemon.rig import alert, delivered, make_roster, open_store

HOOK = "http://127.0.0.1/hook"


class Scene:
    def __init__(self, folder):
        self.store = open_store(folder / "state", HOOK)
        self.outbox = self.store.outbox
        self.reconciler = Reconciler(self.store, lambda: None)
        roster = make_roster(folder, 'monitors.boiler.topics = "a"')
        self.supervisor = roster.supervisors["boiler"]

    def says(self, *alerts):
        self.reconciler.record(self.supervisor, alerts)
        return delivered(self.outbox)

    def listed(self):
        series = monitor_series([self.supervisor], self.store, 0, 0.0)
        return [labels[2:] for key, labels, _ in series if key == "alert_info"]

    def stands(self, state, *standing, samples=0, now=0.0):
        self.supervisor.tally.samples += samples
        status = replace(
            self.supervisor.status, state=state, standing=standing, score=0.5, time=500.0
        )
        self.supervisor.status = status
        self.reconciler.reconcile(self.supervisor, now)
        return delivered(self.outbox)


@pytest.fixture
def scene(tmp_path):
    return Scene(tmp_path)


def test_an_attack_that_is_found_again_keeps_its_first_id(scene):
    assert scene.says(alert("x")) == [("raised", "x")]
    assert scene.says(alert("y", time=110.0)) == []
    assert scene.says(alert("y", "cleared", time=120.0)) == [("cleared", "x")]
    assert scene.supervisor.tally.alerts["attack"] == 1


def test_a_forgotten_attack_is_cleared_only_by_evidence(scene):
    scene.says(alert("x"))
    assert scene.stands("blind") == scene.stands("blind", now=1e6) == []
    assert scene.stands("normal", samples=GRACE_SAMPLES) == []
    assert scene.stands("normal", samples=1) == [("cleared", "x")]


def test_a_forgotten_silence_is_cleared_by_readings(scene):
    scene.says(alert("x", kind="blind"))
    assert scene.stands("blind") == []
    scene.supervisor.status = replace(scene.supervisor.status, silent=("level",))
    assert scene.stands("attack") == []
    scene.supervisor.status = replace(scene.supervisor.status, silent=())
    assert scene.stands("normal") == [("cleared", "x")]


def test_a_clearing_is_not_told_twice(scene):
    scene.says(alert("x"), alert("x", "cleared", time=120.0))
    assert scene.stands("attack", alert("x")) == []
    assert scene.says(alert("x", "cleared", time=130.0)) == []


@pytest.mark.parametrize("kind", ["attack", "blind"])
def test_an_episode_that_was_cleared_does_not_hide_the_next(scene, kind):
    stale = alert("x", kind=kind)
    scene.says(stale, alert("x", "cleared", kind=kind, time=120.0))
    assert scene.stands(kind, stale) == []
    ((event, identity),) = scene.stands(kind, stale, samples=99, now=GRACE_SECONDS + 1)
    assert (event, identity == "x") == ("raised", False)
    assert scene.says(replace(stale, event="cleared")) == [("cleared", identity)]


def test_an_alert_that_the_outbox_has_lost_is_repeated(scene):
    assert scene.stands("attack", alert("x")) == [("raised", "x")]


def test_a_silence_found_again_at_the_same_place_is_another_episode(scene):
    episode = alert("x", kind="blind"), alert("x", "cleared", kind="blind", time=120.0)
    told = [scene.says(*episode) for _ in range(3)]
    assert all(raised[1] == cleared[1] for raised, cleared in told)
    assert len({raised[1] for raised, _ in told}) == 3


def further(earlier, later, sensor="flow"):
    return (
        alert(earlier, "cleared", time=110.0, superseded_by=later),
        alert(later, time=110.0, sensor=sensor, supersedes=earlier),
    )


def test_no_id_serves_two_attacks_even_after_a_restart(scene, tmp_path):
    episode = alert("x"), alert("x", "cleared", time=120.0)
    told = scene.says(*episode) + scene.says(*episode)
    scene.store.flush()
    told += Scene(tmp_path).says(*episode)
    assert len(set(told)) == 6
    assert len({identity for _, identity in told}) == 3


def test_a_further_attack_is_no_all_clear(scene, tmp_path):
    scene.says(alert("x"))
    assert scene.says(*further("x", "y")) == [("cleared", "x"), ("raised", "y")]
    notified = [each.alert for each in scene.store.notifications.pending(HOOK, 9)]
    assert [(each["event"], each.get("supersedes")) for each in notified] == [
        ("raised", None),
        ("raised", "x"),
    ]
    both = [("x", "level", "false"), ("y", "flow", "false")]
    assert scene.listed() == Scene(tmp_path).listed() == both


def test_a_further_attack_names_the_id_that_the_bus_knows(scene):
    scene.says(alert("x"))
    scene.says(alert("again", time=105.0))
    scene.says(*further("again", "y"))
    newer, older = scene.store.history.page(None, False, None, 9).alerts
    assert (newer["supersedes"], older["id"], older["superseded_by"]) == ("x", "x", "y")


def test_a_further_attack_that_was_forgotten_is_not_told_twice(scene):
    scene.says(alert("x"), *further("x", "y"))
    assert scene.says(*further("x", "z")) == []
    assert scene.says(alert("z", "cleared", time=130.0)) == [("cleared", "y")]


@pytest.mark.parametrize("kind", ["attack", "blind"])
def test_a_forgotten_alert_does_not_hide_one_about_another_sensor(scene, kind):
    scene.says(alert("x", kind=kind))
    assert scene.says(alert("y", kind=kind, sensor="flow")) == [("cleared", "x"), ("raised", "y")]
    assert scene.store.history.find("x").cleared["superseded_by"] == "y"


def test_an_alert_that_cleared_while_shelved_never_pages_through_the_metrics(scene):
    scene.store.shelve("boiler", 60, "", "test")
    scene.says(alert("x"), alert("x", "cleared"), alert("y"))
    assert [labels[2] for labels in scene.listed()] == ["true", "true"]
    scene.store.unshelve("boiler", "test")
    assert [labels[2] for labels in scene.listed()] == ["true", "false"]


def test_a_retired_monitor_is_cleared_and_takes_no_memory(scene):
    scene.says(alert("x"))
    scene.reconciler.retire("boiler", "the monitor was removed")
    assert delivered(scene.outbox) == [("cleared", "x")]
    assert scene.store.history.monitors == set()
    assert scene.store.history.find("x").cleared["summary"] == "the monitor was removed"
