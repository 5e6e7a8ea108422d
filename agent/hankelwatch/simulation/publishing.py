"""Publishes a run to a broker at a chosen pace, and takes orders meanwhile."""

import time
from collections.abc import Callable

from hankelwatch.bus import BrokerSettings, Publisher, Subscriber
from hankelwatch.bus.events import Trouble
from hankelwatch.simulation import remote
from hankelwatch.simulation.clocked import Run

_STALE_SECONDS = 60.0
"""A live plant holds readings back this long for a broker that is away. Older ones are lost."""


def publish(
    run: Run,
    broker: BrokerSettings,
    topic: str,
    *,
    per_sensor: bool,
    samples: int,
    speed: float | None,
    say: Callable[[str], None],
) -> None:
    """Publish `samples` samples, through any restart of the broker.

    `speed` is in multiples of real time, and may be infinite. With None the plant is live:
    each sample goes out when the clock reaches its time.
    """
    said: Trouble | None = None

    def on_trouble(trouble: Trouble) -> None:
        nonlocal said
        if trouble != said:
            say(f"{trouble.message} (trying again)")
        said = trouble

    # A broker that was never there is more likely a mistake than an outage, so this one gives up.
    with Publisher(broker):
        pass
    with (
        Subscriber(broker, [remote.ORDER_TOPIC], patience=None) as orders,
        Publisher(broker, patience=None, on_trouble=on_trouble) as readings,
    ):
        where = f"{topic}/#" if per_sensor else topic
        say(f"publishing {len(run.plant.sensors)} sensors on {where} at {broker.address}")
        began = time.monotonic()
        while run.plant.samples < samples:
            if speed is None:
                early = run.time - time.time()
            else:
                early = (run.time - run.start) / speed - (time.monotonic() - began)
            for _, payload, retained, _ in orders.receive(max(early, 0.0)):
                if not retained and (answer := remote.obey(run, topic, payload)):
                    reply, line = answer
                    orders.publish(remote.REPLY_TOPIC, reply)
                    say(line)
            if early > 0:
                continue
            sample = run.sample()
            if speed is None and early < -_STALE_SECONDS:
                continue
            messages = (
                sample.sensor_messages(topic) if per_sensor else [sample.shared_message(topic)]
            )
            for message in messages:
                readings.publish(*message)
