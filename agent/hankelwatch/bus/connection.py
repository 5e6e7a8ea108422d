"""One connection to the broker, from CONNECT to its end. It is never reused.

A fresh paho client for each connection means that paho's own queue never resends anything:
whoever published decides that, from the Published events.
"""

import socket
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from paho.mqtt.client import ConnectFlags, DisconnectFlags
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from hankelwatch.bus import diagnosis
from hankelwatch.bus.events import Connected, Dropped, Event, Published, Subscribed, Trouble
from hankelwatch.bus.gathering import Traffic
from hankelwatch.bus.inbox import Inbox
from hankelwatch.bus.packets import MalformedStreamError
from hankelwatch.bus.settings import BrokerSettings
from hankelwatch.bus.wire import READ_BYTES, Wire, WiredClient

_RECEIVE_MAXIMUM = 65535  # the most: unasked, Mosquitto sends 20, queues 1,000 and drops the rest
_SEND_MAXIMUM = 20  # Mosquitto's default, and a safe guess where 3.1.1 cannot say
_FILTERS_PER_PACKET = 8  # some hosted brokers take no more
_DRAIN_SECONDS = 0.05  # the longest that a flood keeps judging and publishing waiting
_KEEPALIVE_TIMEOUT = 0x8D


@dataclass(frozen=True)
class Outgoing:
    topic: str
    payload: bytes
    qos: int
    retain: bool
    token: object


class Connection:
    """Used by one thread, and never waits. `ended` says why it is over."""

    def __init__(
        self,
        settings: BrokerSettings,
        stream: socket.socket,
        protocol: str,
        will: tuple[str, bytes] | None,
        inbox: Inbox,
        report: Callable[[Event], None],
    ) -> None:
        self.protocol = protocol
        self.established = False
        self.ended: Trouble | None = None
        self.wire = Wire(stream, has_properties=protocol == "5")
        self._settings, self._inbox, self._report = settings, inbox, report
        self._send_maximum = _SEND_MAXIMUM
        self._max_packet_bytes = 2**28
        self._traffic = Traffic()
        self._unanswered: dict[int, Outgoing] = {}
        self._requests: dict[int, list[str]] = {}
        self._wanted: tuple[str, ...] = ()
        self._granted: set[str] = set()
        self._denied: dict[str, str] = {}
        self._client = self._connect(will)

    @property
    def has_room(self) -> bool:
        """Whether the broker will take another publish now."""
        return self.established and len(self._unanswered) < self._send_maximum

    @property
    def idle(self) -> bool:
        return not (self._unanswered or self.wire.unsent)

    def publish(self, outgoing: Outgoing) -> None:
        # A broker would answer this by hanging up, and the retry would do the same for ever.
        if len(outgoing.topic.encode()) + len(outgoing.payload) + 10 > self._max_packet_bytes:
            detail = f"the broker takes packets of up to {self._max_packet_bytes:,} bytes"
            self._report(Published(outgoing.token, "refused", detail))
            return
        try:
            sent = self._client.publish(
                outgoing.topic, outgoing.payload, outgoing.qos, outgoing.retain
            )
        except ValueError as error:
            self._report(Published(outgoing.token, "refused", str(error)))
            return
        if outgoing.qos:
            self._unanswered[sent.mid] = outgoing
        else:
            self._report(Published(outgoing.token, "accepted"))

    def subscribe(self, wanted: tuple[str, ...], unwanted: Iterable[str]) -> None:
        """Ask for the filters not yet granted, and only then give up the unwanted ones."""
        self._wanted = wanted
        self._granted &= set(wanted)
        self._denied.clear()
        new = [name for name in wanted if name not in self._granted]
        for start in range(0, len(new), _FILTERS_PER_PACKET):
            names = new[start : start + _FILTERS_PER_PACKET]
            _, mid = self._client.subscribe([(name, self._settings.qos) for name in names])
            self._requests[mid or 0] = names
        for name in unwanted:
            _, mid = self._client.unsubscribe(name)
            self._requests[mid or 0] = []
        self._report_subscriptions()

    def read(self) -> bool:
        """Deal with what the broker has sent. Return whether it would pay to let more gather."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        try:
            with self._inbox.filling:
                count, size = self._read_once()
                while size >= READ_BYTES and not self.ended and time.monotonic() < deadline:
                    count, size = self._read_once()
        except OSError as error:
            self._fail(error)
            return False
        except MalformedStreamError as error:
            self._end(diagnosis.garbled(self._settings, str(error)))
            return False
        # On 3.1.1 the broker stops after a few messages until they are acknowledged.
        in_lockstep = self.protocol != "5" and self._settings.qos > 0
        dense = self._traffic.is_dense(count, time.monotonic())
        return dense and size < READ_BYTES // 2 and not in_lockstep

    def flush(self) -> None:
        # A failed write is also seen by the next read, after whatever the broker said last.
        with suppress(OSError):
            self.wire.flush()

    def check_time(self, overdue: bool) -> None:
        """Ping when it is due, and give up on a broker that does not answer."""
        if self.established:
            self._client.loop_misc()
        elif overdue:
            self._end(diagnosis.silent(self._settings, was_connected=False))

    def say_goodbye(self) -> None:
        """Ask the broker to close the connection without sending the will."""
        self._client.on_disconnect = None
        self._client.disconnect()

    def close(self) -> None:
        self.wire.stream.close()
        for outgoing in self._unanswered.values():
            self._report(Published(outgoing.token, "lost"))
        self._unanswered.clear()

    def _connect(self, will: tuple[str, bytes] | None) -> WiredClient:
        settings, modern = self._settings, self.protocol == "5"
        client = WiredClient(
            CallbackAPIVersion.VERSION2,
            settings.client_id,
            clean_session=None if modern else not settings.persistent,
            protocol=MQTTProtocolVersion.MQTTv5 if modern else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
        )
        client.wire = self.wire
        client.max_inflight_messages = 0  # `has_room` does this, by the broker's own limit
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_subscribe = client.on_unsubscribe = self._on_subscribe
        username, password = settings.credentials
        if username:
            secret = password and password.encode(errors="surrogateescape")
            client.username_pw_set(username, secret)  # type: ignore[arg-type]
        if will:
            client.will_set(*will, qos=1, retain=True)
        if modern:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _RECEIVE_MAXIMUM
            if settings.persistent:
                properties.SessionExpiryInterval = settings.session_expiry
            client.connect(
                settings.host,
                settings.port,
                settings.keepalive,
                clean_start=not settings.persistent,
                properties=properties,
            )
        else:
            client.connect(settings.host, settings.port, settings.keepalive)
        return client

    def _read_once(self) -> tuple[int, int]:
        """Return how many messages and how many bytes were read."""
        reader = self.wire.reader
        messages, size = self.wire.read()
        count = len(messages)
        while reader.control and not self.ended:
            self._let_paho_read()
        if reader.oversized:
            self._report(Dropped("oversized", reader.oversized[-1], len(reader.oversized)))
            reader.oversized.clear()
        if messages:
            self.flush()  # first, so that the broker sends more while these are judged
            # The first message may have begun in earlier reads.
            self._inbox.put(messages, size + len(messages[0][0]) + len(messages[0][1]))
        return count, size

    def _let_paho_read(self) -> None:
        try:
            self._client.loop_read()
        except Exception as error:  # paho raises many kinds on packets that it cannot parse
            raise MalformedStreamError(f"{type(error).__name__}: {error}") from error

    def _end(self, trouble: Trouble) -> None:
        self.ended = self.ended or trouble

    def _fail(self, error: OSError) -> None:
        if self.established:
            self._end(diagnosis.closed(self._settings))
        else:
            self._end(diagnosis.socket_failed(self._settings, error))

    def _on_connect(
        self, _: object, __: object, flags: ConnectFlags, reason: ReasonCode, limits: object
    ) -> None:
        if reason.is_failure:
            self._end(diagnosis.refused(self._settings, reason))
            return
        self.established = True
        self._send_maximum = getattr(limits, "ReceiveMaximum", self._send_maximum)
        self._max_packet_bytes = getattr(limits, "MaximumPacketSize", self._max_packet_bytes)
        self._report(Connected(self.protocol, flags.session_present))

    def _on_disconnect(
        self, _: object, __: object, flags: DisconnectFlags, reason: ReasonCode, ___: object
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            # paho 2.1 overlooks the reason in a short packet.
            reason = ReasonCode(PacketTypes.DISCONNECT, identifier=self.wire.reader.farewell)
            self._end(diagnosis.dismissed(self._settings, reason))
        elif reason.value == _KEEPALIVE_TIMEOUT:
            self._end(diagnosis.silent(self._settings, was_connected=True))
        else:
            self._end(diagnosis.garbled(self._settings, "an unexpected packet"))

    def _on_publish(self, _: object, __: object, mid: int, reason: ReasonCode, ___: object) -> None:
        if outgoing := self._unanswered.pop(mid, None):
            if reason.is_failure:
                self._report(Published(outgoing.token, "refused", str(reason)))
            else:
                self._report(Published(outgoing.token, "accepted"))

    def _on_subscribe(
        self, _: object, __: object, mid: int, reasons: list[ReasonCode], ___: object
    ) -> None:
        for name, reason in zip(self._requests.pop(mid, ()), reasons, strict=False):
            if name in self._wanted and reason.is_failure:
                self._denied[name] = str(reason)
            elif name in self._wanted:
                self._granted.add(name)
        self._report_subscriptions()

    def _report_subscriptions(self) -> None:
        if not self._requests:
            self._report(Subscribed(tuple(name for name in self._wanted if name in self._granted)))
            if self._denied:
                self._report(diagnosis.denied(self._settings, self._denied))
