"""What one attempt to connect asks of the broker, and the CONNECT packet that asks it."""

from dataclasses import dataclass

from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.offer import Offer
from hankelwatch.bus.packets import MAX_FRAME_BYTES
from hankelwatch.bus.wire import Wire, WiredClient

_RECEIVE_MAXIMUM = 65535  # the most: unasked, Mosquitto sends 20, queues 1,000 and drops the rest


@dataclass(frozen=True)
class Terms:
    settings: BrokerSettings
    protocol: str
    offer: Offer
    """What the broker is taken to offer, until it says."""
    will: tuple[str, bytes] | None
    trial: bool
    """The attempt only asks whether the broker would accept, and then leaves."""

    def connect(self, wire: Wire) -> WiredClient:
        """Return a client that has put its CONNECT on the wire."""
        settings, offer, modern = self.settings, self.offer, self.protocol == "5"
        client = WiredClient(
            CallbackAPIVersion.VERSION2,
            settings.client_id,
            clean_session=None if modern else not settings.persistent,
            protocol=MQTTProtocolVersion.MQTTv5 if modern else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
        )
        client.wire = wire
        client.max_inflight_messages = 0  # the connection does this, by the broker's own limit
        username, password = settings.credentials
        if username:
            secret = password and password.encode(errors="surrogateescape")
            client.username_pw_set(username, secret)  # type: ignore[arg-type]
        if self.will and offer.will:
            client.will_set(*self.will, qos=offer.qos, retain=offer.retain)
        place = settings.host, settings.port, offer.ping_seconds(settings)
        if modern:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _RECEIVE_MAXIMUM
            if settings.persistent:
                properties.SessionExpiryInterval = settings.session_expiry
            if settings.websocket:
                properties.MaximumPacketSize = MAX_FRAME_BYTES
            client.connect(*place, clean_start=not settings.persistent, properties=properties)
        else:
            client.connect(*place)
        return client
