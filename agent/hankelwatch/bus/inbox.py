"""The bounded queue between the network thread and the thread that judges readings."""

import threading
import time
from collections import Counter, defaultdict, deque
from contextlib import nullcontext
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue

from hankelwatch.bus.events import Batch, Dropped, Event, Message, Trouble
from hankelwatch.bus.gathering import GATHER_SECONDS, Traffic

MAX_BYTES = 48 * 2**20
"""Seconds of work at full speed, so that a burst or a replay waits here and is not lost."""
MESSAGE_OVERHEAD = 160
"""The bytes that Python adds to each message. This also bounds the count, at about 300,000."""
_BATCH_BYTES = 256 * 1024  # some milliseconds of work, after which the consumer does its other jobs
_KEPT_SHARE = 0.75  # shedding reads the whole queue, so it makes room for a good while
_FAIR_LEVELS = 8  # topic levels told apart when shedding; real hierarchies are no deeper
_MAX_BRANCHES = 10_000  # with more, fewer levels are told apart, so that shedding stays quick
_MAX_EVENTS = 10_000  # reached only if the consumer is stuck; repeated troubles then go unsaid


@dataclass(slots=True)
class _Chunk:
    messages: list[Message]
    size: int
    gap: bool = False


class Inbox:
    """One thread puts and one takes. When it is full, the noisiest topics lose their oldest."""

    def __init__(self, max_bytes: int = MAX_BYTES) -> None:
        self.backlog = 0
        """How many messages are waiting."""
        self.filling = threading.Lock()
        """Held while the socket is being drained, which the consumer then waits for. TLS gives up
        the interpreter for every message, so a busy consumer would leave them to the broker."""
        self._max_bytes = max_bytes
        self._size = 0
        self._traffic, self._gather_until = Traffic(), 0.0
        self._chunks: deque[_Chunk] = deque()
        self._events: list[Event] = []
        self._dropped: dict[str, Dropped] = {}
        self._lock = threading.Lock()
        # Unlike an Event or a Condition, this queue may be used from a signal handler.
        self._bell: SimpleQueue[None] = SimpleQueue()

    def put(self, messages: list[Message], wire_bytes: int) -> None:
        """Queue the messages of one read, which took `wire_bytes` on the wire."""
        size = wire_bytes + MESSAGE_OVERHEAD * len(messages)
        with self._lock:
            last = self._chunks[-1] if self._chunks else None
            if last and not last.gap and last.size + size <= _BATCH_BYTES:
                last.messages += messages
                last.size += size
            else:
                self._chunks.append(_Chunk(messages, size))
            self._size += size
            self.backlog += len(messages)
            if self._size > self._max_bytes:
                self._shed()
        self.wake()

    def put_gap(self) -> None:
        """Mark the place where the connection was lost."""
        with self._lock:
            if not self._chunks:
                self._chunks.append(_Chunk([], 0))
            self._chunks[-1].gap = True
        self.wake()

    def put_event(self, event: Event) -> None:
        with self._lock:
            if isinstance(event, Dropped):
                self._count(event)
            elif len(self._events) < _MAX_EVENTS or not isinstance(event, Trouble):
                self._events.append(event)
        self.wake()

    def wake(self) -> None:
        """End the wait in `take`, or else the next one."""
        if self._bell.empty():
            self._bell.put(None)

    def take(self, timeout: float) -> Batch:
        """Return the oldest messages and all events, waiting up to `timeout` seconds for any."""
        pause = min(self._gather_until - time.monotonic(), timeout)
        if pause > 0 and len(self._chunks) < 2:
            time.sleep(pause)
            timeout -= pause
        try:  # noqa: SIM105 (`suppress` takes three more calls for every lone message)
            self._bell.get(timeout=0 if self._chunks or timeout < 0 else timeout)
        except Empty:
            pass
        with self.filling if self._chunks else nullcontext(), self._lock:
            chunk = self._chunks.popleft() if self._chunks else _Chunk([], 0)
            self._size -= chunk.size
            self.backlog -= len(chunk.messages)
            events, self._events = self._events, []
            if self._dropped:
                events += self._dropped.values()
                self._dropped.clear()
        now = time.monotonic()
        if chunk.messages and self._traffic.is_dense(len(chunk.messages), now):
            self._gather_until = now + GATHER_SECONDS
        return Batch(chunk.messages, events, chunk.gap)

    def _count(self, dropped: Dropped) -> None:
        if earlier := self._dropped.get(dropped.reason):
            dropped = replace(dropped, count=earlier.count + dropped.count)
        self._dropped[dropped.reason] = dropped

    def _shed(self) -> None:
        """Drop the oldest messages of the branches that hold more than their share."""
        depth = _FAIR_LEVELS + 1
        while (demand := self._demand(depth)) is None:
            depth -= 1
        total = sum(demand.values())
        shares = fair_shares(demand, total * _KEPT_SHARE * self._max_bytes / self._size)
        excess = {branch: size - shares[branch] for branch, size in demand.items()}
        to_free = total - sum(shares.values())
        lost: Counter[str] = Counter()
        for chunk in self._chunks:
            kept, before, freed = [], 0, 0
            for message in chunk.messages:
                branch, size = _branch(message[0], depth), _size(message)
                before += size
                if freed < to_free and excess[branch] >= 1:
                    excess[branch] -= size
                    freed += size
                    lost[branch] += 1
                else:
                    kept.append(message)
            if freed:
                chunk.messages, chunk.size = kept, chunk.size * (before - freed) // before
            to_free -= freed
            if to_free <= 0:
                break
        self._chunks = deque(chunk for chunk in self._chunks if chunk.messages or chunk.gap)
        self._size = sum(chunk.size for chunk in self._chunks)
        self.backlog -= lost.total()
        if lost:
            noisiest = lost.most_common(1)[0][0]
            self._count(Dropped("overload", noisiest, lost.total()))

    def _demand(self, depth: int) -> dict[str, int] | None:
        """Return the bytes that wait on each branch, or None if there are too many branches."""
        demand: dict[str, int] = defaultdict(int)
        for chunk in self._chunks:
            for message in chunk.messages:
                demand[_branch(message[0], depth)] += _size(message)
            if len(demand) > _MAX_BRANCHES:
                return None
        return demand


def _branch(topic: str, depth: int) -> str:
    """Return a filter for a topic's first `depth` levels. Beyond _FAIR_LEVELS, that is all."""
    if depth > _FAIR_LEVELS:
        return topic
    levels = topic.split("/", depth)
    return "/".join([*levels[:depth], "#"]) if len(levels) > depth else topic


def _size(message: Message) -> int:
    return len(message[0]) + len(message[1]) + MESSAGE_OVERHEAD


def fair_shares(demand: dict[str, int], budget: float, level: int = 0) -> dict[str, float]:
    """Split a budget between topics so that none loses while a sibling branch has more.

    The split goes down the topic tree. A device that floods through thousands of topics is thus
    one noisy branch, and not thousands of modest ones that outvote its quiet neighbour.
    """
    total = sum(demand.values())
    if total <= budget:
        return dict(demand)
    if len(demand) == 1 or level == _FAIR_LEVELS:
        return {topic: size * budget / total for topic, size in demand.items()}
    branches: dict[str | None, dict[str, int]] = defaultdict(dict)
    for topic, size in demand.items():
        levels = topic.split("/", level + 1)
        branches[levels[level] if level < len(levels) else None][topic] = size
    shares: dict[str, float] = {}
    by_size = sorted(branches.values(), key=lambda branch: sum(branch.values()))
    for index, branch in enumerate(by_size):
        share = min(sum(branch.values()), budget / (len(by_size) - index))
        shares.update(fair_shares(branch, share, level + 1))
        budget -= share
    return shares
