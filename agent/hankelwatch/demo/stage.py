"""Runs the broker, the agent and the plant together, and ends them whatever happens."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import orjson
from rich.console import Console

from hankelwatch.bus import BrokerSettings, Publisher, Subscriber
from hankelwatch.demo import agent as topics
from hankelwatch.demo.agent import DemoAgent, Gauges
from hankelwatch.demo.brokers import BrokerKind, LocalBroker
from hankelwatch.demo.processes import DemoError
from hankelwatch.demo.screen import Screen
from hankelwatch.demo.story import ATTACK, Story
from hankelwatch.simulation import Tanks
from hankelwatch.simulation.run import Run

_FRAME_SECONDS = 0.1
_LONGEST_FRAME = 0.5
"""The plant makes up for a slow frame, but does not leap ahead after a stall."""
_START_SECONDS = 120.0
"""A first start on a slow machine has to compile numpy's and scipy's modules."""
_HEAD_START = 3600
"""The plant's clock begins this many seconds ago, so that it never overtakes the real one."""
_BROKER_NAMES = {"mosquitto": "Mosquitto", "embedded": "an embedded broker"}


def perform(kind: BrokerKind, console: Console) -> None:
    """Play the story to its end, or raise DemoError."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hankelwatch-demo-")))
        broker = LocalBroker(kind, folder)
        setting = f"{_BROKER_NAMES[kind]} on port {broker.port}, a simulated plant and the agent"
        screen = stack.enter_context(Screen(console, setting))
        stack.enter_context(broker)
        agent = DemoAgent(broker.url, folder)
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
