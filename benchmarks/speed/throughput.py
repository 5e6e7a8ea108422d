"""Messages per CPU-second of the whole agent, beside peers that get the very same traffic."""

from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.speed.rig import Receiver, Result, Rig, as_receiver, cpu_seconds, cpu_until, monitor
from benchmarks.speed.traffic import START, json_payloads, names, paced, plant

SENSORS = 50
_TRANSPORTS = (("3.1.1", 0), ("3.1.1", 1), ("5", 0), ("5", 1))
_ROUNDS = 3
"""Turns of the agent and of paho. The pair with the median ratio counts."""
_BARE_MONITORS = 20
_BARE_PERIOD = 0.1


@dataclass(frozen=True)
class Load:
    """Bursts of messages, `interval` seconds apart, that make `samples` samples in all."""

    monitors: str
    bursts: list[list[tuple[str, bytes]]]
    interval: float
    samples: int


def bare_numbers(rig: Rig) -> Iterator[Result]:
    """A bare number is dated by its arrival, so these have to come in real time."""
    rows = plant(round(28 * rig.scale), SENSORS, seed=1).tolist()
    units = [f"unit{index}" for index in range(_BARE_MONITORS)]
    model = rig.model(SENSORS, _BARE_PERIOD)
    bursts = [[each for unit in units for each in _per_sensor(unit, row, b"%a")] for row in rows]
    monitors = "".join(monitor(unit, model) for unit in units)
    load = Load(monitors, bursts, _BARE_PERIOD, len(rows) * len(units))
    yield from _beside_paho(rig, "One bare number per message", load, 1.2)


def stamped_numbers(rig: Rig) -> Iterator[Result]:
    bursts = [
        _per_sensor("unit", row, b'{"value":%%a,"timestamp":%d}' % (START + index))
        for index, row in enumerate(plant(round(500 * rig.scale), SENSORS, seed=1).tolist())
    ]
    load = Load(monitor("unit", rig.model(SENSORS)), bursts, 0, len(bursts))
    yield from _beside_paho(rig, "One number and its timestamp per message", load, 1.2)


def json_samples(rig: Rig) -> Iterator[Result]:
    load, work = json_load(rig, 20_000), f"JSON with {SENSORS} sensors"
    yield from _beside_paho(rig, work, load, 1)
    with rig.exporter("5") as exporter:  # it subscribes at QoS 0 only
        theirs = _rate(rig, exporter, json_load(rig, 1500), 0)
    yield _result(work, "5", 0, _agent_rate(rig, load, "5", 0), "mqtt-exporter", theirs, 2)


def json_load(rig: Rig, count: int) -> Load:
    payloads = json_payloads(plant(round(count * rig.scale), SENSORS, seed=1))
    messages = [("plant/unit/data", payload) for payload in payloads]
    bursts = [messages[first : first + 50] for first in range(0, len(messages), 50)]
    return Load(monitor("unit", rig.model(SENSORS)), bursts, 0, len(payloads))


def _agent_rate(rig: Rig, load: Load, protocol: str, qos: int) -> float:
    with rig.agent(load.monitors, protocol, qos) as agent:
        rate = _rate(rig, as_receiver(agent), load, qos)
        # A rate counts only if the readings went all the way to the detector.
        agent.wait_until(
            lambda: agent.metric("hankelwatch_samples_total") >= 0.95 * load.samples,
            f"{load.samples} samples",
        )
        return rate


def _per_sensor(unit: str, row: list[float], template: bytes) -> list[tuple[str, bytes]]:
    pairs = zip(names(len(row)), row, strict=True)
    return [(f"plant/{unit}/{name}", template % value) for name, value in pairs]


def _beside_paho(rig: Rig, work: str, load: Load, target: float) -> Iterator[Result]:
    for protocol, qos in _TRANSPORTS:
        pairs = []
        for _ in range(_ROUNDS):
            ours = _agent_rate(rig, load, protocol, qos)
            with rig.paho(protocol, qos) as paho:
                pairs.append((ours, _rate(rig, paho, load, qos)))
        ours, theirs = sorted(pairs, key=lambda pair: pair[0] / pair[1])[_ROUNDS // 2]
        yield _result(work, protocol, qos, ours, "paho", theirs, target)


def _rate(rig: Rig, receiver: Receiver, load: Load, qos: int) -> float:
    """The first seventh of the load warms the receiver up, and is not counted."""
    warm = max(1, len(load.bursts) // 7)
    early, total = sum(map(len, load.bursts[:warm])), sum(map(len, load.bursts))
    with rig.feeder(qos) as feeder:
        packets = [feeder.encode(burst) for burst in load.bursts]
        for index in paced(len(packets), load.interval):
            if index == warm:
                # A paced load cannot pause, but neither does it leave a backlog.
                start = cpu_seconds(receiver.pid) if load.interval else cpu_until(receiver, early)
            feeder.send(packets[index])
        return (total - early) / (cpu_until(receiver, total) - start)


def _result(
    work: str, protocol: str, qos: int, ours: float, peer: str, theirs: float, target: float
) -> Result:
    return Result(
        f"{work}, MQTT {protocol}, QoS {qos}",
        f"{round(ours, -2):,.0f} per CPU-second: {ours / theirs:.2f} ×",
        f"{peer}: {round(theirs, -2):,.0f}",
        f"≥ {target} ×",
        ours >= target * theirs,
    )
