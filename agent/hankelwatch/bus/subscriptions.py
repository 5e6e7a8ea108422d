"""The subscriptions of one connection: what is still to be asked, and what the broker answered."""

from collections import deque
from collections.abc import Callable, Iterable

from paho.mqtt.reasoncodes import ReasonCode

from hankelwatch.bus import diagnosis
from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.events import Event, Limitation, Subscribed
from hankelwatch.bus.hang_ups import HangUps, Request
from hankelwatch.bus.offer import Offer
from hankelwatch.topics import SPARKPLUG_CERTIFICATES

_FILTERS_PER_PACKET = 8  # some hosted brokers take no more
_PACKET_OVERHEAD, _FILTER_OVERHEAD = 8, 3  # bytes of a SUBSCRIBE beside the filters' text


def _is_optional(name: str) -> bool:
    """Only a Sparkplug-aware broker has anything there, and others may forbid a `$` topic."""
    return name.startswith(SPARKPLUG_CERTIFICATES)


class Subscriptions:
    def __init__(
        self,
        settings: BrokerSettings,
        offer: Offer,
        hang_ups: HangUps,
        report: Callable[[Event], None],
    ) -> None:
        self.waiting: deque[Request] = deque()
        """What is still to be sent."""
        self._settings, self._offer = settings, offer
        self._hang_ups, self._report = hang_ups, report
        self._wanted: tuple[str, ...] | None = None
        self._granted: dict[str, int] = {}
        self._denied: dict[str, str] = {}
        self._unanswered = 0
        self._optional_barred = False

    def want(self, wanted: tuple[str, ...], unwanted: Iterable[str], now: float) -> None:
        """Ask for the filters not yet granted, and only then give up the unwanted ones."""
        is_reload, self._wanted = self._wanted is not None, wanted
        self._granted = {name: self._granted[name] for name in wanted if name in self._granted}
        self._denied.clear()
        self.waiting.clear()
        # One is enough, since trying each would cost two more connections.
        optional = (Request("subscribe", name) for name in wanted if _is_optional(name))
        self._optional_barred = any(self._hang_ups.bars(each, now) for each in optional)
        for name in sorted(wanted, key=_is_optional):
            request = Request("subscribe", name)
            if is_reload and not _is_optional(name):
                self._hang_ups.pardon(request)
            if name in self._granted:
                continue
            if obstacle := self._obstacle(request, now):
                self._denied[name] = obstacle
            else:
                self.waiting.append(request)
        leaving = (Request("unsubscribe", name) for name in unwanted)
        self.waiting.extend(each for each in leaving if not self._obstacle(each, now))
        self._conclude()

    def next_packet(self) -> list[Request]:
        """Take the waiting requests that may share a packet, and so its fate."""
        packet = [self.waiting.popleft()]
        while self.waiting and len(packet) < _FILTERS_PER_PACKET:
            longer = [*packet, self.waiting[0]]
            if not (all(map(self._may_share, longer)) and self._fits(longer)):
                break
            packet.append(self.waiting.popleft())
        self._unanswered += 1
        return packet

    def answered(
        self, packet: list[Request], reasons: list[ReasonCode], properties: object
    ) -> None:
        self._unanswered -= 1
        for request, reason in zip(packet, reasons, strict=False):
            if request.kind == "subscribe" and request.name in (self._wanted or ()):
                if reason.is_failure:
                    self._denied[request.name] = diagnosis.worded(reason, properties)
                else:
                    self._granted[request.name] = reason.value
        if (remark := diagnosis.remark(properties)) and not self._denied:
            self._limit(f"says of the subscription to {packet[0].name}: {remark}")
        self._conclude()

    def _obstacle(self, request: Request, now: float) -> str | None:
        if not self._offer.wildcards and ("+" in request.name or "#" in request.name):
            return "it allows no wildcards"
        if not self._fits([request]):
            return f"it takes packets of up to {self._offer.packet_bytes:,} bytes"
        is_spurned = self._optional_barred and _is_optional(request.name)
        return request.refusal if is_spurned or self._hang_ups.bars(request, now) else None

    def _may_share(self, request: Request) -> bool:
        plain = request.kind == "subscribe" and not _is_optional(request.name)
        return plain and request not in self._hang_ups.suspects

    def _fits(self, packet: list[Request]) -> bool:
        size = sum(len(request.name.encode()) + _FILTER_OVERHEAD for request in packet)
        return size + _PACKET_OVERHEAD <= self._offer.packet_bytes

    def _conclude(self) -> None:
        if self.waiting or self._unanswered:
            return
        granted = tuple(name for name in self._wanted or () if name in self._granted)
        self._report(Subscribed(granted))
        needed = {name: why for name, why in self._denied.items() if not _is_optional(name)}
        if needed:
            self._report(diagnosis.denied(self._settings, needed, self._offer.wildcards))
        if spared := [name for name in self._denied if name not in needed]:
            self._limit(
                f"denied the subscription to {spared[0]} ({self._denied[spared[0]]}). All else "
                "works: a Sparkplug node's metrics are named by its next birth, and not by a "
                "copy that the broker keeps"
            )
        readings = (name for name in granted if not _is_optional(name))
        if lowered := [name for name in readings if self._granted[name] < self._settings.qos]:
            self._limit(
                f"grants only QoS 0 for {lowered[0]}{', ...' if lowered[1:] else ''}, so messages "
                "there are not kept or sent again when the connection is lost"
            )

    def _limit(self, words: str) -> None:
        self._report(Limitation(f"{self._settings.address} {words}"))
