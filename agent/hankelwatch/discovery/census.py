"""A tally of what a bus carries, as the agent's own decoder reads it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from hankelwatch.decode import Decoder, DecodeSettings, Named
from hankelwatch.decode.series import keys_in
from hankelwatch.readings import Frame
from hankelwatch.topics import SPARKPLUG, SPARKPLUG_CERTIFICATES, sparkplug_data_topic

MAX_ENTRIES = 200_000
"""Topics, sensors and problems that are tallied, all told. Far more than one agent can watch."""

_NOT_THE_PLANT = re.compile(
    r"hankelwatch/|zigbee2mqtt/bridge/|tasmota/discovery/|esphome/discover|homeassistant/.*/config$"
)
"""Topics that hold numbers, but about software."""
_UNKNOWN = Named(series_keys=None)
_KEPT_MESSAGES, _KEPT_BYTES = 256, 64 * 2**20
"""Of each topic, and of all: they are read again if the topic turns out to be shared."""
_SPARKPLUG_DATA = re.compile(re.escape(SPARKPLUG) + r"[^/]*/[ND]DATA/")


@dataclass
class Sensor:
    """One field of one topic. `series` tells apart those that share both."""

    field: str
    series: str | None
    first_time: float
    last_time: float
    readings: int = 0
    value: float | None = None
    """The latest that was not missing."""

    @property
    def period(self) -> float | None:
        """The mean seconds between readings, by their own timestamps where they have them."""
        span = self.last_time - self.first_time
        return span / (self.readings - 1) if span > 0 else None


@dataclass
class Stream:
    """A topic with readings. For Sparkplug, a device's data topic, which stands for them all."""

    topic: str
    format: str
    messages: int = 0
    sensors: dict[tuple[str | None, str], Sensor] = field(default_factory=dict)
    clock_offset: float | None = None
    """Seconds by which the latest timestamp was ahead of its arrival. None without timestamps."""
    series_by: tuple[str, ...] = ()
    """The fields that its monitor must be told to tell devices apart by."""

    @property
    def period(self) -> float | None:
        """The middle one of its sensors' periods."""
        periods = sorted(period for each in self.sensors.values() if (period := each.period))
        return periods[len(periods) // 2] if periods else None


@dataclass
class Problem:
    """Messages or fields on one topic that were not read, for one reason."""

    topic: str
    reason: str
    example: str
    count: int = 0


class Census:
    """Give it every message, call `finish`, then read `streams` and `problems`."""

    def __init__(
        self, settings: DecodeSettings, publish: Callable[[str, bytes], None] | None = None
    ) -> None:
        self.settings = settings
        self.messages = 0
        self.overflowed = False
        """There was more on the bus than could be tallied."""
        self._streams: dict[str, Stream] = {}
        self._problems: dict[tuple[str, str], Problem] = {}
        self._entries = 0
        self._decoder = Decoder(settings, self._note_problem, publish, lambda _: _UNKNOWN)
        self._kept: dict[str, list[tuple[bytes, float]]] = {}
        self._kept_bytes = 0
        self._notes: list[str] = []

    @property
    def streams(self) -> list[Stream]:
        return [self._streams[topic] for topic in sorted(self._streams)]

    @property
    def problems(self) -> list[Problem]:
        """A retained message is no problem on a topic that also sent fresh readings."""
        return [
            problem
            for _, problem in sorted(self._problems.items())
            if problem.reason != "retained" or problem.topic not in self._streams
        ]

    def waiting(self) -> list[str]:
        """Return what the decoder needs before it can read more."""
        return self._decoder.waiting()

    def notes(self) -> list[str]:
        """Return what was found out about shared topics and false timestamps."""
        return self._notes

    def finish(self) -> None:
        """Read what the decoder has kept back, and part the devices that it read as one."""
        self._decoder.expire(math.inf)
        self._take_released()
        self._decoder.look_again()
        for stream in self._streams.values():
            if self._decoder.series_keys(stream.topic):
                # The agent's first messages might not show what these have.
                spelled = ",".join(series or "" for series, _ in stream.sensors)
                stream.series_by = tuple(dict.fromkeys(keys_in(spelled)))
        for topic, found in sorted(self._decoder.findings.items()):
            if found.series_by and topic in self._streams:
                self._read_again(topic, found.series_by)
                keys = ", ".join(f'"{key}"' for key in found.series_by)
                self._notes.append(
                    f"several devices share {topic!r}: its monitor has series_by = [{keys}]"
                )
            unsettled = (
                replace(found, series_by=(), has_conflicts=False) if found.series_by else found
            )
            self._notes += unsettled.sentences(topic)

    def add(self, topic: str, payload: bytes, retained: bool, arrival: float) -> None:
        """Tally one message."""
        if _NOT_THE_PLANT.match(topic):
            return
        self.messages += 1
        frames = self._decoder.decode(topic, payload, arrival, retained)
        self._note(topic, frames, self._decoder.last_format or "", arrival)
        self._take_released()
        if payload[:1] in (b"{", b"[") and not retained and self._kept_bytes < _KEPT_BYTES:
            kept = self._kept.setdefault(topic, [])
            if len(kept) < _KEPT_MESSAGES:
                kept.append((payload, arrival))
                self._kept_bytes += len(topic) + len(payload) + 200

    def _take_released(self) -> None:
        while self._decoder.released:
            message = self._decoder.released.popleft()
            frames = self._decoder.resume(message)
            self._note(message[0], frames, self._decoder.last_format or "", message[2])

    def _read_again(self, topic: str, series_by: tuple[str, ...]) -> None:
        stream = self._streams[topic]
        stream.series_by = series_by
        if topic in self._kept:
            self._problems.pop((topic, "repeated_field"), None)
            stream.sensors.clear()
            decoder = Decoder(replace(self.settings, series_by=series_by), lambda *_: None)
            for payload, arrival in self._kept[topic]:
                for frame in decoder.decode(topic, payload, arrival):
                    self._tally(stream, frame.device, frame, arrival)

    def _note(self, topic: str, frames: Sequence[Frame], name: str, arrival: float) -> None:
        by_topic: dict[str, list[Frame]] = {}
        sparkplug = topic.startswith((SPARKPLUG, SPARKPLUG_CERTIFICATES))
        if _SPARKPLUG_DATA.match(topic) and (topic, "no_birth") in self._problems:
            # Its sensors have no names yet, but there is no doubt that it has some.
            by_topic[topic] = []
        for frame in frames:
            home = sparkplug_data_topic(frame.device) if sparkplug and frame.device else topic
            by_topic.setdefault(home, []).append(frame)
        for home, own in by_topic.items():
            if home not in self._streams and self._has_room():
                self._streams[home] = Stream(home, name)
            if stream := self._streams.get(home):
                stream.messages += 1
                for frame in own:
                    self._tally(stream, None if sparkplug else frame.device, frame, arrival)

    def _tally(self, stream: Stream, series: str | None, frame: Frame, arrival: float) -> None:
        time = arrival if frame.time is None else frame.time
        if frame.time is not None:
            stream.clock_offset = frame.time - arrival
        for name, value in zip(frame.fields, frame.values, strict=True):
            if (series, name) not in stream.sensors and self._has_room():
                stream.sensors[series, name] = Sensor(name, series and str(series), time, time)
            if sensor := stream.sensors.get((series, name)):
                sensor.readings += 1
                sensor.first_time = min(sensor.first_time, time)
                sensor.last_time = max(sensor.last_time, time)
                if not math.isnan(value):
                    sensor.value = float(value)

    def _note_problem(self, reason: str, topic: str, detail: str) -> None:
        if (topic, reason) not in self._problems and self._has_room():
            self._problems[topic, reason] = Problem(topic, reason, detail)
        if problem := self._problems.get((topic, reason)):
            problem.count += 1

    def _has_room(self) -> bool:
        self._entries += 1
        self.overflowed = self._entries > MAX_ENTRIES
        return not self.overflowed
