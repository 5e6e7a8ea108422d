"""Kill the broker and the agent at random under load, and check that no alert is lost.

Run `python -m benchmarks.soak` in the checkout, on Linux. Two agents watch the same plant: the
victim is killed again and again, and the survivor never, so that its memory can be followed.
Every alert must reach the bus, a webhook, and the agent's own history.
"""

import argparse
import json
import random
import re
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from pathlib import Path

from benchmarks.speed.rig import megabytes
from benchmarks.speed.traffic import json_payloads, paced, plant
from hankelwatch.bus import Publisher
from hankelwatch.daemon.control import ask
from hankelwatch.demo.brokers import find_mosquitto
from tests.integration.agent_process import AgentProcess
from tests.integration.brokers import Broker
from tests.integration.listener import Listener
from tests.integration.waiting import wait_until

AGENTS = ("victim", "survivor")
UNITS = [f"unit{number}" for number in range(4)]
SENSORS = 25
TICK, ROWS_PER_TICK = 0.02, 4  # 20,000 readings a second in all
LEARNING_ROWS = 3000
ATTACK_SIZE = 30.0  # 150 times the noise: detection is not what is being tested
PATIENCE = 90.0  # seconds for an alert to come, through any run of kills
SECONDS_PER_READING, SECONDS_PER_KILL = 8e-5, 12.0  # the time limit: well above the usual
FLAT_MB = 3.0  # about what the allocator gives back and takes again


@dataclass
class Attack:
    """It goes on until both agents have raised it, so lost readings cannot excuse a lost alert."""

    first_row: int
    since: float
    running: bool = True


class Bus:
    """The alerts that a subscriber has heard, and what is wrong with them."""

    def __init__(self, listener: Listener) -> None:
        self.events: dict[tuple[str, str, str], dict] = {}
        self.repeats = 0
        self.faults: list[str] = []
        self.standing: dict[tuple[str, str, str], str] = {}
        self._listener, self._read = listener, 0

    def update(self) -> None:
        for topic, payload, _ in self._listener.messages[self._read :]:
            self._read += 1
            agent, alert = topic.partition("/")[0], json.loads(payload)
            key = agent, alert["id"], alert["event"]
            slot = agent, alert["monitor"], alert["kind"]
            if key in self.events:
                self.repeats += 1
                if self.events[key] != alert:
                    self.faults.append(f"{key} was repeated with other contents")
                continue
            self.events[key] = alert
            if alert["event"] == "raised":
                if slot in self.standing:
                    self.faults.append(f"{key} came before {self.standing[slot]} had cleared")
                self.standing[slot] = alert["id"]
            elif self.standing.pop(slot, None) != alert["id"]:
                self.faults.append(f"{key} came without having been raised")

    def under_attack(self, unit: str) -> list[bool]:
        return [(agent, unit, "attack") in self.standing for agent in AGENTS]


class Webhook(ThreadingHTTPServer):
    """The notifications that have come, on a path for each agent."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            with suppress(ValueError, OSError):  # its sender was killed
                alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                self.server.told.add((self.path.strip("/"), alert["id"], alert["event"]))
                self.send_response(204)
                self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.told: set[tuple[str, str, str]] = set()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def untold(self, bus: Bus) -> list[tuple[str, str, str]]:
        due = [key for key, alert in list(bus.events.items()) if "superseded_by" not in alert]
        return [key for key in due if key not in self.told]


class Plant(threading.Thread):
    """Publishes without pause, and attacks each unit in turn with its alerts."""

    def __init__(self, broker: Broker, bus: Bus, seconds: float, seed: int) -> None:
        super().__init__(daemon=True)
        self.rows = self.finished_attacks = 0
        self.attacking = self.stopping = False
        self.attacks: dict[str, Attack] = {}
        self._broker, self._bus, self._random = broker, bus, random.Random(seed)
        self._normal = plant(round(seconds / TICK) * ROWS_PER_TICK, SENSORS)

    @property
    def readings(self) -> int:
        return self.rows * len(UNITS) * SENSORS

    def run(self) -> None:
        with Publisher(self._broker.settings(), patience=None) as publisher:
            for _ in paced(len(self._normal) // ROWS_PER_TICK, TICK):
                if self.stopping:
                    return
                self._bus.update()
                for unit in UNITS:
                    self._steer(unit)
                for _ in range(ROWS_PER_TICK):
                    for unit in UNITS:
                        publisher.publish(f"plant/{unit}/data", self._payload(unit))
                    self.rows += 1

    def _payload(self, unit: str) -> bytes:
        row, attack = self._normal[[self.rows]], self.attacks.get(unit)
        if attack and attack.running:
            row[0, 0] = round(row[0, 0] + ATTACK_SIZE, 3)
        return json_payloads(row, self.rows)[0]

    def _steer(self, unit: str) -> None:
        attack, alerted, now = (
            self.attacks.get(unit),
            self._bus.under_attack(unit),
            time.monotonic(),
        )
        if attack is None:
            if self.attacking and not any(alerted) and self._random.random() < TICK:
                self.attacks[unit] = Attack(self.rows, now)
        elif attack.running and all(alerted):
            attack.running, attack.since = False, now
        elif not attack.running and not any(alerted):
            self.finished_attacks += 1
            del self.attacks[unit]
        elif now - attack.since > PATIENCE:
            event = "raised" if attack.running else "cleared"
            self._bus.faults.append(
                f"the attack on {unit} from row {attack.first_row} was never {event}: "
                f"standing is {dict(zip(AGENTS, alerted, strict=True))}"
            )
            del self.attacks[unit]


def config(name: str, webhook: Webhook) -> str:
    url = f"http://127.0.0.1:{webhook.server_port}/{name}"
    top = f'name = "{name}"\nprefix = "{name}"\nnotify.urls = ["{url}"]\nbroker.persistent = true\n'
    return top + "".join(
        f'[monitors.{unit}]\ntopics = ["plant/{unit}/#"]\nperiod = "1s"\n'
        f'learn = "{LEARNING_ROWS}s"\nstale_after = "2s"\n'
        for unit in UNITS
    )


def soak(folder: Path, readings: int, kills: int, seed: int, stack: ExitStack) -> list[str]:
    """Print what happened, and return the faults."""
    settings = "max_queued_messages 100000\nset_tcp_nodelay true\nautosave_interval 0"
    broker = Broker(folder / "broker", "binary", persistence=True, extra=settings)
    stack.callback(broker.kill)
    listener = Listener(broker.start().settings(), ["+/monitors/+/alert"])
    stack.callback(listener.close)
    # This saves the listener's session, so that a killed broker comes back with it. An alert that
    # a broker accepts while nobody is subscribed is beyond any agent's help.
    broker.restart()
    webhook = Webhook()
    stack.callback(webhook.shutdown)
    agents = [AgentProcess(folder / n, broker.url, config(n, webhook)) for n in AGENTS]
    victim, survivor = agents
    for agent in agents:
        stack.callback(agent.kill)
        agent.start().wait_connected()
    bus, chance = Bus(listener), random.Random(seed)
    limit = 10 + max(SECONDS_PER_READING * readings, SECONDS_PER_KILL * kills)
    source = Plant(broker, bus, limit + 4 * PATIENCE, seed)
    stack.callback(setattr, source, "stopping", True)
    source.start()
    for agent in agents:
        agent.wait_until(lambda a=agent: _in_state(a, "normal") == len(UNITS), "models", PATIENCE)
    source.attacking = True

    killed, memory, began = defaultdict(int), [], time.monotonic()
    while sum(killed.values()) < kills or source.readings < readings:
        if len(memory) % 2:  # so that some kills hit an agent that is starting, but never all
            victim.wait_until(lambda: _is_judging(victim), "verdicts", PATIENCE)
        time.sleep(chance.uniform(0.2, 5.0))
        wait_until(listener.subscribed.is_set, "the listener to come back")
        for name, agent in zip(AGENTS, agents, strict=True):
            if agent.process.poll() is not None:
                return [f"the {name} ended by itself"]
        if time.monotonic() > began + limit:
            bus.faults.append("this machine is too slow to finish in time")
            break
        memory.append(megabytes(survivor.process.pid, "VmRSS"))
        targets = chance.choice([[broker], [broker], [victim], [victim], [broker, victim]])
        for target in targets:
            target.kill()
            killed[target] += 1
            time.sleep(chance.choice([0.0, 0.1, 0.5, 3.0]))
        for target in chance.sample(targets, len(targets)):
            target.start()

    source.attacking = False
    try:
        wait_until(
            lambda: not (source.attacks or bus.standing or _unheard(agents, bus)), "", PATIENCE
        )
    except AssertionError:
        bus.faults += [f"{slot} was never cleared" for slot in bus.standing]
    with suppress(AssertionError):
        wait_until(lambda: not webhook.untold(bus), "", PATIENCE)
    lost, untold, forgotten = _unheard(agents, bus), webhook.untold(bus), _forgotten(agents, bus)
    faults = bus.faults + [f"{key} was logged and never heard" for key in lost]
    faults += [f"{key} never reached the webhook" for key in untold]
    faults += [f"{key} is not in the history" for key in forgotten]
    faults += [f"the {a.folder.name} learned again" for a in agents if _fits(a) != len(UNITS)]
    faults += [f"the {a.folder.name} logged a traceback" for a in agents if "Traceback" in a.log()]
    (folder / "memory.txt").write_text("".join(f"{size:.1f}\n" for size in memory))
    # The first quarter is left out, since preallocated buffers are still filling.
    quarter = max(1, len(memory) // 4)
    early = statistics.median(memory[quarter : 2 * quarter] or memory)
    late = statistics.median(memory[-quarter:])
    # One step is excused: the allocator keeps what a first large backlog took, whenever that comes.
    step = max([0.0, *(after - before for before, after in pairwise(memory[quarter:]))])
    if late > early + step + FLAT_MB:
        faults.append(f"the survivor's memory grew by {late - early:.1f} MB")
    blind = sum(alert["kind"] == "blind" for alert in bus.events.values())
    print(
        f"| Readings | {source.readings:,}, with kills for {time.monotonic() - began:.0f} s |\n"
        f"| Kills | {killed[broker]} of the broker, {killed[victim]} of the agent |\n"
        f"| Attacks raised and cleared by both agents | {source.finished_attacks} |\n"
        f"| Alert messages | {len(bus.events)} ({blind} for blind), and {bus.repeats} repeats |\n"
        f"| Alert messages lost | {len(lost)} |\n"
        f"| Notifications lost, and alerts missing from the history "
        f"| {len(untold)} and {len(forgotten)} |\n"
        f"| Memory of the agent that was never killed | {early:.1f} MB in the second quarter, "
        f"{late:.1f} MB in the last |"
    )
    return faults


def _in_state(agent: AgentProcess, state: str) -> float:
    return agent.metric("hankelwatch_state", state=state)


def _is_judging(agent: AgentProcess) -> bool:
    """On a slow machine, kills that wait only for a connection leave no time for any verdict."""
    time.sleep(0.2)
    return agent.metric("hankelwatch_samples_total") > 100 * len(UNITS)


def _fits(agent: AgentProcess) -> int:
    return agent.log().count("has a new model")


def _unheard(agents: list[AgentProcess], bus: Bus) -> list[tuple[str, str, str]]:
    """Return the alerts that an agent has logged, and that the subscriber does not have."""
    logged = [
        (agent.folder.name, *found)
        for agent in agents
        for found in re.findall(r"alert (\w+) (raised|cleared):", agent.log())
    ]
    if bus.events and not logged:
        raise RuntimeError("no alert was found in the logs: has their wording changed?")
    return [key for key in logged if key not in bus.events]


def _forgotten(agents: list[AgentProcess], bus: Bus) -> set[tuple[str, str]]:
    """Return the alerts that the subscriber has heard, and that their agent does not list."""
    heard = {key[:2] for key in list(bus.events)}
    for agent in agents:
        agent.wait_connected()
        page = {"older": None}
        while True:
            page = ask(agent.state_dir, "alerts", limit=500, before=page["older"])
            heard -= {(agent.folder.name, alert["id"]) for alert in page["alerts"]}
            if page["older"] is None:
                break
    return heard


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--readings", type=int, default=5_000_000, help="at least this many")
    parser.add_argument("--kills", type=int, default=60, help="at least this many")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.kills < 1:
        parser.error("--kills must be at least 1")
    if sys.platform != "linux" or not find_mosquitto():
        parser.error("this needs Linux and the mosquitto program (apt-get install mosquitto)")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up
    folder = Path(tempfile.mkdtemp(prefix="hankelwatch-soak-"))
    print(f"Logs and state are in {folder}", file=sys.stderr)
    print("| Soak | Result |\n|---|---|")
    with ExitStack() as stack:
        faults = soak(folder, options.readings, options.kills, options.seed, stack)
    print("\n" + "\n".join(f"FAILED: {fault}" for fault in faults) if faults else "\nPassed.")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
