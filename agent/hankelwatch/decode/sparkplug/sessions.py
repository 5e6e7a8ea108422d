"""Sparkplug sessions: each edge node's devices and sequence, from its birth to its death."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

from hankelwatch.decode.bounds import MAX_HELD_BYTES, MAX_SPARKPLUG_METRICS
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.first_messages import Held
from hankelwatch.decode.reasons import OnReject, Unreadable, excerpt
from hankelwatch.decode.shapes import is_usable_name
from hankelwatch.decode.sparkplug import metrics
from hankelwatch.decode.sparkplug.devices import Device
from hankelwatch.decode.sparkplug.parsing import COMPRESSED, parse
from hankelwatch.decode.sparkplug.rebirths import Rebirths
from hankelwatch.decode.sparkplug.sequence import ALLOWANCE, Sequence
from hankelwatch.readings import Frame
from hankelwatch.topics import SPARKPLUG, SPARKPLUG_CERTIFICATES, sparkplug_data_topic

_DEVICE_WEIGHT = 10
"""A device takes about as much memory as this many metrics."""
_TICK = 0.001
"""Sparkplug's smallest step in time."""
_WITH_THE_BROKER = 10.0
"""Seconds. A death so shortly before the link is lost is the broker's going, and not the node's."""
_WAITS_SHOWN = 20
_LEVELS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}
_NEVER = float("inf")


@dataclass(slots=True)
class _Node:
    identity: str
    sequence: Sequence
    devices: dict[str, Device] = field(default_factory=dict)
    """By identity, with the node itself among them."""
    birth_number: int | None = None
    """The bdSeq that its death will carry."""
    needs_rebirth: bool = False
    in_session: bool = False
    """Its birth was heard, and neither its death nor a loss of the link since."""
    is_unheard: bool = False
    """Nothing has come from it since the link was lost."""
    died_at: float | None = None
    """Its devices are kept meanwhile, in case it only went down with the broker."""


class Sessions:
    """Follows every edge node that it hears. `publish` is given only if rebirths may be asked."""

    def __init__(
        self,
        publish: Callable[[str, bytes], None] | None,
        on_reject: OnReject,
        released: deque[Held],
    ) -> None:
        self._rebirths = Rebirths(publish) if publish else None
        self._on_reject = on_reject
        self._released = released
        self._nodes: dict[str, _Node] = {}
        self._holding: dict[str, _Node] = {}
        self._dead: dict[str, _Node] = {}
        self._awaited: dict[str, None] = {}
        self._weights: dict[str, int] = {}
        self._total_weight = self._held_bytes = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._holding)

    def is_heavy(self, topic: str, data: bytes) -> bool:
        """Whether a small message may mean much work: it inflates, or ends many devices."""
        return COMPRESSED in data or "/NDEATH/" in topic or "BIRTH/" in topic

    def read(self, data: bytes, retained: bool, out: Collector, is_new: bool) -> list[Frame]:
        """Return the frames of a message. A new one may be kept back, or release others."""
        topic = out.topic.removeprefix(SPARKPLUG_CERTIFICATES)
        levels = topic.split("/")
        kind = levels[2] if len(levels) > 2 and topic.startswith(SPARKPLUG) else ""
        if kind in ("NCMD", "DCMD") or topic.startswith(f"{SPARKPLUG}STATE/"):
            return []
        if _LEVELS.get(kind) != len(levels):
            raise Unreadable("malformed", "the topic is not spBv1.0/group/type/node[/device]")
        node_id = f"{levels[1]}/{levels[3]}"
        device_id = out.device = "/".join((node_id, *levels[4:]))
        if not is_usable_name(device_id):
            out.reject_name(device_id)
            return []
        stored = retained or topic != out.topic
        if stored and not kind.endswith("BIRTH"):
            raise Unreadable("retained", "the broker's stored copy is not a fresh reading")
        payload = parse(data, kind)
        out.spend(len(payload.metrics))
        node = self._nodes.get(node_id) or _Node(node_id, Sequence(partial(self._gap, node_id)))
        if is_new and not stored and not self._is_next(node, kind, payload, data, out):
            return []
        if kind == "NDEATH":
            return self._node_death(node, out)
        if node.died_at is not None:
            self._bury(node)
        node.is_unheard = node.is_unheard and stored
        sent = metrics.time_of(payload, None, out)
        if kind == "DDEATH":
            return self._end(node, device_id, sent)
        frames = self._read_metrics(node, "STORED" if stored else kind, payload, sent, out)
        if kind == "NBIRTH" and not stored:
            return self._node_birth(node, payload, sent, out) + frames
        if self._rebirths and node.needs_rebirth and kind.endswith("DATA"):
            self._rebirths.request(node_id, out.arrival)
        return frames

    def expire(self, now: float) -> None:
        """Release the messages that have waited long enough for earlier ones."""
        for node in list(self._holding.values()):
            self._released.extend(self._ordered(node, partial(node.sequence.expire, now)))

    def disconnected(self, now: float) -> list[tuple[str, Frame]]:
        """End every held value, since changes are now being missed.

        Aliases are kept: after a broker's restart, a node's births often come before this client
        is back, and they rarely differ from the last ones. A broker that stops in good order
        first publishes every node's death, so a death just now does not count against them.
        """
        ended = []
        for node in self._nodes.values():
            self._released.extend(self._ordered(node, node.sequence.end))
            node.birth_number, node.in_session, node.is_unheard = None, False, True
            if node.died_at is not None and abs(now - node.died_at) <= _WITH_THE_BROKER:
                node.died_at = None
                self._dead.pop(node.identity, None)
            for device in node.devices.values():
                topic = sparkplug_data_topic(device.identity)
                ended += [(topic, frame) for frame in device.lose_values(None)]
        return ended

    def waiting(self) -> list[str]:
        """Name the devices that send data, but whose birth was missed."""
        remedy = (
            "asking its edge node for a rebirth"
            if self._rebirths
            else "restart its edge node, or set request_rebirth = true to let the agent ask"
        )
        lines = [
            f"waiting for the Sparkplug birth of {excerpt(identity)}: {remedy}"
            for identity in islice(self._awaited, _WAITS_SHOWN)
        ]
        if len(self._awaited) > _WAITS_SHOWN:
            lines.append(f"waiting for {len(self._awaited) - _WAITS_SHOWN} more Sparkplug births")
        return lines

    def _is_next(self, node: _Node, kind: str, payload: Any, data: bytes, out: Collector) -> bool:
        """Put a message in its place, and return whether it alone is to be read now."""
        message = out.topic, data, out.arrival
        seq = payload.seq if payload.HasField("seq") else None
        if kind == "NDEATH":
            number = metrics.birth_number(out.paced(payload.metrics))
            if None not in (number, node.birth_number) and number != node.birth_number:
                detail = f"bdSeq {number} ends an earlier session than the one in progress"
                raise Unreadable("old_death", detail)
            ready = [*self._ordered(node, node.sequence.end), message]
        else:
            place = node.sequence.begin if kind == "NBIRTH" else node.sequence.admit
            ready = self._ordered(node, partial(place, seq, message))
            if self._held_bytes > MAX_HELD_BYTES:
                ready += self._ordered(node, partial(node.sequence.expire, _NEVER))
        if len(ready) == 1 and ready[0] is message:
            return True
        self._released.extend(ready)
        return False

    def _ordered(self, node: _Node, change: Callable[[], list[Held]]) -> list[Held]:
        """Make a change to a node's sequence, and keep account of what then waits."""
        before = node.sequence.size
        ready = change()
        self._held_bytes += node.sequence.size - before
        if node.sequence.is_holding:
            self._holding[node.identity] = node
        elif self._holding:
            self._holding.pop(node.identity, None)
        return ready

    def _gap(self, node_id: str, topic: str, detail: str) -> None:
        self._on_reject("sequence_gap", topic, detail)
        if node_id in self._nodes:
            self._nodes[node_id].needs_rebirth = True

    def _read_metrics(
        self, node: _Node, kind: str, payload: Any, sent: float | None, out: Collector
    ) -> list[Frame]:
        device_id = out.device or ""
        device = node.devices[device_id] if device_id in node.devices else Device(device_id)
        frames: list[Frame] = []
        try:
            if kind == "STORED":
                if not device.born:
                    device.declare(payload.metrics, out)
            elif kind.endswith("BIRTH"):
                frames = device.read_birth(payload.metrics, sent, out)
                device.orphaned_at = None if node.in_session else out.arrival
                self._awaited.pop(device_id, None)
            else:
                frames = device.read_data(payload.metrics, sent, out)
                node.needs_rebirth |= device.outgrew_birth or not device.born
                if not device.born:
                    self._awaited[device_id] = None
        finally:
            kept = self._keep(node, device)
        if kept:
            return frames
        limit = f"{MAX_SPARKPLUG_METRICS:,} Sparkplug metrics"
        out.reject("too_large", f"more than {limit}: give each agent fewer edge nodes")
        return self._end(node, device_id, sent)

    def _keep(self, node: _Node, device: Device) -> bool:
        """Remember a device, and return whether there is room for what it has grown by."""
        weight = _DEVICE_WEIGHT + len(device)
        growth = weight - self._weights.get(device.identity, 0)
        while self._dead and self._total_weight + growth > MAX_SPARKPLUG_METRICS:
            self._bury(next(iter(self._dead.values())))
        fits = growth <= 0 or self._total_weight + growth <= MAX_SPARKPLUG_METRICS
        if fits:
            self._nodes[node.identity] = node
            node.devices[device.identity] = device
            self._weights[device.identity] = weight
            self._total_weight += growth
        return fits

    def _end(self, node: _Node, device_id: str, time: float | None) -> list[Frame]:
        self._awaited.pop(device_id, None)
        self._total_weight -= self._weights.pop(device_id, 0)
        device = node.devices.pop(device_id, None)
        if not node.devices:
            self._nodes.pop(node.identity, None)
        return [] if device is None else device.lose_values(time)

    def _bury(self, node: _Node) -> None:
        """Forget the aliases of a session that has surely ended."""
        node.died_at = None
        self._dead.pop(node.identity, None)
        for each in list(node.devices):
            self._end(node, each, None)

    def _node_birth(
        self, node: _Node, payload: Any, sent: float | None, out: Collector
    ) -> list[Frame]:
        """Begin a session. Unless it is a rebirth within one, the last one's devices are gone."""
        number = metrics.birth_number(out.paced(payload.metrics))
        rebirth = number is not None and number == node.birth_number
        node.birth_number, node.needs_rebirth, node.in_session = number, False, True
        if self._rebirths:
            self._rebirths.answered(node.identity)
        before = None if sent is None else sent - _TICK
        frames = []
        for identity, device in out.paced(list(node.devices.items())):
            at, device.orphaned_at = device.orphaned_at, None
            overtook = at is not None and abs(out.arrival - at) <= ALLOWANCE
            if not (rebirth or overtook or identity == node.identity):
                frames += self._end(node, identity, before)
        return frames

    def _node_death(self, node: _Node, out: Collector) -> list[Frame]:
        # The first word of a node after the link was lost is a will that the broker kept for us.
        if node.devices and not node.is_unheard:
            node.died_at, self._dead[node.identity] = out.arrival, node
        node.birth_number, node.in_session, node.is_unheard = None, False, False
        frames = []
        for device in out.paced(list(node.devices.values())):
            self._awaited.pop(device.identity, None)
            device.orphaned_at = None
            # The will was written when the node connected, so its timestamp is of no use.
            frames += device.lose_values(None)
        return frames
