"""The connection to an MQTT broker."""

from hankelwatch.bus.blocking import Publisher, Subscriber
from hankelwatch.bus.broker_settings import BrokerSettings, read_password
from hankelwatch.bus.events import (
    CAUSES,
    Batch,
    Connected,
    Dropped,
    Event,
    Limitation,
    Message,
    Published,
    Subscribed,
    Trouble,
)
from hankelwatch.bus.link import Link

__all__ = [
    "CAUSES",
    "Batch",
    "BrokerSettings",
    "Connected",
    "Dropped",
    "Event",
    "Limitation",
    "Link",
    "Message",
    "Published",
    "Publisher",
    "Subscribed",
    "Subscriber",
    "Trouble",
    "read_password",
]
