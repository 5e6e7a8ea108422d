"""Runs the broker, the agent and the plant together, and ends them whatever happens."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import orjson
from rich.console import Console

from hankelwatch.bus import BrokerSettings, Publisher, Subscriber
from hankelwatch.demo import agent_child as topics
from hankelwatch.demo.agent_child import DemoAgent, Gauges
from hankelwatch.demo.brokers import BrokerKind, LocalBroker, free_port
from hankelwatch.demo.processes import DemoError
from hankelwatch.demo.screen import Screen
from hankelwatch.demo.story import ATTACK, Story
from hankelwatch.simulation import Tanks
from hankelwatch.simulation.clocked import Order, Run, Sample

_FRAME_SECONDS = 0.1
_LONGEST_FRAME = 0.5
"""The plant makes up for a slow frame, but does not leap ahead after a stall."""
_START_SECONDS = 120.0
"""A first start on a slow machine has to compile numpy's and scipy's modules."""
_HEAD_START = 3000
"""The plant's clock begins this many seconds ago, so that it never overtakes the real one."""
_CATCHING_UP = 2
"""Samples in a frame, once the story is over, until the plant's clock is the real one."""
_ENCORE = Order(ATTACK.kind, 90, ATTACK.sensor, ATTACK.size)
_INTERVAL = 300
"""Seconds from one attack to the next, while the demonstration stays up."""
_BROKER_NAMES = {"mosquitto": "Mosquitto", "embedded": "an embedded broker"}


def perform(kind: BrokerKind, console: Console, stay: bool = False) -> None:
    """Play the story to its end, or raise DemoError. With `stay`, go on until interrupted."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hankelwatch-demo-")))
        broker = LocalBroker(kind, folder)
        setting = f"{_BROKER_NAMES[kind]} on port {broker.port}, a simulated plant and the agent"
        port = next(port for port in iter(free_port, None) if port != broker.port)
        address = f"http://127.0.0.1:{port}/"
        showing = stack.enter_context(ExitStack())
        screen = showing.enter_context(Screen(console, setting, address))
        stack.enter_context(broker)
        agent = DemoAgent(broker.url, folder, port)
        stack.callback(agent.stop)
        settings = BrokerSettings(broker.url, protocol="3.1.1")
        filters = (topics.STATUS_TOPIC, topics.STATE_TOPIC, topics.ALERT_TOPIC)
        listener = stack.enter_context(Subscriber(settings, filters))
        publisher = stack.enter_context(Publisher(settings))
        _await_agent(listener, agent)

        run = Run(Tanks(), start=int(time.time()) - _HEAD_START, period=1.0)
        run.plant.attacks = [ATTACK]
        story, gauges, owed = Story(run.start), Gauges(), 0.0
        began = time.monotonic()
        while not story.over:
            before, began = began, time.monotonic()
            broker.check()
            agent.check()
            owed += min(began - before, _LONGEST_FRAME)
            while owed > 0:
                owed -= 1 / story.pace
                sample = run.sample()
                publisher.publish(*sample.shared_message(topics.PLANT_TOPIC))
                story.sample(list(sample.readings.values()))
            _listen(listener, story, began + _FRAME_SECONDS)
            if screen.drawn:
                gauges = agent.gauges() or gauges
            screen.show(story, gauges)
        if not stay:
            return
        showing.close()
        with suppress(KeyboardInterrupt):
            console.out(
                f"\nThe console stays up at {address}\nSign in with the token {agent.token}\n"
                f"The attack comes back every {_INTERVAL // 60} minutes. Ctrl-C ends the demo.",
                highlight=False,
            )
            for sample in _in_real_time(run):
                broker.check()
                agent.check()
                publisher.publish(*sample.shared_message(topics.PLANT_TOPIC))
                listener.receive(0)


def _in_real_time(run: Run) -> Iterator[Sample]:
    """Yield the plant's samples for ever, with an attack now and then once it has caught up."""
    due = time.time() + _INTERVAL / 5
    while True:
        time.sleep(_FRAME_SECONDS)
        if run.time >= due:
            run.attack(_ENCORE)
            due = run.time + _INTERVAL
        for _ in range(_CATCHING_UP):
            if run.time <= time.time():
                yield run.sample()


def _await_agent(listener: Subscriber, agent: DemoAgent) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        agent.check()
        for topic, payload, _, _ in listener.receive(_FRAME_SECONDS):
            if topic == topics.STATUS_TOPIC and orjson.loads(payload)["status"] == "online":
                return
    raise DemoError(f"the agent did not come online.\n{agent.last_words()}")


def _listen(listener: Subscriber, story: Story, until: float) -> None:
    """Take the agent's messages until the given time, and at least once."""
    while True:
        for topic, payload, _, _ in listener.receive(max(until - time.monotonic(), 0)):
            if topic == topics.STATE_TOPIC:
                story.hear_state(orjson.loads(payload))
            elif topic == topics.ALERT_TOPIC:
                story.hear_alert(orjson.loads(payload))
        if time.monotonic() >= until:
            return
