import pytest

from hankelwatch.daemon import routing
from hankelwatch.daemon.routing import Router
from tests.agent.daemon.rig import make_roster


@pytest.fixture
def route(tmp_path):
    """route(config, (topic, payload)...) -> each monitor's sensors. It keeps `route.router`."""

    def run(config, *messages):
        roster = make_roster(tmp_path, config)
        run.router = Router(roster, "hankelwatch", lambda topic, payload: None)
        run.router.configure()
        for second in range(2):  # the second time by what the first has cached
            run.router.deliver([(topic, data, False, 1.8e9 + second) for topic, data in messages])
        return {name: set(w.monitor.status().sensors) for name, w in roster.watches.items()}

    return run


def test_a_message_goes_to_every_monitor_that_wants_it_under_its_own_name(route):
    config = """
        monitors.wide.topics = ["#"]
        monitors.narrow.topics = ["plant/a/#", "plant/+/level"]
        monitors.exact = { topics = ["plant/a/level"], format = "number" }
        monitors.other.topics = ["plant/b/#"]
    """
    assert route(
        config, ("plant/a/level", b"1"), ("hankelwatch/monitors/x/state", b'{"a": 1}')
    ) == {
        "wide": {"plant/a/level"},
        "narrow": {"level"},
        "exact": {"level"},
        "other": set(),
    }
    assert sum(route.router.rejected.values()) == 0


def test_series_that_share_a_topic_stay_apart(route):
    lines = b"tank,site=north level=1.5\ntank,site=south level=2.5"
    sensors = route('monitors.m.topics = "t/#"', ("t/influx", lines), ("t/influx", b'{"x": 1}'))
    assert len(sensors["m"]) == 3


def test_a_flood_of_topics_cannot_grow_the_cache_and_loses_nothing(route, monkeypatch):
    monkeypatch.setattr(routing, "CACHE_BYTES", 5000)
    flood = [(f"t/s{number}", b"1.5") for number in range(100)]
    strays = [(f"elsewhere/{number}", b"1") for number in range(100)]
    sensors = route('monitors.m.topics = "t/#"', *flood, *strays, ("t/" + "x" * 2000, b"1"))
    assert len(sensors["m"]) == 100
    router = route.router
    assert (router.rejected["unwatched"], router.rejected["too_large"]) == (200, 2)
    assert len(router._legs) + len(router._direct) + len(router._targets) < 40


def test_fleets_share_the_agents_limit_on_monitors(route, monkeypatch):
    monkeypatch.setattr("hankelwatch.daemon.roster.MAX_MONITORS", 3)
    config = 'monitors.a.topics = "a/{id}"\nmonitors.b.topics = "b/{id}"'
    topics = ["a/1", "a/2", "b/1", "b/2", "a/", "a/x\\y"]
    assert set(route(config, *((topic, b"1.5") for topic in topics))) == {"a.1", "a.2", "b.1"}
    assert (route.router.rejected["too_many_monitors"], route.router.rejected["bad_name"]) == (2, 4)
