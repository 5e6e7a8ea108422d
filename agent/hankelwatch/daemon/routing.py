"""Takes each message to its decoder, and each frame to its monitors."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence

from hankelwatch.bus import Message
from hankelwatch.config import MonitorSpec
from hankelwatch.daemon.logs import Throttle
from hankelwatch.daemon.roster import NoRoom, Roster
from hankelwatch.daemon.watch import Watch
from hankelwatch.decode import REJECT_REASONS, Decoder, DecodeSettings
from hankelwatch.readings import Frame
from hankelwatch.topics import (
    MAX_TOPIC_LENGTH,
    SPARKPLUG,
    SPARKPLUG_CERTIFICATES,
    TopicFilter,
    minimal_subscriptions,
    sparkplug_data_topic,
)

log = logging.getLogger(__name__)

REASONS = (*REJECT_REASONS, "unwatched", "too_many_monitors")
CACHE_BYTES = 16 << 20
"""About 25,000 topics. Beyond it the cache starts afresh, which costs time and loses nothing."""
_ENTRY_BYTES = 200
_EVERYDAY = ("retained", "unwatched", "not_a_number", "missing_value", "bad_quality", "historical")
"""Reasons that a healthy plant gives too, and that are therefore logged as no warning."""

_Decode = Callable[[str, bytes, float, bool], Sequence[Frame]]
_Interest = tuple[MonitorSpec, TopicFilter]
_Leg = tuple[Decoder, list[_Interest]]
_Target = tuple[Watch, str, str]
"""A monitor, the frame's source, and the topic by which the monitor knows its device."""


class Router:
    """Matching filters is slow, so each topic's way is worked out once and remembered."""

    def __init__(self, roster: Roster, prefix: str, publish: Callable[[str, bytes], None]) -> None:
        self.messages = 0
        self.rejected = dict.fromkeys(REASONS, 0)
        self.heard: set[str] = set()
        """The specs for which a message has come, readable or not."""
        self.subscriptions: list[str] = []
        self._roster = roster
        self._own = (f"{prefix}/monitors/", f"{prefix}/agents/")
        self._publish = publish
        self._throttle = Throttle(log)
        self._decoders: dict[DecodeSettings, Decoder] = {}
        self._by_stem: dict[str, list[_Interest]] = {}
        self._direct: dict[str, tuple[_Decode, Watch, str]] = {}
        self._legs: dict[str, list[_Leg] | None] = {}
        self._targets: dict[tuple[Decoder, str, str | None], list[_Target]] = {}
        self._cached_bytes = 0

    def configure(self) -> None:
        """Follow a change of the roster. Decoders that stay keep what they know."""
        specs = self._roster.specs.values()
        self._decoders = {
            settings: self._decoders.get(settings) or Decoder(settings, self.reject, self._publish)
            for settings in {spec.decode for spec in specs}
        }
        interests = [(spec, TopicFilter(text)) for spec in specs for text in spec.topics]
        self._by_stem = defaultdict(list)
        for interest in interests:
            self._by_stem[_stem(interest[1])].append(interest)
        self.subscriptions = minimal_subscriptions(wanted for _, wanted in interests)
        self._clear_cache()

    def deliver(self, messages: list[Message]) -> set[Watch]:
        """Push the messages' frames, and return the monitors that got any."""
        self.messages += len(messages)
        touched: set[Watch] = set()
        touch, direct = touched.add, self._direct.get
        for topic, payload, retained, arrival in messages:
            route = direct(topic)
            if route is None:
                for decoder, interests in self._legs_of(topic):
                    for frame in decoder.decode(topic, payload, arrival, retained):
                        self._fan_out(decoder, interests, topic, frame, arrival, touched)
                continue
            decode, watch, source = route
            for frame in decode(topic, payload, arrival, retained):
                if frame[4] is None:
                    touch(watch)
                    try:
                        watch.push(source, frame, arrival, topic)
                    except Exception as error:
                        watch.fault(error)
                else:
                    self._fan_out(*self._legs_of(topic)[0], topic, frame, arrival, touched)
        return touched

    def disconnected(self, now: float) -> set[Watch]:
        """Tell the monitors that values which a protocol promised to hold are no longer known."""
        touched: set[Watch] = set()
        for ended in self._decoders.values():
            for topic, frame in ended.disconnected():
                for decoder, interests in self._legs_of(topic):
                    if decoder is ended:
                        self._fan_out(decoder, interests, topic, frame, now, touched)
        return touched

    def waiting(self) -> dict[DecodeSettings, list[str]]:
        """Return what each decoder must receive before it can read some of its messages."""
        return {settings: decoder.waiting() for settings, decoder in self._decoders.items()}

    def reject(self, reason: str, topic: str, detail: str, count: int = 1) -> None:
        self.rejected[reason] += count
        level = logging.INFO if reason in _EVERYDAY else logging.WARNING
        self._throttle.log(reason, level, "not read on %.200s: %s (%s)", topic, detail, reason)

    def _fan_out(
        self,
        decoder: Decoder,
        interests: list[_Interest],
        topic: str,
        frame: Frame,
        arrival: float,
        touched: set[Watch],
    ) -> None:
        targets = self._targets.get((decoder, topic, frame.device))
        if targets is None:
            targets = self._find_targets(decoder, interests, topic, frame.device)
        for watch, source, known_as in targets:
            touched.add(watch)
            try:
                watch.push(source, frame, arrival, known_as)
            except Exception as error:
                watch.fault(error)

    def _find_targets(
        self, decoder: Decoder, interests: list[_Interest], topic: str, device: str | None
    ) -> list[_Target]:
        if device is None:
            known_as = topic
        elif topic.startswith((SPARKPLUG, SPARKPLUG_CERTIFICATES)):
            known_as = sparkplug_data_topic(device)
        else:
            known_as = f"{topic}/{device}"
        found: dict[Watch, _Target] = {}
        complete = True
        for spec, wanted in interests:
            match = wanted.match(topic, device)
            try:
                if match and (watch := self._watch_for(spec, match.captured)):
                    found.setdefault(watch, (watch, match.source, known_as))
            except NoRoom as refusal:
                self.reject(refusal.args[0], topic, refusal.args[1])
                complete = False  # not remembered, so that each refusal is counted
        targets = list(found.values())
        if complete:
            alone = device is None and len(targets) == 1 and len(self._legs_of(topic)) == 1
            self._make_room(3 * len(known_as) + 2 * _ENTRY_BYTES)
            self._targets[decoder, topic, device] = targets
            if alone:
                self._direct[topic] = decoder.decode, *targets[0][:2]
        return targets

    def _watch_for(self, spec: MonitorSpec, captured: str | None) -> Watch | None:
        if captured is None:
            return self._roster.watches[spec.name]
        if self._roster.shard.owns(spec.member(captured)):
            return self._roster.admit(spec, captured)
        return None

    def _legs_of(self, topic: str) -> list[_Leg]:
        """Return the decoders that a topic goes to, each with the filters that want it."""
        if len(topic) > MAX_TOPIC_LENGTH:
            self.reject("too_large", topic, f"the topic has over {MAX_TOPIC_LENGTH} characters")
            return []
        if topic not in self._legs:
            self._make_room(len(topic) + _ENTRY_BYTES)
            self._legs[topic] = [] if topic.startswith(self._own) else self._find_legs(topic)
        legs = self._legs[topic]
        if legs is None:
            self.reject("unwatched", topic, "no monitor's topics match it")
        return legs or []

    def _find_legs(self, topic: str) -> list[_Leg] | None:
        """Return None if no filter wants the topic, and nothing if it is another shard's."""
        levels = topic.split("/")
        stems = dict.fromkeys("/".join(levels[:depth]) for depth in range(len(levels) + 1))
        candidates = (each for stem in stems for each in self._by_stem.get(stem, ()))
        interests = [each for each in candidates if each[1].wants(topic)]
        if not interests:
            return None
        self.heard.update(spec.name for spec, _ in interests)
        legs: dict[Decoder, list[_Interest]] = defaultdict(list)
        for spec, wanted in sorted(interests, key=lambda each: each[0].topics.index(each[1].text)):
            if not self._is_foreign(spec, wanted, topic):
                legs[self._decoders[spec.decode]].append((spec, wanted))
        return list(legs.items())

    def _is_foreign(self, spec: MonitorSpec, wanted: TopicFilter, topic: str) -> bool:
        # A Sparkplug node's messages must all be decoded, whoever watches its devices.
        if not spec.is_fleet or topic.startswith((SPARKPLUG, SPARKPLUG_CERTIFICATES)):
            return False
        match = wanted.match(topic)
        return not (match and self._roster.shard.owns(spec.member(match.captured or "")))

    def _make_room(self, size: int) -> None:
        if self._cached_bytes > CACHE_BYTES:
            self._clear_cache()
        self._cached_bytes += size

    def _clear_cache(self) -> None:
        self._direct.clear()
        self._legs.clear()
        self._targets.clear()
        self._cached_bytes = 0


def _stem(wanted: TopicFilter) -> str:
    """Return the leading levels that every topic which the filter wants has."""
    levels = wanted.subscription.split("/")
    if wanted.text.startswith(SPARKPLUG):
        return ""
    wild = (at for at, level in enumerate(levels) if level in ("+", "#"))
    return "/".join(levels[: next(wild, len(levels))])
