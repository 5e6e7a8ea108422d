"""What reaches the pager: from alerts through Alertmanager, and from a real agent through both."""

import shutil

import pytest
import yaml

from tests.deploy.files import DEPLOY, grafana_rules_for_prometheus, read_yaml
from tests.lab.compose import poll

pytestmark = [pytest.mark.lab, pytest.mark.timeout(900)]

CONFIG = """
name = "lab"
broker = {url = "mqtt://mosquitto:1883", keepalive = "5s"}
monitors.boiler = {topics = ["plant/boiler/#"], model = "tanks.npz", period = "50ms"}
monitors.pump = {topics = ["plant/pumps/{id}/#"]}
"""
OWNERS = ("Hankelwatch", "GrafanaHankelwatch")
"""Grafana's rules run in the same Prometheus, under other names."""


def test_alertmanager_groups_and_mutes(open_project):
    def alert(name, site, instance="a", **labels):
        labels |= {"alertname": f"Hankelwatch{name}", "site": site, "instance": instance}
        return {"labels": labels, "annotations": {}}

    north = [alert("Blind", "north", monitor=f"pump.p{i}") for i in range(50)]
    north += [alert("Attack", "north", monitor="boiler", id=each) for each in "12"]
    south = [alert("BrokerLost", "south", instance) for instance in "ab"]
    south += [alert("Blind", "south", monitor=f"pump.p{i}") for i in range(50)]
    south += [alert("NotReady", "south"), alert("Attack", "south", monitor="boiler", id="1")]
    with open_project("docker-compose.yml") as project:
        project("up", "-d", "webhook", "alertmanager")
        project.wait_healthy("webhook", "alertmanager")
        assert project.post("alertmanager", "/api/v2/alerts", south + north)[0] == 200
        sent = {}
        for page in project.wait_paged(50 + 2 + 2 + 1):
            sent.setdefault(page["notification"], []).append((page["site"], page["alertname"]))
        assert sorted((*pages[0], len(pages)) for pages in sent.values()) == [
            ("north", "HankelwatchAttack", 1),
            ("north", "HankelwatchAttack", 1),
            ("north", "HankelwatchBlind", 50),
            ("south", "HankelwatchAttack", 1),
            ("south", "HankelwatchBrokerLost", 2),
        ]
        unmuted = project.ask("alertmanager", "/api/v2/alerts", inhibited="false")
        assert len(unmuted) == 50 + 2 + 2 + 1


@pytest.fixture
def pager_folder(tmp_path):
    """Both sets of rules and the lab's routes, with every wait cut to a few seconds."""
    folder = shutil.copytree(DEPLOY / "prometheus", tmp_path / "pager")
    (group,) = read_yaml("deploy/prometheus/rules.yml")["groups"]
    (copies,) = grafana_rules_for_prometheus()["groups"]
    group["rules"] += [rule | {"alert": f"Grafana{rule['alert']}"} for rule in copies["rules"]]
    for rule in group["rules"]:
        if rule.get("for") in ("30s", "1m", "2m"):
            rule["for"] = "10s"
    (folder / "rules.yml").write_text(yaml.safe_dump({"groups": [group]}))
    routes = read_yaml("deploy/lab/alertmanager.yml")
    routes["route"]["group_interval"] = "2s"
    del routes["inhibit_rules"]  # Grafana has none, so the rules must do without
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(routes))
    return folder


def test_the_pager_is_as_true_as_the_bus(open_project, config_folder, pager_folder, listen):
    (config_folder / "hankelwatch.toml").write_text(CONFIG)
    files = ("docker-compose.yml", "tests/lab/network_cut.yml", "tests/lab/paging.yml")

    def attack(sensor, duration, number):
        """Start an attack, and wait until the bus and the pager have the same alerts."""
        order = f"simulate --send --attack bias --sensor {sensor} --size 25 --attack-for {duration}"
        project("exec", "-T", "plant", "hankelwatch", *order.split())
        poll(lambda: len(alerts("raised")) >= number, lambda: f"alert {number}: {alerts('raised')}")
        assert alerts("raised")[-1][1] == sensor
        for owner in OWNERS:
            pages = project.wait_paged(len(alerts("raised")), alertname=f"{owner}Attack")
            assert {(page["id"], page["suspect"]) for page in pages} == set(alerts("raised"))

    def alerts(event):
        found = heard.json("hankelwatch/monitors/boiler/alert", kind="attack", event=event)
        return [(each["id"], each["suspects"][0]["sensor"]) for each in found]

    def wait_paged(name, status="firing"):
        poll(
            lambda: all(project.paged(alertname=owner + name, status=status) for owner in OWNERS),
            lambda: f"{name} to be {status}; the webhook has {project.notifications()}",
        )

    def wait_for_series(query):
        poll(
            lambda: project.ask("prometheus", "/api/v1/query", query=query)["data"]["result"], query
        )

    with open_project(*files, CONFIG_FOLDER=config_folder, PAGER_FOLDER=pager_folder) as project:
        project("up", "-d", "mosquitto", "webhook", "alertmanager")
        project.wait_healthy("mosquitto")
        heard = listen(project.broker)
        project("up", "-d", "plant")
        heard.wait_for("hankelwatch/monitors/boiler/state", state="normal")
        project("up", "-d", "prometheus")

        attack("tank1_level", "1s", 1)
        poll(lambda: alerts("cleared"), "the short attack to clear")
        attack("tank1_level", "20m", 2)
        attack("outflow", "20m", 3)
        wait_paged("NotReady")  # the pumps have never been heard
        wait_for_series(f'hankelwatch_alert_info{{id="{alerts("raised")[-1][0]}"}} offset 10s')

        project("stop", "mosquitto")
        wait_paged("BrokerLost")
        wait_for_series('hankelwatch_alert_standing{kind="blind"} offset 20s == 1')
        others = ("Blind", "AlertsNotDelivered")
        assert [
            page for page in project.notifications() if page["alertname"].endswith(others)
        ] == []

        project("stop", "agent")
        wait_paged("AgentDown")
        project("start", "mosquitto", "agent")
        wait_paged("AgentDown", "resolved")
        # Long enough for the rules and Alertmanager to have sent any "resolved" too.
        wait_for_series('min_over_time(up{job="hankelwatch"}[20s]) == 1')
        for owner in OWNERS:
            assert project.paged(alertname=f"{owner}Attack", status="resolved") == []
