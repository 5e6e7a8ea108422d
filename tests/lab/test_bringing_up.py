"""The lab comes up, and the agent's container is as confined as the docs say."""

import pytest

from tests.lab.compose import poll, run, succeeds

pytestmark = [pytest.mark.lab, pytest.mark.timeout(900)]


def test_the_agent_becomes_ready_with_no_help(lab):
    poll(lambda: lab.get("agent", "/readyz")[0] == 200, lambda: lab.get("agent", "/readyz"))


def test_the_agent_has_no_privileges_and_can_write_only_its_state(lab):
    inside = ("docker", "exec", lab.container("agent"))
    status = dict(line.split(":", 1) for line in run(*inside, "cat", "/proc/1/status").splitlines())
    assert status["Uid"].split() == ["10001"] * 4
    assert int(status["CapBnd"], 16) == 0
    assert not succeeds(*inside, "touch", "/tmp/file")
    assert run(*inside, "stat", "-c", "%a %u", "/var/lib/hankelwatch") == "700 10001\n"
    assert "\nhankelwatch_storage_ok 1" in lab.get("agent", "/metrics")[1]


def test_one_command_swaps_the_simulator_for_another_broker(open_project, listen):
    files = ("docker-compose.yml", "deploy/lab/own-broker.yml", "tests/lab/own_broker.yml")
    with open_project(*files, BROKER_URL="mqtt://own:1883", TOPICS="site/#") as project:
        project("up", "-d", "own", "agent", "mosquitto", "plant")
        assert (project.container("mosquitto"), project.container("plant")) == ("", "")
        heard = listen(project.broker)
        heard.wait_for("hankelwatch/monitors/plant/state", state="learning")
        simulate = "simulate --broker mqtt://own:1883 --topic site/data --duration 1m --speed 100"
        project("exec", "-T", "agent", "hankelwatch", *simulate.split())
        poll(lambda: project.get("agent", "/readyz")[0] == 200, "the agent to hear the plant")
