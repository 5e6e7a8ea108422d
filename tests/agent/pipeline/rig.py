"""A bus without a broker: messages with arrival times, fed to a monitor on a simulated clock."""

from collections import Counter
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hankelwatch.pipeline import Monitor, MonitorSettings, learn_recordings
from hankelwatch.pipeline.align.aligner import Aligner
from hankelwatch.pipeline.learn.in_memory import MemoryRecording
from hankelwatch.pipeline.samples import FIRST, STEP, widened
from hankelwatch.readings import Frame, Rows
from hankelwatch.simulation import SENSORS, Attack, record

START = 1_800_000_000.0
LEARNED = 1500


class Message(NamedTuple):
    arrival: float
    topic: str
    frame: Frame


@cache
def plant(attack_at=None, length=600):
    """Samples of the simulated plant that follow those which `model` learned from."""
    attacks = [] if attack_at is None else [Attack("bias", LEARNED + attack_at, 60, "tank1_level")]
    return record(LEARNED + length, seed=3, attacks=attacks)[LEARNED:]


def learning_data():
    return record(LEARNED, seed=3)


def rows_of(values, start=START):
    return Rows(np.array(values, dtype=float), start + np.arange(len(values), dtype=float))


@cache
def model():
    return learn_recordings(SENSORS, [[rows_of(learning_data())]], MonitorSettings())


def shared(values, names=SENSORS, start=START, topic="data"):
    """One message a second with every sensor in it."""
    return [
        Message(start + step, topic, Frame(tuple(names), row, start + step))
        for step, row in enumerate(np.asarray(values).tolist())
    ]


def separate(values, names=SENSORS, start=START):
    """One message a second for each sensor, on a topic of its own."""
    return [
        Message(start + step, name, Frame(("",), (value,), start + step))
        for step, row in enumerate(np.asarray(values).tolist())
        for name, value in zip(names, row, strict=True)
    ]


def stamped(message, time):
    return message._replace(frame=message.frame._replace(time=time))


def by_arrival(messages):
    return sorted(messages, key=lambda message: message.arrival)


def at_once(messages):
    """The same messages in the same order, as a replay at speed delivers them."""
    return [m._replace(arrival=START + 9e6 + 1e-5 * index) for index, m in enumerate(messages)]


def deliver(messages, push, look, linger=0.0):
    """Push the messages in batches, and look after each batch and once a second between them."""
    now = messages[0].arrival
    for _, batch in groupby(messages, lambda message: round(message.arrival, 3)):
        for message in batch:
            while now < message.arrival - 1:
                now = max(now + 1, message.arrival - 600)
                look(now)
            now = message.arrival
            push(message)
        look(now)
    for tick in range(int(2 * linger)):
        look(now + (tick + 1) / 2)


class Bench:
    """A monitor, with everything that it has said."""

    def __init__(self, model=None, fits=True, recording=None, **settings):
        self.dropped = Counter()
        self.details = []
        self.alerts = []
        self.fits = fits
        self.recording = recording or MemoryRecording()
        settings = MonitorSettings(**settings)
        self.monitor = Monitor("boiler", settings, model, self._drop, self.recording)

    def feed(self, messages, linger=0.0):
        def push(message):
            source = message.topic.rpartition("/")[2]
            self.monitor.push(source, message.frame, message.arrival, message.topic)

        deliver(messages, push, self.advance, linger)
        return self

    def advance(self, now):
        self.alerts += self.monitor.advance(now)
        if self.fits and (job := self.monitor.take_job()):
            self.monitor.adopt(job())

    def story(self):
        """Each alert as (kind, event, seconds from the start)."""
        return [(alert.kind, alert.event, round(alert.time - START)) for alert in self.alerts]

    def _drop(self, reason, detail):
        self.dropped[reason] += 1
        self.details.append(detail)


def align(messages, period=1.0):
    """Return the samples that the messages make, by step, and the drops by reason."""
    dropped = Counter()
    aligner = Aligner(MonitorSettings(), period, lambda reason, _: dropped.update([reason]))
    tables = []

    def look(now):
        if aligned := aligner.take(now, now):
            tables.append(aligned.rows)

    def push(message):
        aligner.push(message.topic, message.topic, message.frame, message.arrival)

    deliver(messages, push, look, linger=200)
    table = np.concatenate([widened(table, aligner.channels.width) for table in tables])
    return table[:, STEP], table[:, FIRST:], dropped
