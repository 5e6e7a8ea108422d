import threading
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hankelwatch.bus import Dropped, Published
from hankelwatch.bus.inbox import MESSAGE_OVERHEAD, Inbox, fair_shares

LIMIT = 100_000


def put(inbox, topic, payload=b"1"):
    inbox.put([(topic, payload, False, 0.0)], len(topic) + len(payload) + 4)


def drain(inbox):
    messages, dropped = [], []
    while batch := inbox.take(0):
        messages += batch.messages
        dropped += [event for event in batch.events if isinstance(event, Dropped)]
    return messages, dropped


@pytest.mark.parametrize(
    "noisy",
    [lambda _: "plant/noisy/level", lambda index: f"plant/noisy/{index}"],
    ids=["one topic", "ever new topics"],
)
def test_the_noisy_branch_loses_its_oldest_and_the_quiet_one_nothing(noisy):
    inbox = Inbox(LIMIT)
    for index in range(10_000):
        put(inbox, noisy(index), b"%d" % index)
        if index % 100 == 0:
            put(inbox, "plant/quiet/level", b"%d" % index)
        assert inbox.backlog <= LIMIT / MESSAGE_OVERHEAD
    messages, (dropped,) = drain(inbox)
    quiet = [int(payload) for topic, payload, _, _ in messages if "quiet" in topic]
    loud = [int(payload) for topic, payload, _, _ in messages if "noisy" in topic]
    assert quiet == list(range(0, 10_000, 100))
    assert loud == sorted(loud)
    assert len(loud) > 200
    assert loud[len(loud) // 2] > 9500
    assert (dropped.reason, dropped.count) == ("overload", 10_000 - len(loud))
    assert dropped.topic.startswith("plant/noisy/")
    assert inbox.backlog == 0


def test_a_flood_of_more_topics_than_are_told_apart_still_spares_the_quiet_branch():
    inbox = Inbox(3_000_000)
    put(inbox, "plant/quiet/level")
    for index in range(25_000):
        put(inbox, f"plant/noisy/{index}/level")
    messages, (dropped,) = drain(inbox)
    assert (messages[0][0], messages[-1][0]) == ("plant/quiet/level", "plant/noisy/24999/level")
    assert (dropped.topic, dropped.count) == ("plant/noisy/#", 25_001 - len(messages))


def test_large_messages_are_bounded_by_their_bytes():
    inbox = Inbox(LIMIT)
    for _ in range(50):
        put(inbox, "camera", bytes(10_000))
        put(inbox, "level")
    kept = Counter(message[0] for message in drain(inbox)[0])
    assert kept["level"] == 50
    assert 0 < kept["camera"] < 10


def test_a_gap_keeps_its_place_and_events_overtake_a_backlog():
    inbox = Inbox()
    put(inbox, "before")
    inbox.put_gap()
    put(inbox, "after")
    inbox.put_event(Published(1, "accepted"))
    first, second = inbox.take(0), inbox.take(0)
    assert ([each[0] for each in first.messages], first.gap) == (["before"], True)
    assert ([each[0] for each in second.messages], second.gap) == (["after"], False)
    assert first.events == [Published(1, "accepted")]


def test_a_gap_outlives_the_shedding_of_the_messages_around_it():
    inbox = Inbox(LIMIT)
    put(inbox, "noisy")
    inbox.put_gap()
    for _ in range(2000):
        put(inbox, "noisy")
    first = inbox.take(0)
    assert (first.messages, first.gap) == ([], True)


def test_wake_ends_a_wait():
    inbox = Inbox()
    waiter = threading.Thread(target=inbox.take, args=[600], daemon=True)
    waiter.start()
    inbox.wake()
    waiter.join(60)
    assert not waiter.is_alive()


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.dictionaries(st.text("ab/", max_size=12), st.integers(1, 1000)), st.integers(1, 3000))
def test_shares_use_the_whole_budget_and_exceed_no_demand(demand, budget):
    shares = fair_shares(demand, budget)
    assert sum(shares.values()) == pytest.approx(min(budget, sum(demand.values())))
    assert all(0 < shares[topic] <= size + 1e-9 for topic, size in demand.items())
