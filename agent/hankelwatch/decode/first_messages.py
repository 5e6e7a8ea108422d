"""Keeps a topic's first messages back, until later ones have shown how to read them.

Read at once, they would give a monitor a sensor that is really several, or a false start in time.
"""

from collections import deque
from dataclasses import dataclass, field

from hankelwatch.decode.bounds import MAX_HELD_BYTES
from hankelwatch.decode.clocks import ClockKey
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.memory import TopicMemory
from hankelwatch.decode.series import MOST_TRIED

Held = tuple[str, bytes, float]
"""A topic, a payload and its arrival."""

_PATIENCE = 2.0
"""Seconds. By then a burst has come, which may show a second id, or that small times are real."""
_OVERHEAD = 1000
"""Bytes that go with a held message, in what is noted about it."""


@dataclass(slots=True)
class _Kept:
    memory: TopicMemory
    messages: list[Held] = field(default_factory=list)
    clocks: set[ClockKey] = field(default_factory=set)


class FirstMessages:
    """Puts messages into `released`, oldest first, once they can be read."""

    def __init__(self, released: deque[Held]) -> None:
        self.topics: dict[str, _Kept] = {}
        self._released = released
        self._size = 0

    def keep(self, payload: bytes, out: Collector) -> None:
        """Take a message that has been looked at, and release its topic's if that settled it."""
        kept = self.topics.setdefault(out.topic, _Kept(out.memory))
        kept.messages.append((out.topic, payload, out.arrival))
        kept.clocks |= out.open_clocks
        self._size += len(payload) + _OVERHEAD
        is_full = len(kept.messages) >= MOST_TRIED or self._size > MAX_HELD_BYTES
        if is_full or _is_settled(kept, out.arrival):
            self._release(out.topic)

    def expire(self, now: float) -> None:
        """Release what has waited long enough. Infinity releases everything."""
        for topic, kept in list(self.topics.items()):
            if now == float("inf") or _is_settled(kept, now):
                self._release(topic)

    def _release(self, topic: str) -> None:
        kept = self.topics.pop(topic)
        memory = kept.memory
        if memory.trial:
            memory.series_keys, memory.trial = memory.trial.keys(), None
        if memory.clocks:
            memory.clocks.is_hurried = True
        self._size -= sum(len(payload) + _OVERHEAD for _, payload, _ in kept.messages)
        self._released.extend(kept.messages)


def _is_settled(kept: _Kept, now: float) -> bool:
    trial, clocks = kept.memory.trial, kept.memory.clocks
    has_waited = now - kept.messages[0][2] >= _PATIENCE
    if trial and not (trial.is_steady and has_waited):
        return False
    return has_waited or clocks is None or kept.clocks.issubset(clocks.verdicts)
