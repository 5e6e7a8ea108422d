"""The lab's own attack, from the plant through Prometheus to the webhook."""

import json
import re
import subprocess
import time
from urllib.parse import urlencode

import pytest

from tests.deploy.files import dashboard, grafana_queries, grafana_rules, prometheus_rules
from tests.lab.compose import poll, run

pytestmark = [pytest.mark.lab, pytest.mark.timeout(900)]

ATTACK = {
    "alertname": "HankelwatchAttack",
    "status": "firing",
    "monitor": "boiler",
    "suspect": "tank1_level",
}
VARIABLES = {
    "$monitor": "boiler",
    "$sensor": "tank1_level",
    "$__range": "10m",
    "$__rate_interval": "20s",
}


def notifications(lab):
    return [
        json.loads(line) for line in run("docker", "logs", lab.container("webhook")).splitlines()
    ]


def wait_for_attack(lab, sender):
    wanted = (ATTACK | {"from": sender}).items()
    return poll(
        lambda: next((each for each in notifications(lab) if wanted <= each.items()), None),
        lambda: f"the attack from {sender}; the webhook has {notifications(lab)}",
    )


def ask(lab, service, path, **parameters):
    status, body = lab.get(service, f"{path}?{urlencode(parameters)}")
    assert status == 200, body
    return json.loads(body)


@pytest.fixture(scope="module")
def attacked(lab):
    wait_for_attack(lab, "alertmanager")
    return lab


@pytest.fixture
def grafana(official, request):
    if not official:
        pytest.skip("Grafana has no local image")
    return request.getfixturevalue("attacked")


def test_the_attack_arrives_at_the_webhook_with_its_suspect(lab):
    notification = wait_for_attack(lab, "alertmanager")
    assert notification["summary"].startswith("boiler ")
    assert notification["summary"].endswith(" tank1_level")


@pytest.mark.parametrize("place", grafana_queries())
def test_a_query_of_grafanas_returns_data(attacked, place):
    query = re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], grafana_queries()[place])
    if variable := re.fullmatch(r"label_values\((.*), (\w+)\)", query):
        query = f'{variable[1]} and on ({variable[2]}) {{{variable[2]}!=""}}'
    span = {"start": time.time() - 3600, "end": time.time(), "step": 1}
    found = ask(attacked, "prometheus", "/api/v1/query_range", query=query, **span)["data"][
        "result"
    ]
    assert found, query
    assert all(any(value != "NaN" for _, value in each["values"]) for each in found)


def test_prometheus_evaluates_every_rule(attacked):
    (group,) = ask(attacked, "prometheus", "/api/v1/rules")["data"]["groups"]
    health = {rule["name"]: rule["health"] for rule in group["rules"]}
    assert health == dict.fromkeys(prometheus_rules(), "ok")
    firing = {rule["name"] for rule in group["rules"] if rule["state"] == "firing"}
    assert firing <= {"HankelwatchAttack"}


def test_promtool_accepts_the_agents_metrics(attacked):
    _, metrics = attacked.get("agent", "/metrics")
    assert "hankelwatch_sensor_expected{" in metrics
    command = ["docker", "exec", "-i", attacked.container("prometheus"), "promtool", "check"]
    checked = subprocess.run([*command, "metrics"], input=metrics, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr


def test_grafana_notifies_the_webhook_of_the_attack(grafana):
    assert wait_for_attack(grafana, "grafana")["summary"].endswith(" tank1_level")
    rules = ask(grafana, "grafana", "/api/prometheus/grafana/api/v1/rules")["data"]["groups"][0]
    assert {rule["name"] for rule in rules["rules"]} == grafana_rules().keys()
    assert [rule["name"] for rule in rules["rules"] if rule["health"] == "error"] == []


@pytest.mark.parametrize("name", ["hankelwatch", "runbook"])
def test_grafana_shows_the_dashboard_without_a_login(grafana, name):
    wanted = dashboard(name)
    shown = ask(grafana, "grafana", f"/api/dashboards/uid/{wanted['uid']}")["dashboard"]
    assert shown["panels"] == wanted["panels"]
