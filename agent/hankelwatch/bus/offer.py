"""What a broker offers to a connection, and what is lost where that is less than was asked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.units import format_duration

_ROOMY_BYTES = 64 * 1024  # above any alert or state, so a higher limit costs nothing


@dataclass(frozen=True)
class Offer:
    """MQTT 5 states it in CONNACK. On 3.1.1 it is found out from what the broker hangs up at."""

    retain: bool = True
    qos: int = 1
    will: bool = True
    wildcards: bool = True
    packet_bytes: int = 2**28
    receive_maximum: int = 20
    """Publishes under way. This is Mosquitto's default, and a safe guess where none is stated."""
    keepalive: int | None = None
    session_expiry: int | None = None

    def amended(self, connack: object) -> "Offer":
        """Take in the properties of a CONNACK."""
        return replace(
            self,
            retain=self.retain and bool(getattr(connack, "RetainAvailable", True)),
            qos=min(self.qos, getattr(connack, "MaximumQoS", 1)),
            wildcards=bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
            packet_bytes=getattr(connack, "MaximumPacketSize", self.packet_bytes),
            receive_maximum=getattr(connack, "ReceiveMaximum", self.receive_maximum),
            # 0 means that the broker needs no pings. They still tell this side of a dead link.
            keepalive=getattr(connack, "ServerKeepAlive", 0) or self.keepalive,
            session_expiry=getattr(connack, "SessionExpiryInterval", None),
        )

    def ping_seconds(self, settings: BrokerSettings) -> int:
        return min(settings.keepalive, self.keepalive or settings.keepalive)

    def losses(self, settings: BrokerSettings, is_agent: bool) -> Iterator[str]:
        """Yield what the broker lacks and what follows, each to come after the broker's address."""
        if not self.qos and (is_agent or settings.qos):
            what = "an alert" if is_agent else "a message"
            yield (
                f"allows only QoS 0, so {what} can be lost between the broker and a subscriber, "
                "and is not kept for one that is away"
            )
        if (expiry := self.session_expiry) is not None and settings.persistent:
            if not expiry:
                yield "keeps no session, so readings that come while the agent is away are lost"
            elif expiry < settings.session_expiry:
                yield (
                    f"keeps the session for {format_duration(expiry)} and not "
                    f"{format_duration(settings.session_expiry)}, so the readings of a longer "
                    "absence are lost"
                )
        if not is_agent:
            return
        if not self.retain:
            yield (
                "does not retain messages, so a new subscriber waits up to a minute for the "
                "states and the agent's status, and cannot see that the agent is offline"
            )
        if not self.will:
            yield (
                "refuses the agent's will, so the status topic will not say offline if the agent "
                "dies: check the broker's limit on size, and that its ACL allows that topic"
            )
        if self.packet_bytes < _ROOMY_BYTES:
            yield (
                f"takes packets of up to {self.packet_bytes:,} bytes, so a longer alert or state "
                "cannot be published"
            )
        if (seconds := self.ping_seconds(settings)) < settings.keepalive:
            yield (
                f"wants a keepalive of {seconds} s and not {settings.keepalive} s, so a shorter "
                "stall of the network ends the connection"
            )
