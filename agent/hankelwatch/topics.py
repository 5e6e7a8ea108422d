"""MQTT topic filters: what they match, what they name, and what to subscribe to for them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from hankelwatch.errors import InputError

MAX_TOPIC_LENGTH = 1024
"""Characters. MQTT allows 65,535 bytes, but topics are cached and become names."""

SPARKPLUG = "spBv1.0/"
SPARKPLUG_CERTIFICATES = "$sparkplug/certificates/"
"""Where a Sparkplug-aware broker retains each birth, followed by the birth's own topic."""

_MESSAGE_TYPE_LEVEL = 2
_CAPTURE = re.compile(r"\{[A-Za-z_][A-Za-z0-9_]*\}")
_Levels = tuple[str, ...]


@dataclass(frozen=True)
class TopicMatch:
    """What a filter makes of a topic."""

    source: str
    """The levels under `+` and `#`, or the last level where there are none."""
    captured: str | None = None
    """The level under `{name}`, in a fleet template."""


@dataclass(frozen=True)
class TopicFilter:
    """An MQTT filter in which one level may be `{name}`: a `+` that tells a fleet's members apart.

    >>> TopicFilter("site/{pump}/#").match("site/p7/motor/speed")
    TopicMatch(source='motor/speed', captured='p7')
    """

    text: str
    literal: bool = False
    """A level has been filled in from the bus, so it is taken as it is, braces and all."""

    def __post_init__(self) -> None:
        if not self.literal and (problem := self._problem()):
            raise InputError(f"the topic filter {self.text[:100]!r} {problem}")

    @cached_property
    def placeholder(self) -> str | None:
        """The name between the braces, or None where this is not a fleet template."""
        at = self._capture_at
        return None if at is None else self.text.split("/")[at][1:-1]

    @cached_property
    def subscription(self) -> str:
        """The filter as MQTT spells it."""
        return "/".join(self._levels)

    def narrowed(self, value: str) -> "TopicFilter":
        """Return the filter for the one member of the fleet whose captured level is `value`."""
        if self._capture_at is None:
            return self
        levels = list(self._levels)
        levels[self._capture_at] = value
        return TopicFilter("/".join(levels), literal=True)

    def wants(self, topic: str) -> bool:
        """Whether messages on `topic` must be decoded for this filter's sake.

        That is wider than `match` for Sparkplug, where a device's aliases, sequence numbers and
        death are all its edge node's business.
        """
        levels = topic.split("/")
        return any(_matches(needed, levels) for needed in self._needed)

    def match(self, topic: str, device: str | None = None) -> TopicMatch | None:
        """Match a topic or, given its `device`, one frame that was decoded from that topic."""
        if device is not None and topic.startswith((SPARKPLUG, SPARKPLUG_CERTIFICATES)):
            topic, device = sparkplug_data_topic(device), None
        levels = topic.split("/")
        pattern = self._levels
        message_type_at = None
        if topic.startswith(SPARKPLUG) and len(levels) > _MESSAGE_TYPE_LEVEL + 1:
            message_type_at = _MESSAGE_TYPE_LEVEL
            pattern, levels = _as_data(pattern), list(_as_data(levels))
        if not _matches(pattern, levels):
            return None
        wild = [
            level
            for at, level in enumerate(levels)
            if pattern[min(at, len(pattern) - 1)] in ("+", "#")
            and at not in (self._capture_at, message_type_at)
        ]
        source = "/".join(wild) or topic.rstrip("/").rpartition("/")[2] or topic
        return TopicMatch(
            source if device is None else f"{source}/{device}",
            None if self._capture_at is None else levels[self._capture_at],
        )

    @cached_property
    def _capture_at(self) -> int | None:
        if self.literal:
            return None
        levels = enumerate(self.text.split("/"))
        return next((at for at, level in levels if _CAPTURE.fullmatch(level)), None)

    @cached_property
    def _levels(self) -> _Levels:
        levels = enumerate(self.text.split("/"))
        return tuple("+" if at == self._capture_at else level for at, level in levels)

    @cached_property
    def _needed(self) -> tuple[_Levels, ...]:
        if not self.text.startswith(SPARKPLUG):
            return (self._levels,)
        namespace, group, _, node = (*(x for x in self._levels if x != "#"), "+", "+", "+")[:4]
        # Not "node/#", since on AWS IoT Core that leaves out the node's own messages.
        own = (namespace, group, "+", node)
        stored = (*SPARKPLUG_CERTIFICATES.split("/")[:-1], *own)
        return own, (*own, "+"), stored, (*stored, "+")

    def _problem(self) -> str | None:
        levels = self.text.split("/")
        braced = [x for x in levels if "{" in x or "}" in x]
        if not self.text:
            return 'is empty: write one such as "plant/boiler/#"'
        if len(self.text) > MAX_TOPIC_LENGTH:
            return f"is longer than {MAX_TOPIC_LENGTH} characters"
        if re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", self.text):
            return "holds a control character: remove it"
        if "#" in levels[:-1] or any("#" in level and level != "#" for level in levels):
            return 'misplaces "#", which must be the whole last level, as in "plant/boiler/#"'
        if any("+" in level and level != "+" for level in levels):
            return 'misplaces "+", which must be a whole level, as in "plant/+/level"'
        if len(braced) > 1 or not all(_CAPTURE.fullmatch(level) for level in braced):
            return 'may capture one whole level, as in "plant/{pump}/#", and has no other braces'
        if levels[0] in ("$share", "$queue"):
            return (
                "is a shared subscription, which would deal one sensor's readings out among "
                "clients: use the plain filter, and --shard to spread the work"
            )
        if self.text.startswith(SPARKPLUG) and self._capture_at == _MESSAGE_TYPE_LEVEL:
            return 'captures the message type: capture a device, as in "spBv1.0/site/+/node/{id}"'
        return None


def sparkplug_data_topic(device: str) -> str:
    """Return the topic on which "group/node" or "group/node/device" publishes its data."""
    group, _, rest = device.partition("/")
    return f"{SPARKPLUG}{group}/{'DDATA' if '/' in rest else 'NDATA'}/{rest}"


def minimal_subscriptions(filters: Iterable[TopicFilter]) -> list[str]:
    """Return subscriptions that cover all that the filters want, and no topic twice.

    Some brokers send one copy of a message for each subscription that it matches. Two filters
    that overlap are therefore replaced by the narrowest one that covers both.
    """
    chosen: list[_Levels] = []
    for levels in dict.fromkeys(needed for each in filters for needed in each._needed):
        while clash := next((other for other in chosen if _overlap(levels, other)), None):
            chosen.remove(clash)
            levels = _cover(levels, clash)
        chosen.append(levels)
    return sorted("/".join(levels) for levels in chosen)


def _as_data(levels: Sequence[str]) -> _Levels:
    """Spell a Sparkplug birth or death as data, so that a filter for one matches all three."""
    return tuple(
        f"{level[0]}DATA"
        if at == _MESSAGE_TYPE_LEVEL and level[1:] in ("BIRTH", "DEATH")
        else level
        for at, level in enumerate(levels)
    )


def _matches(pattern: Sequence[str], levels: Sequence[str]) -> bool:
    if pattern[0] in ("+", "#") and levels[0].startswith("$"):
        return False
    for wanted, level in zip_longest(pattern, levels):
        if wanted == "#":
            return True
        if level is None or wanted not in ("+", level):
            return False
    return True


def _overlap(first: _Levels, second: _Levels) -> bool:
    if first[0].startswith("$") != second[0].startswith("$"):
        return False
    for pair in zip_longest(first, second):
        if "#" in pair:
            return True
        if None in pair or (pair[0] != pair[1] and "+" not in pair):
            return False
    return True


def _cover(first: _Levels, second: _Levels) -> _Levels:
    levels: list[str] = []
    for pair in zip_longest(first, second):
        if "#" in pair:
            return (*levels, "#")
        levels.append(pair[0] if pair[0] == pair[1] else "+")
    return tuple(levels)
