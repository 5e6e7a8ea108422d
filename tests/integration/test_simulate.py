"""`hankelwatch simulate` against a broker."""

import subprocess
import sys
import time
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from hankelwatch.errors import InputError
from hankelwatch.simulation import SENSORS, record, remote
from hankelwatch.simulation.clocked import Order
from tests.integration.waiting import PATIENCE

DATA = "plant/boiler/data"


@pytest.fixture
def simulate(broker, cleanup):
    def start(arguments):
        command = f"-m hankelwatch simulate --broker {broker.url} --protocol 3.1.1 {arguments}"
        process = subprocess.Popen([sys.executable, *command.split()])
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        return process

    return start


def seconds(message):
    return datetime.fromisoformat(message["time"]).timestamp()


def test_each_sensor_can_have_a_topic_and_a_fast_run_keeps_its_own_times(broker, listen, simulate):
    heard = listen(broker, "site/#")
    process = simulate("--topic site/tanks --per-sensor --speed max --duration 30s")
    assert process.wait(PATIENCE) == 0
    for sensor, column in zip(SENSORS, record(30).T, strict=True):
        heard.wait_for(f"site/tanks/{sensor}", 30)
        messages = heard.json(f"site/tanks/{sensor}")
        assert [message["value"] for message in messages] == list(column)
        assert set(np.diff([seconds(message) for message in messages])) == {1}


def test_an_order_starts_an_attack_without_a_jump_in_the_data(broker, listen, simulate):
    heard = listen(broker, DATA)
    process = simulate("--period 20ms")
    assert abs(seconds(heard.wait_for(DATA)) - time.time()) < PATIENCE
    settings = replace(broker.settings(), protocol="3.1.1")
    with pytest.raises(InputError, match="no sensor 'level'"):
        remote.send(settings, Order("bias", 1, "level"), patience=PATIENCE)
    answer = remote.send(settings, Order("bias", 0.2, "inflow", 9), patience=PATIENCE)
    began = answer.split(" at ")[1].split()[0]
    first_lie = heard.wait_for(DATA, time=began)
    first = heard.json(DATA).index(first_lie)
    heard.wait_for(DATA, first + 20)
    process.terminate()
    assert process.wait(PATIENCE) == 0

    rows = np.array([[message[name] for name in SENSORS] for message in heard.json(DATA)])
    expected = record(len(rows))
    expected[first : first + 10, SENSORS.index("inflow")] += 9
    np.testing.assert_allclose(rows, expected)


def test_it_publishes_and_takes_orders_after_the_broker_restarts(broker, listen, simulate):
    heard = listen(broker, DATA)
    simulate("--period 20ms")
    heard.wait_for(DATA)
    broker.restart()
    listen(broker, DATA).wait_for(DATA)
    settings = replace(broker.settings(), protocol="3.1.1")
    assert "freeze attack" in remote.send(settings, Order("freeze", 1), patience=PATIENCE)


def test_an_order_that_nobody_takes_says_how_to_start_a_simulator(broker):
    settings = replace(broker.settings(), protocol="3.1.1")
    with pytest.raises(InputError, match="no simulator answered"):
        remote.send(settings, Order("bias", 1), patience=0.2)
