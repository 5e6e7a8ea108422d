"""A plant on the bus whose readings and attacks a test deals out by hand."""

import json
from functools import cache

import numpy as np

from hankelwatch.bus import Publisher
from hankelwatch.pipeline import MonitorSettings, learn_recordings
from hankelwatch.readings import Rows
from hankelwatch.simulation import SENSORS, record

START = 1_700_000_000
LEARNING = 1200
VICTIM = "tank1_level"
CALM = 300
"""Samples in which an alert is sure to clear."""

ALERTS = "hankelwatch/monitors/+/alert"
STATE = "hankelwatch/monitors/boiler/state"
STATUS = "hankelwatch/agents/+/status"


@cache
def recording():
    return record(6000, seed=3)


@cache
def model():
    rows = Rows(recording()[:LEARNING], START + np.arange(LEARNING, dtype=float))
    return learn_recordings(SENSORS, [[rows]], MonitorSettings())


def monitor(name="boiler", topic=None, **keys):
    """A monitor's table. A pause in a test must not count as silence."""
    keys = {"topics": [topic or f"plant/{name}/#"], "period": "1s", "stale_after": "1h", **keys}
    lines = (f"{key} = {json.dumps(value, default=str)}\n" for key, value in keys.items())
    return f"[monitors.{name}]\n{''.join(lines)}"


def episodes(listener, **fields):
    """The attack alerts heard, as (event, id), without repeats."""
    alerts = listener.json(ALERTS, kind="attack", **fields)
    return list(dict.fromkeys((alert["event"], alert["id"]) for alert in alerts))


class Plant:
    """Sends a second of plant time in each message, as fast as it can."""

    def __init__(self, broker, name="boiler", row=LEARNING, user=None):
        self.row = row
        self.topic = f"plant/{name}/data"
        self._settings = broker.settings(user)

    def payloads(self, count, attack=False):
        for _ in range(count):
            readings = dict(zip(SENSORS, recording()[self.row].tolist(), strict=True))
            readings[VICTIM] += 8.0 * attack
            yield json.dumps({"time": START + self.row, **readings}).encode()
            self.row += 1

    def send(self, count, attack=False):
        with Publisher(self._settings, patience=60) as publisher:
            for payload in self.payloads(count, attack):
                publisher.publish(self.topic, payload)

    def begin_attack(self):
        self.send(100)
        self.send(20, attack=True)

    def episode(self):
        self.begin_attack()
        self.send(CALM)
