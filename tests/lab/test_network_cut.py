"""The agent is cut off the broker's network while the plant is attacked."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.files import check_alerts
from tests.lab.compose import poll, run

pytestmark = [pytest.mark.lab, pytest.mark.timeout(900)]

ALERT, STATUS = "hankelwatch/monitors/boiler/alert", "hankelwatch/agents/lab/status"
CONFIG = """
name = "lab"
broker = {url = "mqtt://mosquitto:1883", keepalive = "5s"}
monitors.boiler = {topics = ["plant/boiler/#"], model = "tanks.npz", period = "50ms"}
"""


def metric(project, name):
    """The sum of a metric's series; None if the agent does not answer."""
    families = text_string_to_metric_families(project.get("agent", "/metrics")[1])
    name = f"hankelwatch_{name}"
    values = [each.value for family in families for each in family.samples if each.name == name]
    return sum(values) if values else None


def test_the_will_fires_the_outage_shows_and_no_alert_is_lost(open_project, config_folder, listen):
    (config_folder / "hankelwatch.toml").write_text(CONFIG)
    files = ("docker-compose.yml", "tests/lab/network_cut.yml")
    with open_project(*files, CONFIG_FOLDER=config_folder) as project:
        project("up", "-d", "mosquitto")
        project.wait_healthy("mosquitto")
        heard = listen(project.broker)
        project("up", "-d", "plant")
        heard.wait_for("hankelwatch/monitors/boiler/state", state="normal")
        started = project.inspect("agent")["State"]["StartedAt"]
        cable = (f"{project.name}_bus", project.container("agent"))

        run("docker", "network", "disconnect", *cable)
        attack = "simulate --send --attack bias --sensor tank1_level --size 25 --attack-for 2s"
        project("exec", "-T", "plant", "hankelwatch", *attack.split())
        heard.wait_for(STATUS, status="offline")
        poll(lambda: metric(project, "broker_connected") == 0, "the outage to show")
        assert project.get("agent", "/readyz")[0] == 503
        assert project.get("agent", "/healthz")[0] == 200
        poll(lambda: metric(project, "outbox_alerts"), "a blind alert to wait in the outbox")
        before = len(heard.json(ALERT))

        run("docker", "network", "connect", *cable)

        def delivered():
            """What has come since, once every alert ever raised has arrived and been cleared."""
            raised, cleared = (
                {alert["id"] for alert in heard.json(ALERT, event=event)}
                for event in ("raised", "cleared")
            )
            alerts = heard.json(ALERT)[before:]
            return (
                any(alert["kind"] == "attack" for alert in alerts)
                and raised == cleared
                and len(raised) == metric(project, "alerts_total")
                and alerts
            )

        alerts = poll(delivered, lambda: f"every alert; heard {heard.json(ALERT)}")
        assert ("blind", "raised") in [(alert["kind"], alert["event"]) for alert in alerts]
        attacks = [alert for alert in alerts if alert["kind"] == "attack"]
        assert "tank1_level" in [alert["suspects"][0]["sensor"] for alert in attacks]
        check_alerts(alerts)
        assert heard.json(STATUS)[-1]["status"] == "online"
        assert metric(project, "broker_disconnects_total") >= 1
        assert project.inspect("agent")["State"]["StartedAt"] == started
