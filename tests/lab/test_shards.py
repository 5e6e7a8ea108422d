"""Three shards give exactly the alerts of one agent, also when one is killed and restarted."""

import json
from datetime import datetime

import pytest

from hankelwatch.bus import Publisher
from hankelwatch.config.shard import Shard
from hankelwatch.simulation import SENSORS, Attack, record
from tests.deploy.files import check_alerts
from tests.lab.compose import poll, run

pytestmark = [pytest.mark.lab, pytest.mark.timeout(900)]

START = 1_700_000_000
ROWS = 800
ATTACKS = [Attack("bias", start, length=100, size=25) for start in (100, 450)]
KILLED_AT, RESTARTED_AT = 120, 600
"""So the shard dies with an alert standing, and a whole attack passes while it is dead."""

BOILERS, PUMPS = [f"boiler{i}" for i in range(4)], [f"p{i}" for i in range(4)]
TOPICS = {name: f"plant/{name}/data" for name in BOILERS}
TOPICS |= {f"pump.{name}": f"plant/pumps/{name}/data" for name in PUMPS}
WATCH = 'model = "tanks.npz", period = "1s", stale_after = "1h"'
CONFIG = "\n".join(
    [
        'name = "plant"',
        'broker.url = "mqtt://mosquitto:1883"',
        f'monitors.pump = {{topics = ["plant/pumps/{{id}}/#"], {WATCH}}}',
        *(f'monitors.{name} = {{topics = ["plant/{name}/#"], {WATCH}}}' for name in BOILERS),
    ]
)


def alerts(heard, prefix, names=TOPICS):
    """Each monitor's alerts in order. A repeated delivery counts once."""
    return {
        name: list({json.dumps(each): each for each in heard.json(topic)}.values())
        for name in names
        for topic in [f"{prefix}/monitors/{name}/alert"]
    }


def injected(heard, prefix):
    """The alerts of the injected attacks, without what can move when a kill loses a few readings.

    An id stands for the monitor, the kind and the time of raising.
    """
    found = {}
    for name, events in alerts(heard, prefix).items():
        ids = [each["id"] for each in events if each["event"] == "raised" and in_attack(each)]
        found[name] = [
            (each["id"], each["event"], each["suspects"][0]["sensor"])
            for each in events
            if each["id"] in ids
        ]
    return found


def in_attack(alert):
    row = datetime.fromisoformat(alert["time"]).timestamp() - START
    return any(attack.start <= row < attack.end for attack in ATTACKS)


def test_three_shards_give_exactly_the_alerts_of_one_agent(open_project, config_folder, listen):
    assert {Shard(0, 3).owner(name) for name in TOPICS} == {0, 1, 2}
    victim = f"shard{Shard(0, 3).owner('pump.p0')}"
    spared = [name for name in TOPICS if f"shard{Shard(0, 3).owner(name)}" != victim]
    plants = {name: record(ROWS, seed, ATTACKS) for seed, name in enumerate(TOPICS, 2)}
    (config_folder / "hankelwatch.toml").write_text(CONFIG)

    def publish(first, end):
        with Publisher(project.broker, patience=60) as publisher:
            for row in range(first, end):
                for name, rows in plants.items():
                    readings = dict(zip(SENSORS, rows[row].tolist(), strict=True))
                    payload = json.dumps({"time": START + row} | readings)
                    publisher.publish(TOPICS[name], payload.encode())

    def wait_for(prefix, count):
        poll(
            lambda: all(len(events) >= count for events in injected(heard, prefix).values()),
            lambda: f"{count} alerts of each monitor: {injected(heard, prefix)}",
        )

    files = ("docker-compose.yml", "tests/lab/shards.yml")
    with open_project(*files, CONFIG_FOLDER=config_folder) as project:
        project("up", "-d", "mosquitto")
        project.wait_healthy("mosquitto")
        heard = listen(project.broker, "hankelwatch/#", "single/#")
        project("up", "-d", "shard0", "shard1", "shard2", "single")
        poll(
            lambda: len({each["agent"] for each in heard.json("+/agents/+/status")}) == 4,
            "every agent to be online",
        )

        publish(0, KILLED_AT)
        wait_for("hankelwatch", 1)
        run("docker", "kill", project.container(victim))
        heard.wait_for(f"hankelwatch/agents/plant-{victim}/status", status="offline")
        publish(KILLED_AT, RESTARTED_AT)
        run("docker", "start", project.container(victim))
        publish(RESTARTED_AT, ROWS)

        for prefix in ("single", "hankelwatch"):
            wait_for(prefix, 2 * len(ATTACKS))
        assert injected(heard, "hankelwatch") == injected(heard, "single")
        poll(
            lambda: alerts(heard, "hankelwatch", spared) == alerts(heard, "single", spared),
            lambda: f"every field to agree: {heard.json('+/monitors/+/alert')}",
        )
        check_alerts(heard.json("hankelwatch/monitors/+/alert"))
