"""Sparkplug sessions: each edge node's devices and sequence, from its birth to its death."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from google.protobuf.message import DecodeError

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.limits import MAX_SPARKPLUG_METRICS
from hankelwatch.decode.reasons import Unreadable, excerpt
from hankelwatch.decode.shapes import is_usable_name
from hankelwatch.decode.sparkplug import metrics
from hankelwatch.decode.sparkplug.devices import Device
from hankelwatch.decode.sparkplug.rebirths import Rebirths
from hankelwatch.decode.sparkplug.schema import Payload
from hankelwatch.readings import Frame
from hankelwatch.topics import SPARKPLUG, SPARKPLUG_CERTIFICATES, sparkplug_data_topic

_DEVICE_WEIGHT = 10
"""A device takes about as much memory as this many metrics."""
_TICK = 0.001
"""Sparkplug's smallest step in time."""
_WAITS_SHOWN = 20
_LEVELS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}


@dataclass(slots=True)
class _Node:
    identity: str
    devices: dict[str, Device] = field(default_factory=dict)
    """By identity, with the node itself among them."""
    birth_number: int | None = None
    """The bdSeq that its death will carry."""
    next_seq: int | None = None
    needs_rebirth: bool = False


class Sessions:
    """Follows every edge node that it hears. `publish` is given only if rebirths may be asked."""

    def __init__(self, publish: Callable[[str, bytes], None] | None) -> None:
        self._rebirths = Rebirths(publish) if publish else None
        self._nodes: dict[str, _Node] = {}
        self._awaited: dict[str, None] = {}
        self._weights: dict[str, int] = {}
        self._total_weight = 0

    def read(self, data: bytes, retained: bool, out: Collector) -> list[Frame]:
        """Return the frames of the message that `out` has begun."""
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
        payload = _parse(data, kind)
        out.spend(len(payload.metrics))
        node = self._nodes.get(node_id) or _Node(node_id)
        if kind == "NDEATH":
            return self._node_death(node, payload, out)
        sent = metrics.time_of(payload, None, out)
        if not stored:
            _count(node, kind, payload, out)
        if kind == "DDEATH":
            return self._end(node, device_id, sent)
        device = node.devices[device_id] if device_id in node.devices else Device(device_id)
        frames: list[Frame] = []
        try:
            if stored:
                if not device.born:
                    device.declare(payload.metrics, out)
            elif kind.endswith("BIRTH"):
                frames += device.read_birth(payload.metrics, sent, out)
                self._awaited.pop(device_id, None)
            else:
                frames += device.read_data(payload.metrics, sent, out)
                node.needs_rebirth |= device.outgrew_birth or not device.born
                if not device.born:
                    self._awaited[device_id] = None
        finally:
            kept = self._keep(node, device)
        if not kept:
            limit = f"{MAX_SPARKPLUG_METRICS:,} Sparkplug metrics"
            out.reject("too_large", f"more than {limit}: give each agent fewer edge nodes")
            return self._end(node, device_id, sent)
        if kind == "NBIRTH" and not stored:
            return self._node_birth(node, payload, sent) + frames
        if self._rebirths and node.needs_rebirth and kind.endswith("DATA"):
            self._rebirths.request(node_id, out.arrival)
        return frames

    def disconnected(self) -> list[tuple[str, Frame]]:
        """End every held value, since changes are now being missed.

        Aliases are kept: after a broker's restart, a node's births often come before this client
        is back, and they rarely differ from the last ones.
        """
        ended = []
        for node in self._nodes.values():
            node.birth_number = node.next_seq = None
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
        awaited = list(self._awaited)
        lines = [
            f"waiting for the Sparkplug birth of {excerpt(identity)}: {remedy}"
            for identity in awaited[:_WAITS_SHOWN]
        ]
        if len(awaited) > _WAITS_SHOWN:
            lines.append(f"waiting for {len(awaited) - _WAITS_SHOWN} more Sparkplug births")
        return lines

    def _keep(self, node: _Node, device: Device) -> bool:
        """Remember a device, and return whether there is room for what it has grown by."""
        weight = _DEVICE_WEIGHT + len(device)
        growth = weight - self._weights.get(device.identity, 0)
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

    def _node_birth(self, node: _Node, payload: Any, sent: float | None) -> list[Frame]:
        """Begin a session. Unless it is a rebirth within one, the last one's devices are gone."""
        number = metrics.birth_number(payload.metrics)
        rebirth = number is not None and number == node.birth_number
        node.birth_number, node.needs_rebirth = number, False
        if self._rebirths:
            self._rebirths.answered(node.identity)
        gone = [] if rebirth else [each for each in node.devices if each != node.identity]
        before = None if sent is None else sent - _TICK
        return [frame for each in gone for frame in self._end(node, each, before)]

    def _node_death(self, node: _Node, payload: Any, out: Collector) -> list[Frame]:
        number = metrics.birth_number(payload.metrics)
        if None not in (number, node.birth_number) and number != node.birth_number:
            detail = f"bdSeq {number} ends an earlier session than the one in progress"
            raise Unreadable("old_death", detail)
        # The death is a will, written when the node connected, so its timestamp is of no use.
        return [frame for each in list(node.devices) for frame in self._end(node, each, None)]


def _parse(data: bytes, kind: str) -> Any:
    if not data and not kind.endswith("DEATH"):
        raise Unreadable("empty", "the payload is empty")
    try:
        return Payload.FromString(data)
    except DecodeError:
        raise Unreadable("malformed", "not a Sparkplug B protobuf message") from None


def _count(node: _Node, kind: str, payload: Any, out: Collector) -> None:
    """Follow the sequence numbers, which a node shares with its devices."""
    if not payload.HasField("seq"):
        node.next_seq = None
        return
    if kind != "NBIRTH" and node.next_seq not in (None, payload.seq):
        out.reject("sequence_gap", f"message {payload.seq} came where {node.next_seq} was due")
        node.needs_rebirth = True
    node.next_seq = (payload.seq + 1) % 256
