"""A restart changes nothing in the attacks that a pager is shown."""

import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from hankelwatch.store import recent_attacks
from hankelwatch.store.recent_attacks import MAX_LISTED, RECENT_SECONDS
from tests.agent.daemon.rig import alert, open_store, tell


@pytest.fixture
def clock(monkeypatch):
    """`now` moves both clocks, and `wrong` only the one on the wall."""
    clock = SimpleNamespace(now=0.0, wrong=0.0)
    clock.time = lambda: 1.8e9 + clock.now + clock.wrong
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(recent_attacks, "time", clock)
    return clock


def listed(store):
    return [each.id for each in store.recent.listed("boiler")]


def episode(identity):
    return alert(identity), alert(identity, "cleared")


def reopened_with(mark, folder, *alerts):
    store = open_store(folder)
    tell(store, *alerts)
    store.close()
    with closing(sqlite3.connect(folder / "alerts.db")) as connection, connection:
        connection.execute("UPDATE marks SET value = ? WHERE name = 'recent boiler'", (mark,))
    return open_store(folder)


@pytest.mark.parametrize("ending", ["kill", "stop", "removal of the file"])
def test_an_attack_that_has_ended_stays_listed_while_the_next_stands(tmp_path, clock, ending):
    store = open_store(tmp_path)
    tell(store, *episode("short"), alert("lasting"), alert("silence", kind="blind"))
    if ending == "removal of the file":
        store.flush()
        for path in tmp_path.iterdir():
            path.unlink()
        store.flush(), store.flush()
    if ending != "kill":
        store.close()
    clock.now += 86_400
    assert listed(open_store(tmp_path)) == ["short", "lasting"]


@pytest.mark.parametrize(("wrong", "left"), [(0, RECENT_SECONDS - 50), (-3600, RECENT_SECONDS)])
def test_a_short_attack_just_before_a_restart_is_listed_for_its_time(tmp_path, clock, wrong, left):
    store = open_store(tmp_path)
    tell(store, *episode("short"))
    store.close()
    clock.now, clock.wrong = 50, wrong
    store = open_store(tmp_path)
    clock.now += left - 1
    assert listed(store) == ["short"]
    clock.now += 2
    assert listed(store) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_store_that_restarts_lists_what_one_that_runs_on_does(tmp_path, clock, seed):
    chance, lengths = np.random.default_rng(seed), set()
    steady, restarted = open_store(tmp_path / "steady"), open_store(tmp_path / "restarted")
    for each in (message for number in range(30) for message in episode(str(number))):
        shelved = bool(chance.random() < 0.3)
        for store in (steady, restarted):
            tell(store, each, shelved=shelved)
        restarted.close()
        clock.now += chance.exponential(RECENT_SECONDS / 2)
        restarted = open_store(tmp_path / "restarted")
        assert restarted.recent.listed("boiler") == steady.recent.listed("boiler")
        lengths.add(len(listed(steady)))
    assert min(lengths) == 0
    assert 3 < max(lengths) <= MAX_LISTED


@pytest.mark.parametrize("stands", [True, False])
@pytest.mark.parametrize(
    "mark",
    [
        b"\xff",
        b"[]",
        b'{"attacks": [], "until": "soon"}',
        b'{"attacks": [{"id": "x", "suspect": "y", "cleared_while_shelved": 0}], "until": null}',
    ],
)
def test_a_wrong_mark_neither_hides_an_attack_nor_keeps_a_page_open(tmp_path, mark, stands):
    store = reopened_with(mark, tmp_path, *episode("a")[: 1 if stands else 2])
    assert listed(store) == (["a"] if stands else [])


@pytest.mark.parametrize(("until", "messages"), [(b"null", 1), (b"1800000060.0", 2)])
def test_a_mark_as_version_1_of_the_database_holds_it_opens_whole(tmp_path, clock, until, messages):
    mark = (
        b'{"attacks":[{"id":"x","suspect":"flow","cleared_while_shelved":true},'
        b'{"id":"a","suspect":"level","cleared_while_shelved":false}],"until":%s}' % until
    )
    store = reopened_with(mark, tmp_path, *episode("a")[:messages])
    assert store.recent.listed("boiler") == (("x", "flow", True), ("a", "level", False))


def test_a_monitor_that_has_gone_leaves_no_list(tmp_path):
    store = open_store(tmp_path)
    tell(store, *episode("a"))
    store.flush()
    store.forget("boiler")
    store.close()
    assert listed(open_store(tmp_path)) == []
