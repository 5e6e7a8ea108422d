"""Metrics and the log, and the page that describes them."""

import json
import logging
import re
from dataclasses import replace
from pathlib import Path

from hankelwatch import logs
from hankelwatch.cli import ctl
from hankelwatch.config import load_config
from hankelwatch.daemon.announcing import Announcer, describe
from hankelwatch.daemon.catalogue import METRICS
from hankelwatch.daemon.health import PROBLEMS
from hankelwatch.daemon.routing import REASONS
from hankelwatch.daemon.scraping import build_registry, monitor_series
from hankelwatch.daemon.tally import MAX_RECENT, PEAK_SECONDS, TREND_POINTS, Tally
from hankelwatch.store.recent_attacks import RECENT_SECONDS
from hankelwatch_detector import Suspect
from tests.agent.daemon.rig import alert, make_roster, open_store

DOCS = Path(__file__).parents[3] / "docs"
PAGE = (DOCS / "alerts.md").read_text()


def first_column(heading):
    section = PAGE.split(heading)[1].split("\n#")[0]
    cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    return set(re.findall(r"`(.*?)`", " ".join(cells)))


def test_the_page_lists_exactly_the_metrics():
    rows = [
        row.split("|")[1:4] for row in PAGE.split("## Metrics\n")[1].split("\n") if "| `" in row
    ]
    listed = {n.strip("` "): (re.findall(r"\w+", labels), text.strip()) for n, labels, text in rows}
    assert listed == {m.name: (list(m.labels), m.meaning.rstrip(".")) for m in METRICS.values()}


def test_the_page_lists_every_cause_reason_field_and_action(tmp_path):
    assert first_column("### Broker lost") == set(PROBLEMS)
    both_pages = PAGE + (DOCS / "inputs.md").read_text()
    assert [reason for reason in REASONS if f"`{reason}`" not in both_pages] == []
    actions = {command.split()[1] for command in first_column("## Operator actions")}
    assert actions == {command.callback.__name__ for command in ctl.app.registered_commands}

    text = 'console.url = "http://gateway"\nmonitors.m.topics = "t"'
    supervisor = make_roster(tmp_path, text).supervisors["m"]
    store, config = open_store(tmp_path / "state"), load_config(tmp_path / "hankelwatch.toml")
    assert first_column("/state`\n") == set(describe(supervisor, store, config, []))
    announcer = Announcer(config, store)
    assert first_column("/status`\n") == set(json.loads(announcer.will[1]))
    example = json.loads(re.search(r"```json(.*?)```", PAGE, re.DOTALL)[1])
    assert list(example) == [*alert("x").payload(), "shelved", "url"]


def test_sensor_series_are_bounded_shared_fairly_and_go_to_suspects_first(tmp_path):
    supervisors = make_roster(
        tmp_path, 'monitors.big.topics = "a"\nmonitors.small.topics = "b"'
    ).supervisors
    for supervisor, count in zip(supervisors.values(), (100, 2), strict=True):
        sensors, values = tuple(f"s{n}" for n in range(count)), tuple(range(count))
        supervisor.status = replace(
            supervisor.status, sensors=sensors, observed=values, expected=values
        )
    supervisors["big"].status = replace(
        supervisors["big"].status, suspects=(Suspect("s77", 1, 0, 1),)
    )
    series = monitor_series(list(supervisors.values()), open_store(tmp_path / "state"), 5, 0.0)
    assert {labels: value for key, labels, value in series if key == "sensor_observed"} == {
        ("big", "s77"): 77,
        ("big", "s0"): 0,
        ("big", "s1"): 1,
        ("small", "s0"): 0,
        ("small", "s1"): 1,
    }


def test_recent_attacks_last_their_time_and_no_longer():
    tally = Tally()
    for number in range(20):
        tally.note_attack(f"s{number}", 0.0)
    tally.note_peak(None, None, RECENT_SECONDS - 1)
    assert len(tally.recent_attacks) == MAX_RECENT
    tally.note_peak(None, None, RECENT_SECONDS + 1)
    assert tally.recent_attacks == {}


def test_a_peak_lasts_until_it_has_been_scraped_and_at_least_a_minute(monkeypatch):
    clock, tally = [0.0], Tally()
    monkeypatch.setattr(logs.time, "monotonic", lambda: clock[0])
    registry = build_registry(lambda since: iter([("score_peak", ("m",), tally.peak(since))]))

    def scraped(at):
        clock[0] = at
        return registry.get_sample_value("hankelwatch_score_peak", {"monitor": "m"})

    assert scraped(0.0) is None
    for second in range(5, 600):
        tally.note_peak(1000.0 - second, second, second)
    assert scraped(600.0) == 995.0
    assert 1000.0 - 541 <= scraped(601.0) < 600
    tally.note_peak(2.0, 700.0, 700.0)
    assert scraped(710.0) is not None
    assert (scraped(720.0), scraped(700 + PEAK_SECONDS + 1)) == (2.0, None)


def test_the_trend_is_bounded_and_keeps_a_spike_between_two_points():
    tally = Tally()
    for tenth in range(10_000):
        tally.note_peak(9.0 if tenth == 9901 else 0.5, tenth / 10, tenth / 10)
    scores = [score for _, score in tally.trend()]
    assert (len(scores), scores.count(9.0), tally.trend()[-1][0]) == (TREND_POINTS, 1, 999.9)


def test_repeats_are_held_back_and_counted(caplog, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(logs.time, "monotonic", lambda: clock[0])
    throttle = logs.Throttle(logs.MonitorLog(logging.getLogger("hankelwatch"), "100%d"))
    for clock[0] in (1.0, 2.0, 3.0, 2.0 + logs.REPEAT_SECONDS):
        throttle.log("late", logging.ERROR, "%s is late", "%s")
    assert caplog.messages == [
        "100%d: %s is late",
        "100%d: %s is late (2 more like this were not logged)",
    ]


def test_text_from_the_bus_cannot_forge_a_line():
    record = logging.makeLogRecord({"msg": "on %s", "args": ("a\nERROR \x1b[2J" + "x" * 9000,)})
    record.levelname = "INFO"
    for as_json in (False, True):
        line = logs.LineFormatter(as_json).format(record)
        assert line.isprintable()
        assert len(line) < logs.MAX_LINE + 200
    assert json.loads(line)["message"].startswith("on a\\nERROR")
