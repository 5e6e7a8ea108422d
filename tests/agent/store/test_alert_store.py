"""The alert store through kills, failing disks, damage, and upgrades."""

import json
import resource
import shutil
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from hankelwatch.desk import StoredEvidence
from hankelwatch.store import database, evidence_log, shelves
from hankelwatch.store.eviction import evict
from tests.agent.daemon.rig import alert, delivered, offered, open_store, tell

FORMATS = Path(__file__).parent / "formats"
HOOK, OTHER = "https://127.0.0.1/hook?token=s3cret", "https://127.0.0.1/other"


def listed(store, monitor=None, standing=False):
    return [each["id"] for each in store.history.page(monitor, standing, None, 500).alerts]


def notified(store, url=HOOK):
    pending = store.notifications.pending(url, 99)
    for each in pending:
        store.notifications.sent(url, each.number)
    return [(each.alert["event"], each.alert["id"]) for each in pending]


def episode(identity, **names):
    return alert(identity, **names), alert(identity, "cleared", time=120.0, **names)


def piece(times, sensors=("a", "b")):
    times = np.array(times, float)
    observed = np.add.outer(times, np.arange(len(sensors)) / 10)
    return StoredEvidence(sensors, times, observed, -observed)


@contextmanager
def full_disk():
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_a_kill_straight_after_the_publish_loses_nothing_and_repeats_no_notification(tmp_path):
    open_store(tmp_path, HOOK).add(alert("a").payload())
    store = open_store(tmp_path, HOOK)
    assert store.history.standing("boiler", "attack")["id"] == "a"
    assert notified(store) == [("raised", "a")]
    store.flush()
    store = open_store(tmp_path, HOOK)
    assert (notified(store), delivered(store.outbox)) == ([], [("raised", "a")])


@pytest.mark.parametrize("slow", ["sync", "_begin_log"])
def test_an_alert_waits_for_no_sync(tmp_path, monkeypatch, slow):
    store, syncing, resume = open_store(tmp_path), threading.Event(), threading.Event()
    monkeypatch.setattr(database, slow, lambda _: syncing.set() or resume.wait(60))
    monkeypatch.setattr(database, "LOG_BYTES", 0)
    monkeypatch.setattr(database, "WAIT_SECONDS", 1000)
    flushing = threading.Thread(target=store.flush)
    flushing.start()
    assert syncing.wait(60)
    tell(store, alert("a"))
    assert (len(offered(store.outbox)), flushing.is_alive()) == (1, True)
    resume.set()
    flushing.join()
    store.flush()
    assert delivered(open_store(tmp_path).outbox) == [("raised", "a")]


def test_the_history_is_paged_newest_first_whether_written_or_not(tmp_path):
    store = open_store(tmp_path)
    for number in range(7):
        tell(store, *episode(str(number), monitor="pump" if number % 2 else "boiler"))
        if number == 3:
            store.flush()
    tell(store, alert("7"))
    pages, before = [], None
    while not pages or before:
        page = store.history.page(None, False, before, 3)
        pages, before = [*pages, "".join(each["id"] for each in page.alerts)], page.older
    assert pages == ["765", "432", "10"]
    assert (listed(store, "pump"), listed(store, standing=True)) == (["5", "3", "1"], ["7"])


def test_a_noisy_monitor_erases_only_its_own_past_with_its_notes_and_evidence(tmp_path):
    store = open_store(tmp_path)
    store.history._limit = 20
    tell(store, *episode("old", monitor="pump"), *episode("newer", monitor="pump"))
    for number in range(50):
        tell(store, *episode(str(number)))
        store.evidence.add("boiler", str(number), piece([number]))
        if number in (0, 49):
            store.note_action("ack", "boiler", "test", str(number))
        store.flush()
    kept = listed(store)
    assert (len(kept) <= 20, kept[0], kept[-2:]) == (True, "49", ["newer", "old"])
    assert [each["alert"] for each in store.history.actions_on("boiler", 9)] == ["49"]
    assert (store.evidence.find("0"), store.history.find("0")) == (None, None)
    assert store.evidence.find("49").times.tolist() == [49.0]


def test_eviction_takes_from_whoever_has_most():
    items = [("a1", "a", 1), ("b1", "b", 5), ("b2", "b", 5), ("a2", "a", 6)]
    assert [evict(items, excess) for excess in (0, 5, 7)] == [[], ["b1"], ["b1", "a1", "a2"]]


def test_evidence_is_joined_across_a_restart_and_a_change_of_sensors(tmp_path):
    store = open_store(tmp_path)
    tell(store, alert("x"))
    for times in ([1, 2], [3], [4]):
        store.evidence.add("boiler", "x", piece(times))
    store.flush()
    store = open_store(tmp_path)
    store.evidence.add("boiler", "x", piece([4, 5], ("c", "a")))
    found = store.evidence.find("x")
    assert (found.sensors, found.times.tolist()) == (("a", "b", "c"), [1, 2, 3, 4, 5])
    np.testing.assert_equal(found.observed[-2:], [[4, 4.1, np.nan], [5.1, np.nan, 5]])
    np.testing.assert_equal(found.expected, -found.observed)


def test_evidence_is_bounded_for_one_alert_and_for_all(tmp_path, monkeypatch):
    monkeypatch.setattr(evidence_log, "MAX_ALERT_BYTES", 400)
    store = open_store(tmp_path)
    store.evidence._limit = 1000
    for name in "abcd":
        tell(store, *episode(name))
        store.evidence.add("boiler", name, piece(range(100)))
        store.flush()
    found = [store.evidence.find(name) for name in "abcd"]
    assert [each and each.times.tolist() for each in found] == [None, None, *[[*range(10)]] * 2]


def test_each_target_has_its_own_queue_and_no_url_is_stored(tmp_path):
    store = open_store(tmp_path, HOOK, OTHER)
    tell(store, *episode("a"))
    assert notified(store, OTHER) == [("raised", "a"), ("cleared", "a")]
    store.notifications.failed(HOOK, store.notifications.pending(HOOK)[0].number)
    assert store.notifications.pending(HOOK)[0].failures == 1
    assert store.notifications.results == {"sent": 2, "failed": 1, "dropped": 0}
    store.flush()
    assert not any(b"s3cret" in path.read_bytes() for path in tmp_path.iterdir())
    corrected = f"{HOOK}2"
    store = open_store(tmp_path, corrected, OTHER)
    assert (len(notified(store, corrected)), notified(store, OTHER)) == (2, [])


def test_a_shelf_outlasts_a_restart_and_its_end_tells_people_how_things_stand(tmp_path):
    store = open_store(tmp_path, HOOK)
    tell(store, alert("silence", kind="blind"))
    assert notified(store) == [("raised", "silence")]
    store.shelve("boiler", 3600, "new pump", "test")
    store.flush()
    store = open_store(tmp_path, HOOK)
    assert (store.shelves.get("boiler").note, store.shelves.expired()) == ("new pump", [])
    cleared = alert("silence", "cleared", kind="blind")
    tell(store, *episode("passing"), alert("lasting"), cleared, shelved=True)
    assert notified(store) == []
    store.unshelve("boiler", "test")
    assert store.notifications.pending(HOOK)[0].alert["shelved"] is False
    assert notified(store) == [("raised", "lasting"), ("cleared", "silence")]


def test_a_clock_that_is_set_back_does_not_prolong_a_shelf(tmp_path, monkeypatch):
    store = open_store(tmp_path)
    store.shelve("boiler", 60, "", "test")
    store.flush()
    monkeypatch.setattr(shelves.time, "time", lambda: 1000.0)
    store, later = open_store(tmp_path), time.monotonic() + 61
    monkeypatch.setattr(shelves.time, "monotonic", lambda: later)
    assert store.shelves.expired() == ["boiler"]


@pytest.mark.parametrize("ending", ["kill", "stop", "never ran"])
def test_a_full_disk_hides_nothing_and_is_caught_up_with(tmp_path, ending):
    earlier = [] if ending == "never ran" else ["a"]
    if earlier:
        store = open_store(tmp_path, HOOK)
        tell(store, alert("a", kind="blind"))
        store.close() if ending == "stop" else store.flush()
    folder = shutil.copytree(tmp_path, tmp_path / "copy")
    with full_disk():
        store = open_store(folder, HOOK)
        tell(store, alert("b"))
        store.evidence.add("boiler", "b", piece([1]))
        store.note_action("ack", "boiler", "test", "b", note="seen")
        saved, shown = store.flush(), store.history.page(None, False, None, 9).alerts
        evidence, sent = store.evidence.find("b"), offered(store.outbox)
    assert (saved, shown[0]["note"], len(evidence.times)) == (False, "seen", 1)
    assert [each["id"] for each in shown] == [each["id"] for _, each in sent][::-1]
    assert store.flush()
    store = open_store(folder, HOOK)
    assert store.history.page(None, False, None, 9).alerts == shown
    assert [identity for _, identity in notified(store)] == [*earlier, "b"]
    assert not list(folder.glob("*.kept-*"))


def test_another_program_s_lock_holds_up_no_alert(tmp_path):
    store = open_store(tmp_path)
    with closing(sqlite3.connect(tmp_path / "alerts.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        tell(store, alert("a"))
        assert (len(offered(store.outbox)), store.flush(), store.flush()) == (1, False, False)
        assert listed(store) == ["a"]
    assert store.flush()
    assert delivered(open_store(tmp_path).outbox) == [("raised", "a")]
    assert not list(tmp_path.glob("*.kept-*"))


def test_a_file_that_is_removed_in_use_is_made_again(tmp_path):
    store = open_store(tmp_path, HOOK)
    tell(store, alert("a"))
    store.shelve("pump", 60, "", "test")
    store.flush()
    for path in tmp_path.iterdir():
        path.unlink()
    assert [store.flush(), store.flush(), store.is_due(0.0), store.flush()] == [0, 1, 1, 1]
    store = open_store(tmp_path, HOOK)
    assert delivered(store.outbox) == notified(store) == [("raised", "a")]
    assert (listed(store, standing=True), bool(store.shelves.get("pump"))) == (["a"], True)


def test_damage_anywhere_in_the_file_stops_no_alert(tmp_path):
    whole, chance = (FORMATS / "alerts-1.db").read_bytes(), np.random.default_rng(0)
    kept = 0
    for start in range(0, len(whole), 4096):
        folder = tmp_path / str(start)
        folder.mkdir()
        damaged = whole[:start] + chance.bytes(4096) + whole[start + 4096 :]
        (folder / "alerts.db").write_bytes(damaged)
        store = open_store(folder, HOOK)
        tell(store, alert("new", monitor="pump"))
        store.evidence.add("pump", "new", piece([1]))
        store.note_action("ack", "pump", "test", "new")
        store.flush()
        assert listed(store)[0] == "new"
        store.flush()
        store.close()
        store = open_store(folder, HOOK)
        assert delivered(store.outbox)[-1] == notified(store)[-1] == ("raised", "new")
        assert listed(store, standing=True)[0] == "new"
        kept += (folder / "alerts.db.kept-1").exists()
    assert kept > 10


def test_a_later_release_s_file_is_kept_unchanged(tmp_path, caplog):
    with closing(sqlite3.connect(tmp_path / "alerts.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    content = (tmp_path / "alerts.db").read_bytes()
    tell(open_store(tmp_path), alert("a"))
    assert delivered(open_store(tmp_path).outbox) == [("raised", "a")]
    assert (tmp_path / "alerts.db.kept-1").read_bytes() == content
    assert "later release" in caplog.text


def test_version_1_of_the_database_opens_whole(tmp_path):
    shutil.copy(FORMATS / "alerts-1.db", tmp_path / "alerts.db")
    store = open_store(tmp_path, HOOK)
    newer, older = store.history.page(None, False, None, 9).alerts
    assert (newer["standing"], older["superseded_by"]) == (True, "b")
    assert (older["finding"], older["note"]) == ("fault", "a loose cable")
    assert delivered(store.outbox) == [("cleared", "a"), ("raised", "b")]
    assert notified(store) == [("raised", "b")]
    assert store.evidence.find("b").observed.tolist() == [[1.0, 1.1], [2.0, 2.1]]
    assert store.shelves.get("pump").note == "overhaul"
    assert [each.id for each in store.recent.listed("boiler")] == ["a", "b"]


@pytest.mark.parametrize("interrupted", [None, "by a full disk", "by a kill"])
def test_the_first_release_s_outbox_is_taken_over_once(tmp_path, interrupted):
    old = Path(shutil.copy(FORMATS / "outbox-1.jsonl", tmp_path / "outbox.jsonl"))
    written = [json.loads(line)["alert"] for line in old.read_text().splitlines()[-2:]]
    if interrupted == "by a full disk":
        with full_disk():
            sent = offered(open_store(tmp_path).outbox)
        assert (len(sent), old.exists()) == (2, True)
    elif interrupted:
        open_store(tmp_path)
        shutil.copy(FORMATS / "outbox-1.jsonl", old)
    open_store(tmp_path, HOOK)
    store = open_store(tmp_path, HOOK)
    assert [payload for _, payload in offered(store.outbox)] == written
    assert (listed(store), listed(store, standing=True)) == (["b", "a"], ["b"])
    assert (notified(store), old.exists()) == ([], False)


def test_a_damaged_old_outbox_is_kept_and_the_rest_delivered(tmp_path, caplog):
    whole = (FORMATS / "outbox-1.jsonl").read_bytes()
    damaged = whole.replace(b'"id":"b"', b'"id":7') + b'{"number":3,"ale'
    (tmp_path / "outbox.jsonl").write_bytes(damaged)
    assert delivered(open_store(tmp_path).outbox) == [("cleared", "a")]
    assert (tmp_path / "outbox.jsonl.kept-1").read_bytes() == damaged
    assert "1 of its lines" in caplog.text
