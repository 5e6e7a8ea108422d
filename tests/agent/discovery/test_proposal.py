import fnmatch
import io
import json

import pytest
from rich.console import Console

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.config import load_config
from hankelwatch.decode import DecodeSettings
from hankelwatch.discovery import census as counting
from hankelwatch.discovery import listing
from hankelwatch.discovery.config_text import config_text
from hankelwatch.discovery.proposal import propose
from hankelwatch.pipeline.settings import MAX_SENSORS
from hankelwatch.topics import TopicFilter
from tests.agent.decode import sparkplug_wire as wire
from tests.agent.decode.probe import T

PAIR = {"flow": 1, "head": 2}


def heard(bus, rounds=3):
    census = counting.Census(DecodeSettings())
    for step in range(rounds):
        for topic, payload in bus.items():
            data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
            census.add(topic, data, False, T + 2 * step)
    return census


def text_for(census, broker=None):
    return config_text(propose(census.streams), broker or BrokerSettings(), None, census.settings)


@pytest.fixture
def monitors(tmp_path):
    """Return the monitors that the agent loads from the config written for a bus."""

    def load(bus):
        path = tmp_path / "found.toml"
        path.write_text(text_for(heard(bus)), encoding="utf-8")
        return {each.name: each for each in load_config(path).monitors}

    return load


def numbers(*topics):
    return dict.fromkeys(topics, 1)


@pytest.mark.parametrize(
    ("bus", "expected"),
    [
        (numbers("flow", "head"), {"plant": ["+"]}),
        (
            {
                **numbers("w/kiln/heat", "w/kiln/state", "w/air"),
                "w/kiln/data": PAIR,
                "w/mill": PAIR,
            },
            {"kiln": ["w/kiln/+"], "mill": ["w/mill"], "w": ["w/air"]},
        ),
        (numbers(*(f"w/tank{n}/level" for n in range(4))), {"w": ["w/+/level"]}),
        (
            numbers("shed/sensor/a/state", "shed/sensor/b/state", "barn/sensor/a/state"),
            {"shed": ["shed/sensor/+/state"], "barn": ["barn/sensor/a/state"]},
        ),
        (
            numbers(*(f"shellies/em/emeter/{n}/{x}" for n in range(3) for x in ("amps", "volts"))),
            {"em": ["shellies/em/emeter/+/+"]},
        ),
        ({"a/kiln": PAIR, "b/kiln": PAIR}, {"kiln": ["a/kiln"], "b_kiln": ["b/kiln"]}),
        ({f"w/pump{n}/data": PAIR for n in range(200)}, {"pump": ["w/{id}/data"]}),
        (
            numbers(
                *(f"w/fans/{n}/{x}" for n in range(5) for x in "abc"), "w/fans/5/a", "w/fans/5/b"
            ),
            {"fans": ["w/fans/{id}/+"]},
        ),
        (
            {"w/kiln/data": {"a": 1, "b": 2}, **{f"w/p{n}/data": PAIR for n in range(3)}},
            {name: [f"w/{name}/data"] for name in ("kiln", "p0", "p1", "p2")},
        ),
        ({"hankelwatch/monitors/a/state": PAIR, "w/kiln": PAIR}, {"kiln": ["w/kiln"]}),
    ],
)
def test_topics_are_grouped_by_machine(monitors, bus, expected):
    assert {name: list(each.topics) for name, each in monitors(bus).items()} == expected


def test_a_fleets_cap_has_room_for_all_that_were_heard(monitors):
    assert monitors({f"w/fans/{n}": PAIR for n in range(400)})["fans"].max_monitors >= 400


def test_sparkplug_devices_are_proposed_even_before_their_birth(monitors):
    birth = wire.payload(T, None, wire.metric("Force", 1, wire.DOUBLE, double=2))
    data = wire.payload(T, None, wire.metric(alias=1, double=3))
    found = monitors({"spBv1.0/g/DBIRTH/n/press": birth, "spBv1.0/g/DDATA/n/lathe": data})
    assert {name: each.topics for name, each in found.items()} == {
        name: (f"spBv1.0/g/DDATA/n/{name}",) for name in ("press", "lathe")
    }
    assert not any(each.decode.request_rebirth for each in found.values())


def test_too_many_fields_are_divided_among_monitors(monitors):
    names = [f"Line{line}.Tag[{tag}]" for line in range(8) for tag in range(70)]
    found = monitors({"gateway": dict.fromkeys(names, 1)}).values()
    chosen = [[fnmatch.filter(names, x)[0] for x in each.settings.sensors] for each in found]
    assert sorted(name for part in chosen for name in part) == sorted(names)
    assert [len({name[:5] for name in part}) for part in chosen] == [1] * 8


def test_too_many_topics_are_divided_among_monitors(monitors):
    topics = [f"w/tags/t{number}" for number in range(MAX_SENSORS + 1)]
    found = monitors(numbers(*topics)).values()
    assert sorted(topic for each in found for topic in each.topics) == sorted(topics)
    assert max(len(each.topics) for each in found) < MAX_SENSORS


def test_text_from_the_bus_stays_text(monitors):
    nasty = [
        '"]\n[monitors.x',
        "\x1b[2J",
        "[/red]",
        "{id}",
        "a\\b",
        "Füll.stand",
        "",
        " ",
        "x" * 200,
    ]
    bus = {f"w{n}/{text}": {text + "a": 1, f"b{n}": 2, "c": text} for n, text in enumerate(nasty)}
    found = monitors(bus).values()
    assert len(found) == len(nasty)
    for topic in bus:
        assert sum(bool(TopicFilter(x).match(topic)) for each in found for x in each.topics) == 1
    census, screen = heard(bus), io.StringIO()
    listing.show(census, propose(census.streams), 6, Console(file=screen, width=400))
    assert "[/red]" in screen.getvalue()
    assert "\x1b" not in screen.getvalue()


def test_the_config_names_the_user_and_never_the_password():
    text = text_for(heard({"a": PAIR}), BrokerSettings(url="mqtt://watcher:s3cret@127.0.0.1"))
    assert 'username = "watcher"' in text
    assert "s3cret" not in text


def test_a_clock_in_local_time_suggests_a_zone():
    local = heard({"a": {"Time": "2026-05-04T03:00:00", **PAIR}})
    assert '# timezone = "-05:30"' in text_for(local)
    assert "timezone" not in text_for(heard({"a": {"Time": T, **PAIR}}))


def test_the_findings_give_rates_values_and_what_was_not_read():
    census = heard({"w/kiln": {"heat": 900, "mode": "auto"}})
    census.add("w/kiln", b"1", True, T)
    census.add("w/old", b"1", True, T)
    found = listing.as_json(census, [], seconds=6)
    sensor = {"field": "heat", "series": None, "readings": 3, "period": 2, "value": 900}
    assert found["topics"] == [
        {"topic": "w/kiln", "format": "json", "messages": 3, "rate": 0.5, "sensors": [sensor]}
    ]
    assert [(each["topic"], each["reason"], each["count"]) for each in found["not_read"]] == [
        ("w/kiln", "not_a_number", 3),
        ("w/old", "retained", 1),
    ]


def test_the_tally_is_bounded(monkeypatch):
    monkeypatch.setattr(counting, "MAX_ENTRIES", 10)
    census = heard(numbers(*(f"t{number}" for number in range(50))))
    assert (len(census.streams), census.overflowed) == (5, True)
