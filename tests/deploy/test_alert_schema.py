"""The alert's JSON Schema, against alerts that the pipeline really raises."""

import json

import pytest
from jsonschema import ValidationError

from hankelwatch.pipeline import Monitor, MonitorSettings
from hankelwatch.readings import Frame
from hankelwatch.simulation import SENSORS, Attack, record
from hankelwatch_detector import fit
from tests.deploy.files import check_alerts

START = 1_700_000_000.25


@pytest.fixture(scope="module")
def alerts():
    """An attack, a silence of the whole plant, and a stretch without one sensor."""
    rows = record(3000, attacks=[Attack("bias", start=1600, length=30, size=20)])
    settings = MonitorSettings(period=1.0, stale_after=20)
    monitor = Monitor("boiler", settings, fit(rows[:1500], SENSORS), lambda *_: None)
    events = []
    for step in range(1500, 3000):
        if not 2200 <= step < 2300:
            names = SENSORS[1:] if 2500 <= step < 2600 else SENSORS
            values = rows[step, -len(names) :].tolist()
            monitor.push("data", Frame(names, values, START + step), START + step)
        events += monitor.advance(START + step)
    return [json.loads(json.dumps(event.payload(), allow_nan=False)) for event in events]


def test_real_alerts_of_every_kind_fit_the_schema(alerts):
    assert {(alert["kind"], alert["event"]) for alert in alerts} == {
        (kind, event) for kind in ("attack", "blind") for event in ("raised", "cleared")
    }
    check_alerts(alerts)


@pytest.mark.parametrize(
    "change",
    [
        {"schema": 2},
        {"kind": "fault"},
        {"time": "2026-03-14 10:00:07"},
        {"score": "4.2"},
        {"suspects": [{"sensor": "level"}]},
    ],
)
def test_the_schema_refuses_what_is_not_an_alert(alerts, change):
    with pytest.raises(ValidationError):
        check_alerts([alerts[0] | change])
