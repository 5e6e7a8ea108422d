"""Asks edge nodes to repeat their births, and never often: a rebirth pauses a node's data."""

from collections.abc import Callable

from hankelwatch.decode.bounds import MAX_REMEMBERED
from hankelwatch.decode.sparkplug.protobuf_schema import Payload
from hankelwatch.topics import SPARKPLUG

_SHORTEST_INTERVAL = 30.0
"""Seconds between requests to one node: far longer than it needs to publish its births."""
_LONGEST_INTERVAL = 900.0
"""The interval doubles up to this while requests go unanswered."""
_BOOLEAN = 11


class Rebirths:
    """The only thing that Hankelwatch ever writes to a plant's own topics."""

    def __init__(self, publish: Callable[[str, bytes], None]) -> None:
        self._publish = publish
        self._asked: dict[str, tuple[float, int]] = {}
        """By "group/node": when it was last asked, and how often since its last birth."""

    def request(self, node_id: str, now: float) -> None:
        """Ask a node for a rebirth, unless it was asked too recently."""
        asked_at, unanswered = self._asked.get(node_id, (None, 0))
        interval = min(_SHORTEST_INTERVAL * 2 ** max(unanswered - 1, 0), _LONGEST_INTERVAL)
        # The distance, so that a host clock that was set back does not put requests off.
        if asked_at is not None and abs(now - asked_at) < interval:
            return
        self._asked.pop(node_id, None)
        if len(self._asked) >= MAX_REMEMBERED:
            del self._asked[next(iter(self._asked))]
        self._asked[node_id] = now, unanswered + (interval < _LONGEST_INTERVAL)
        request = Payload(timestamp=round(now * 1000))
        request.metrics.add(
            name=b"Node Control/Rebirth",
            timestamp=request.timestamp,
            datatype=_BOOLEAN,
            boolean_value=True,
        )
        group, node = node_id.split("/")
        self._publish(f"{SPARKPLUG}{group}/NCMD/{node}", request.SerializeToString())

    def answered(self, node_id: str) -> None:
        """Note a node's birth."""
        if node_id in self._asked:
            self._asked[node_id] = self._asked[node_id][0], 0
