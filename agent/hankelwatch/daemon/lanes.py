"""Lets a costly message, or a run of them, delay only the monitors that it is for.

What cannot be done within a turn of the main loop waits in a lane, behind which the later messages
of the same monitors line up. Lanes take turns.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from hankelwatch.bus import Message

MAX_BYTES = 48 * 2**20
"""As much as the link's own queue holds, since a burst may move from there to here."""
MAX_WAIT = 60.0
"""Seconds that a lane may fall behind. A monitor further back could not say that it is blind."""
_MESSAGE_OVERHEAD = 160
_MAX_THREADS = 16
_LARGE = 256 * 1024
_MAX_LARGE_BYTES = 3 * 2**20
"""Large payloads in work at once. Parsed, each takes some twenty times its size."""

Job = Iterator[bool]
"""Yields wherever it may be interrupted: True if it cannot go on until others have."""
_Result = TypeVar("_Result")


@dataclass(slots=True)
class Lane:
    arrival: float
    """That of the message in hand."""
    job: Job | None = None
    messages: deque[Message] = field(default_factory=deque)
    size: int = 0


class Lanes:
    """`on_shed` takes the topic of each message that is dropped because too many wait."""

    def __init__(self, on_shed: Callable[[str], None]) -> None:
        self.open: dict[str, Lane] = {}
        """By key, in the order of their turns."""
        self._fresh: list[str] = []
        self._on_shed = on_shed
        self._size = 0

    def lane(self, key: str, arrival: float) -> Lane:
        """Return a key's lane, which is opened if it has none."""
        if key not in self.open:
            self.open[key] = Lane(arrival)
            self._fresh.append(key)
        return self.open[key]

    def add(self, key: str, messages: Sequence[Message]) -> None:
        lane = self.lane(key, messages[0][3])
        lane.messages += messages
        self._weigh(lane, messages, 1)
        while messages[-1][3] - lane.messages[0][3] > MAX_WAIT:
            self._shed(lane, 1)
        while self._size > MAX_BYTES:
            fullest = max(self.open.values(), key=lambda each: each.size)
            self._shed(fullest, len(fullest.messages) // 8 + 1)

    def take(self, lane: Lane, count: int) -> list[Message]:
        messages = [lane.messages.popleft() for _ in range(count)]
        lane.arrival = messages[-1][3]
        self._weigh(lane, messages, -1)
        return messages

    def turns(self) -> Iterator[Lane]:
        """Yield the lanes round and round while any has work, those that have just opened first."""
        while self.open:
            key = self._fresh.pop(0) if self._fresh else next(iter(self.open))
            lane = self.open[key] = self.open.pop(key)
            try:
                yield lane
            finally:
                if lane.job is None and not lane.messages:
                    del self.open[key]

    def _shed(self, lane: Lane, count: int) -> None:
        for message in self.take(lane, count):
            self._on_shed(message[0])

    def _weigh(self, lane: Lane, messages: Sequence[Message], sign: int) -> None:
        size = sign * sum([len(each[0]) + len(each[1]) + _MESSAGE_OVERHEAD for each in messages])
        lane.size += size
        self._size += size


class _Abandoned(BaseException):
    """Unwinds a paused call whose result is no longer wanted."""


class Slicer:
    """Runs a plain function a slice at a time.

    The function is given `pause`, to call often. It runs on another thread, which serves only to
    keep its stack between slices: the caller waits while it runs, so nothing needs a lock.
    """

    def __init__(self, is_late: Callable[[], bool]) -> None:
        self._is_late = is_late
        self._idle: list[SimpleQueue[Callable[[], None]]] = []
        self._running = self._large_bytes = 0

    def run(
        self, work: Callable[[Callable[[], None]], _Result], size: int
    ) -> Generator[bool, None, _Result]:
        """Do `work` on a payload of `size` bytes as part of a job, and return its result."""
        size = size if size > _LARGE else 0
        while self._running >= _MAX_THREADS or (
            size and self._large_bytes and self._large_bytes + size > _MAX_LARGE_BYTES
        ):
            yield True
        news: SimpleQueue[tuple[Any, BaseException | None] | None] = SimpleQueue()
        go_on: SimpleQueue[bool] = SimpleQueue()

        def pause() -> None:
            if self._is_late():
                news.put(None)
                if not go_on.get():
                    raise _Abandoned

        def call() -> None:
            try:
                news.put((work(pause), None))
            except BaseException as error:
                news.put((None, error))

        thread = self._idle.pop() if self._idle else _start_thread()
        self._running, self._large_bytes = self._running + 1, self._large_bytes + size
        thread.put(call)
        try:
            while (outcome := news.get()) is None:
                yield False
                go_on.put(True)
        finally:
            go_on.put(False)
            self._running, self._large_bytes = self._running - 1, self._large_bytes - size
            self._idle.append(thread)
        result: _Result = outcome[0]
        if outcome[1]:
            raise outcome[1]
        return result


def _start_thread() -> SimpleQueue[Callable[[], None]]:
    calls: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            calls.get()()

    Thread(target=serve, name="decode", daemon=True).start()
    return calls
