"""A witness on the bus. It is plain paho, so that it shares no fault with the agent."""

import json
import threading
import uuid
from typing import NamedTuple

from paho.mqtt.client import CallbackAPIVersion, Client, topic_matches_sub

from tests.integration.waiting import PATIENCE, wait_until


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Listener:
    """Is subscribed once made, and reconnects by itself.

    Its session is persistent: under a broker with `persistence`, it misses nothing in a restart.
    """

    def __init__(self, settings, filters):
        self.messages = []
        self.subscribed = threading.Event()
        client = Client(CallbackAPIVersion.VERSION2, uuid.uuid4().hex[:20], clean_session=False)
        if settings.username:
            client.username_pw_set(settings.username, settings.password)
        if settings.tls:
            client.tls_set_context(settings.tls_context())
        client.reconnect_delay_set(0.05, 0.2)
        client.on_connect = lambda *_: client.subscribe([(name, 1) for name in filters])
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = lambda _, __, message: self.messages.append(
            Heard(message.topic, message.payload, bool(message.retain))
        )
        client.connect(settings.host, settings.port)
        client.loop_start()
        self._client = client
        wait_until(self.subscribed.is_set, "the listener to subscribe")

    def payloads(self, topic_filter="#"):
        heard = list(self.messages)
        return [each.payload for each in heard if topic_matches_sub(topic_filter, each.topic)]

    def json(self, topic_filter="#", **fields):
        """The JSON payloads so far on matching topics, that have these fields."""
        documents = [json.loads(payload) for payload in self.payloads(topic_filter) if payload]
        return [each for each in documents if fields.items() <= each.items()]

    def wait_for(self, topic_filter, count=1, timeout=PATIENCE, **fields):
        """Return the `count`th JSON payload that has these fields, once it has come."""
        wait_until(
            lambda: len(self.json(topic_filter, **fields)) >= count,
            lambda: f"{count} of {fields} on {topic_filter}; heard last: {self.messages[-8:]}",
            timeout,
        )
        return self.json(topic_filter, **fields)[count - 1]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
