"""What an agent takes at the rate of most plants: one monitor, and a fleet at 1 Hz."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from benchmarks.speed.detector import step_microseconds
from benchmarks.speed.rig import Result, Rig, as_receiver, cpu_seconds, cpu_until, megabytes
from benchmarks.speed.traffic import json_payloads, paced, plant
from hankelwatch_detector import Model
from tests.integration.agent_process import AgentProcess
from tests.integration.waiting import wait_until

_ONE_LEARNS = 3600
_LONE, _LONE_LEAD = 100, 100
_FLEET, _FLEET_SENSORS, _FLEET_LEAD = 1000, 25, 600
_BURST = 30
_STEADY = 70  # seconds: two rounds of saves


def one_monitor(rig: Rig) -> Iterator[Result]:
    """It learns for an hour of readings, fits, and judges as many again."""
    messages = [("plant/unit/data", each) for each in json_payloads(plant(2 * _ONE_LEARNS, 50))]
    config = f'[monitors.unit]\ntopics = ["plant/unit/#"]\nlearn = "{_ONE_LEARNS}s"\n'
    with rig.agent(config) as agent, rig.feeder(1) as feeder:
        receiver = as_receiver(agent)
        for index in paced(len(messages) // 20, 0.01):
            feeder.send(feeder.encode(messages[20 * index : 20 * index + 20]))
        agent.wait_until(lambda: not _learning(agent), "a model")
        cpu_until(receiver, len(messages))
        for page in ("/", "/monitors/unit", "/metrics"):
            assert agent.get(page)[0] == 200
        peak, now = megabytes(receiver.pid), megabytes(receiver.pid, "VmRSS")
    with rig.paho("5", 1) as paho:
        theirs = megabytes(paho.pid)
    yield Result(
        "One monitor of 50 sensors: learning, fitting, judging and serving the console",
        f"{peak:.0f} MB at the peak, {now:.0f} MB afterwards",
        f"paho: {theirs:.0f} MB",
        "≤ 130 MB",
        peak <= 130,
    )


def lone_samples(rig: Rig) -> Iterator[Result]:
    """Each message finds the agent asleep, and all that the agent does meanwhile is counted."""
    seconds = round(_STEADY * rig.scale)
    with _fleet(rig, _LONE, 50, _LONE_LEAD + seconds) as (agent, send):
        send(_LONE_LEAD)
        share = _at_one_hertz(agent, send, seconds)
        _count_losses(agent, _LONE * (_LONE_LEAD + seconds), strict=True)
    ours, step = share * 1e6 / _LONE, step_microseconds(Model.load(rig.model(50)))
    yield Result(
        f"A sample of 50 sensors that arrives alone, in {_LONE} monitors at 1 Hz",
        f"{ours:.0f} µs: {ours / step:.1f} × the time",
        f"The detector's own step: {step:.1f} µs",
        "≤ 15 ×",
        ours <= 15 * step,
    )
    theirs = _lone_paho_microseconds(rig, _LONE * seconds // 4)
    yield Result(
        "The same",
        f"{ours / theirs:.1f} × the time",
        f"paho: {theirs:.0f} µs, or {theirs / step:.1f} × that step",
        "",
        None,
    )


def _lone_paho_microseconds(rig: Rig, count: int) -> float:
    payloads = json_payloads(plant(count, 50, seed=1))
    with rig.paho("5", 1) as paho, rig.feeder(1) as feeder:
        start = cpu_seconds(paho.pid)
        for index in paced(count, 1 / _LONE):
            feeder.send(feeder.encode([("plant/unit/data", payloads[index])]))
        return (cpu_until(paho, count) - start) * 1e6 / count


def fleet(rig: Rig) -> Iterator[Result]:
    """A backlog first fills every monitor's ring buffers, and then the readings come at 1 Hz."""
    seconds = round(_STEADY * rig.scale)
    with _fleet(rig, _FLEET, _FLEET_SENSORS, _FLEET_LEAD + seconds) as (agent, send):
        for _ in range(_FLEET_LEAD // _BURST):
            send(_BURST)
        share = _at_one_hertz(agent, send, seconds)
        lost = _count_losses(agent, _FLEET * (_FLEET_LEAD + seconds))
        peak = megabytes(agent.process.pid)
    yield Result(
        f"{_FLEET:,} monitors of {_FLEET_SENSORS} sensors at 1 Hz, each with its own model",
        f"{peak:.0f} MB at the peak, {share:.0%} of a core, {lost:.0f} dropped or missing",
        "",
        "≤ 600 MB, none dropped",
        peak <= 600 and not lost,
    )


@contextmanager
def _fleet(
    rig: Rig, monitors: int, sensors: int, length: int
) -> Iterator[tuple[AgentProcess, Callable[[int], None]]]:
    """Yield an agent, and a function that sends every monitor its next samples."""
    stream, sent = json_payloads(plant(length, sensors, seed=1)), 0
    names = [f"unit{unit}" for unit in range(monitors)]
    # A monitor waits while the others get their backlogs, which must not count as silence.
    table = '[monitors.{0}]\ntopics = ["plant/{0}/#"]\nstale_after = "5m"\n'
    config = "".join(map(table.format, names))

    def send(count: int) -> None:
        """Several samples come as a backlog. Single ones are spread evenly over a second."""
        nonlocal sent
        payloads = stream[sent : sent + count]
        packets = [feeder.encode((f"plant/{name}/data", p) for p in payloads) for name in names]
        for unit in paced(monitors, (count == 1) / monitors):
            feeder.send(packets[unit])
        sent += count
        if count > 1:
            wait_until(lambda: receiver.count() >= sent * monitors, "the backlog", 120)

    stored = dict.fromkeys(names, rig.model(sensors))
    with rig.agent(config, stored=stored) as agent, rig.feeder(1) as feeder:
        receiver = as_receiver(agent)
        yield agent, send


def _at_one_hertz(agent: AgentProcess, send: Callable[[int], None], seconds: int) -> float:
    """Return the share of a core that the agent takes, once it has settled."""
    for second in paced(seconds, 1.0):
        if second == seconds // 8:
            start, began = cpu_seconds(agent.process.pid), time.monotonic()
        send(1)
    return (cpu_seconds(agent.process.pid) - start) / (time.monotonic() - began)


def _count_losses(agent: AgentProcess, samples: int, strict: bool = False) -> float:
    for _ in range(4):
        time.sleep(5)  # a large fleet's figures are renewed in turn, more slowly on a full core
        if not (lost := samples - agent.metric("hankelwatch_samples_total")):
            break
    lost += agent.metric("hankelwatch_messages_dropped_total")
    lost += agent.metric("hankelwatch_readings_dropped_total")
    if strict and lost:
        raise RuntimeError(f"{lost:.0f} samples were not judged, so the time means nothing")
    return lost


def _learning(agent: AgentProcess) -> float:
    return agent.metric("hankelwatch_state", state="learning")
