from hankelwatch.daemon.outbox import COMPACT_AFTER, RETRY_SECONDS
from tests.agent.daemon.rig import alert, delivered, offered, open_outbox


def fill(outbox, *identities, monitor="boiler"):
    for identity in identities:
        outbox.add(alert(str(identity), monitor=monitor).payload())


def ids(outbox):
    return [identity for _, identity in delivered(outbox)]


def test_what_was_not_acknowledged_is_sent_again_in_order_after_a_kill(tmp_path):
    outbox = open_outbox(tmp_path)
    fill(outbox, "a", "b", "c")
    first = offered(outbox)
    outbox.answered(first[0][0], "accepted", 0.0)
    assert offered(outbox) == []
    assert offered(open_outbox(tmp_path)) == first[1:]


def test_what_was_lost_with_the_connection_goes_before_what_came_later(tmp_path):
    outbox = open_outbox(tmp_path)
    fill(outbox, "a", "b")
    for ticket, _ in offered(outbox):
        outbox.answered(ticket, "lost", 0.0)
    fill(outbox, "c")
    assert ids(outbox) == ["a", "b", "c"]


def test_a_refusal_holds_back_that_monitor_only_and_keeps_its_order(tmp_path):
    outbox = open_outbox(tmp_path)
    fill(outbox, "a", "b")
    for (ticket, _), outcome in zip(offered(outbox), ("refused", "accepted"), strict=True):
        outbox.answered(ticket, outcome, 0.0)
    fill(outbox, "other", monitor="pump")
    outbox.maintain(RETRY_SECONDS - 1)
    assert ids(outbox) == ["other"]
    outbox.maintain(RETRY_SECONDS)
    assert ids(outbox) == ["a", "b"]


def test_when_full_the_noisiest_monitor_loses_its_oldest(tmp_path):
    outbox = open_outbox(tmp_path, limit=4)
    fill(outbox, "rare", monitor="pump")
    fill(outbox, *range(10))
    assert (len(outbox), outbox.dropped) == (4, 7)
    assert ids(open_outbox(tmp_path)) == ["rare", "7", "8", "9"]


def test_the_file_stays_short_and_still_knows_the_latest(tmp_path):
    outbox = open_outbox(tmp_path)
    fill(outbox, *range(COMPACT_AFTER))
    assert len(ids(outbox)) == COMPACT_AFTER
    outbox.maintain(0.0)
    assert (tmp_path / "outbox.jsonl").stat().st_size < 1000
    again = open_outbox(tmp_path)
    assert (len(again), again.latest("boiler", "attack")["id"]) == (0, str(COMPACT_AFTER - 1))


def test_a_write_cut_short_costs_only_its_own_line(tmp_path):
    fill(open_outbox(tmp_path), "a", "b")
    path = tmp_path / "outbox.jsonl"
    whole = path.read_bytes()
    for cut in (1, 2, 100):
        path.write_bytes(whole[:-cut])
        outbox = open_outbox(tmp_path)
        fill(outbox, "c")
        assert ids(open_outbox(tmp_path)) == ["a", "c"]
    assert [each.name for each in tmp_path.iterdir()] == ["outbox.jsonl"]


def test_a_damaged_line_is_kept_aside_and_the_rest_delivered(tmp_path, caplog):
    fill(open_outbox(tmp_path), "a", "b", "c")
    path = tmp_path / "outbox.jsonl"
    damaged = path.read_bytes().replace(b'"id":"b"', b'"id":7')
    path.write_bytes(damaged)
    assert ids(open_outbox(tmp_path)) == ["a", "c"]
    assert (tmp_path / "outbox.jsonl.kept-1").read_bytes() == damaged
    assert "1 of its lines" in caplog.text
