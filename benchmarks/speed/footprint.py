"""The memory of an agent that learns from the bus: with one monitor, and with a fleet."""

import time
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.speed.rig import (
    Result,
    Rig,
    as_receiver,
    cpu_seconds,
    cpu_until,
    megabytes,
    one_core,
)
from benchmarks.speed.traffic import START, json_rows, paced, plant
from tests.integration.agent_process import AgentProcess

_ONE_LEARNS = 3600
_FLEET = 200
_FLEET_SENSORS = 25
_FLEET_LEARNS = 600
_FLEET_LEAD = 3  # samples of the learning period that are left to come in real time
_FLEET_STEADY = 10  # seconds
_FLEET_PATIENCE = 300  # seconds


def one_monitor(rig: Rig) -> Iterator[Result]:
    """It learns for an hour of readings, fits, and judges as many again."""
    rows = json_rows(plant(2 * _ONE_LEARNS, 50))
    messages = [("plant/unit/data", row % (START + index)) for index, row in enumerate(rows)]
    config = f'[monitors.unit]\ntopics = ["plant/unit/#"]\nlearn = "{_ONE_LEARNS}s"\n'
    with rig.agent(config) as agent, rig.feeder(1) as feeder:
        receiver = as_receiver(agent)
        for index in paced(len(messages) // 20, 0.01):
            feeder.send(feeder.encode(messages[20 * index : 20 * index + 20]))
        agent.wait_until(lambda: not _learning(agent), "a model")
        cpu_until(receiver, len(messages))
        peak, now = megabytes(receiver.pid), megabytes(receiver.pid, "VmRSS")
    with rig.paho("5", 1) as paho:
        theirs = megabytes(paho.pid)
    yield Result(
        "One monitor of 50 sensors: learning, fitting and judging",
        f"{peak:.0f} MB at the peak, {now:.0f} MB afterwards",
        f"paho: {theirs:.0f} MB",
        "≤ 120 MB",
        peak <= 120,
    )


def fleet(rig: Rig) -> Iterator[Result]:
    """Most of the learning period comes as a backlog; its end, and all after it, at 1 Hz."""
    rows = json_rows(plant(_FLEET_LEARNS + _FLEET_PATIENCE + _FLEET_STEADY, _FLEET_SENSORS))
    config = "".join(
        f'[monitors.unit{unit}]\ntopics = ["plant/unit{unit}/#"]\n'
        f'period = "1s"\nlearn = "{_FLEET_LEARNS}s"\n'
        for unit in range(_FLEET)
    )
    sent = 0

    def send(count: int = 1) -> None:
        nonlocal sent
        payloads = [rows[index] % (START + index) for index in range(sent, sent + count)]
        for unit in range(_FLEET):
            feeder.send(feeder.encode((f"plant/unit{unit}/data", each) for each in payloads))
        sent += count

    with rig.feeder(1) as feeder, ExitStack() as stack:
        with one_core(max):
            agent = stack.enter_context(rig.agent(config))
        receiver = as_receiver(agent)
        while sent < _FLEET_LEARNS - _FLEET_LEAD:
            send(min(100, _FLEET_LEARNS - _FLEET_LEAD - sent))
            cpu_until(receiver, sent * _FLEET)
        for second in paced(_FLEET_PATIENCE, 1.0):
            send()
            if second > _FLEET_LEAD and second % 2 == 0 and not _learning(agent):
                break
        fitting = second - _FLEET_LEAD
        start, began = cpu_seconds(receiver.pid), time.monotonic()
        for _ in paced(_FLEET_STEADY, 1.0):
            send()
        time.sleep(1)
        share = (cpu_seconds(receiver.pid) - start) / (time.monotonic() - began)
        cpu_until(receiver, sent * _FLEET)
        lost = sent * _FLEET - agent.metric("hankelwatch_samples_total")
        dropped = agent.metric("hankelwatch_messages_dropped_total")
        dropped += agent.metric("hankelwatch_readings_dropped_total")
        peak, waiting = megabytes(receiver.pid), _learning(agent)
    yield Result(
        f"{_FLEET} monitors of {_FLEET_SENSORS} sensors at 1 Hz, on one core, "
        "all ending their learning together",
        f"{peak:.0f} MB at the peak; {_FLEET - waiting:.0f} models in {fitting} s, then "
        f"{share:.0%} of the core; {dropped:.0f} dropped, {lost:.0f} samples missing",
        "",
        "≤ 300 MB, none dropped",
        peak <= 300 and not (dropped or lost or waiting),
    )


def _learning(agent: AgentProcess) -> float:
    return agent.metric("hankelwatch_state", state="learning")
