"""The ACL of deploy/mosquitto lets each user do its job, and nothing else."""

import json

import pytest

from hankelwatch.bus import Publisher
from hankelwatch.errors import InputError
from hankelwatch.simulation import SENSORS, Attack, record
from tests.deploy.files import DEPLOY, check_alerts
from tests.integration.waiting import wait_until

AGENT, GATEWAY, ALARMS = "hankelwatch", "boiler-gateway", "alarms"
READING, ALERT = "plant/boiler/data", "hankelwatch/monitors/boiler/alert"
STATE, STATUS = "hankelwatch/monitors/boiler/state", "hankelwatch/agents/gateway/status"
CONFIG = """
name = "gateway"
broker = {username = "hankelwatch", password = "secret"}
monitors.boiler = {topics = ["plant/boiler/#"], period = "1s", learn = "20m"}
"""


@pytest.fixture
def guarded(start_broker):
    return start_broker(
        users=dict.fromkeys((AGENT, GATEWAY, ALARMS), "secret"),
        acl=(DEPLOY / "mosquitto/acl").read_text(),
        extra="max_queued_messages 10000",
    )


def test_the_agent_needs_no_more_than_the_acl_gives_it(guarded, listen, start_agent):
    heard = listen(guarded, user=ALARMS)
    agent = start_agent(guarded, CONFIG)
    heard.wait_for(STATUS, status="online")
    rows = record(1400, attacks=[Attack("bias", start=1300, length=100, size=25)])
    with Publisher(guarded.settings(GATEWAY), patience=60) as gateway:
        for second, row in enumerate(rows.tolist(), 1_700_000_000):
            readings = {"time": second} | dict(zip(SENSORS, row, strict=True))
            gateway.publish(READING, json.dumps(readings).encode())

    check_alerts([heard.wait_for(ALERT, kind="attack", event="raised")])
    heard.wait_for(STATE, state="attack")
    assert agent.metric("hankelwatch_publishes_refused_total") == 0
    agent.kill()
    heard.wait_for(STATUS, status="offline")


def test_each_user_writes_and_reads_only_its_own_topics(guarded, listen):
    heard = {user: listen(guarded, "#", user=user) for user in guarded.users}
    topics = (READING, "plant/pumps/1/data", ALERT, STATE, STATUS, "other")

    def may_write(user, topic):
        try:
            with Publisher(guarded.settings(user, protocol="5"), patience=60) as publisher:
                publisher.publish(topic, b"1")
        except InputError as error:
            return None if "ACL" in str(error) else pytest.fail(str(error))
        return True

    written = {user: [topic for topic in topics if may_write(user, topic)] for user in heard}
    assert written == {
        AGENT: [ALERT, STATE, STATUS],
        GATEWAY: [READING],
        ALARMS: [],
    }
    wait_until(lambda: heard[AGENT].messages and len(heard[ALARMS].messages) >= 3)
    read = {user: [message.topic for message in heard[user].messages] for user in heard}
    assert read == {AGENT: written[GATEWAY], GATEWAY: [], ALARMS: written[AGENT]}
