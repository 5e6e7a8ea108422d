"""From the publish of the deciding reading to the receipt of its alert, at a light load."""

import json
import time
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from benchmarks.speed.paho_peer import MARK
from benchmarks.speed.rig import Result, Rig, as_receiver, monitor
from benchmarks.speed.throughput import SENSORS
from benchmarks.speed.traffic import START, json_payloads, paced, plant
from hankelwatch.bus import Subscriber

_SECONDS = 25
_TICK = 0.001
_ALERTS_PER_SECOND = 4
_LIGHT_LOAD = 500
_TARGET = 3


def alert_latency(rig: Rig) -> Iterator[Result]:
    with rig.agent(monitor("unit", rig.model(SENSORS))) as agent:
        as_receiver(agent)
        ours = _delays(rig, _LIGHT_LOAD, "hankelwatch/monitors/+/alert")
    with rig.paho("5", 1, "echo"):
        theirs = _delays(rig, _LIGHT_LOAD, "echo")
    ratio = np.median(ours) / np.median(theirs)
    yield Result(
        f"Deciding reading to alert, at {_LIGHT_LOAD} JSON messages a second",
        f"{_summary(ours, 'alerts')}: {ratio:.1f} × the median",
        f"paho echo: {_summary(theirs, 'echoes')}",
        f"≤ {_TARGET} ×",
        ratio <= _TARGET,
    )


def _delays(rig: Rig, rate: float, topic: str) -> list[float]:
    """Send a steady load with a wild reading now and then. Return each answer's milliseconds."""
    ticks = round((1 + _SECONDS * rig.scale) / _TICK)
    firsts = [int(tick * rate * _TICK) for tick in range(ticks + 1)]
    payloads = json_payloads(plant(firsts[-1], SENSORS, seed=1))
    spacing = round(rate / _ALERTS_PER_SECOND)

    def message(index: int) -> tuple[str, bytes]:
        payload = payloads[index]
        if index % spacing == 0 and index > rate:
            payload = payload.rpartition(b":")[0] + b":" + MARK + b"}"
        return "plant/unit/data", payload

    sent, heard = [], []
    with rig.feeder(1) as feeder, Subscriber(rig.broker.settings(), [topic]) as subscriber:
        packets = [feeder.encode(map(message, range(*firsts[at : at + 2]))) for at in range(ticks)]
        for tick in paced(ticks, _TICK):
            sent.append(time.time())
            feeder.send(packets[tick])
        while messages := subscriber.receive(1.0):
            heard += messages
    delays = []
    for _, payload, _, arrival in heard:
        answer = json.loads(payload)
        if topic == "echo":
            index = answer["timestamp"] - START
        elif (answer["kind"], answer["event"]) == ("attack", "raised"):
            index = round(datetime.fromisoformat(answer["time"]).timestamp()) - START
        else:
            continue
        delays.append(1000 * (arrival - sent[np.searchsorted(firsts, index, "right") - 1]))
    if not delays:
        raise RuntimeError(f"nothing came on {topic}")
    return delays


def _summary(delays: list[float], what: str) -> str:
    median, tail = np.percentile(delays, [50, 99])
    return f"median {median:.2f} ms, p99 {tail:.1f} ms ({len(delays)} {what})"
