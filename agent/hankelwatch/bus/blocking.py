"""Simple clients for commands: they wait, and turn lasting trouble into an InputError."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Self

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.events import Connected, Dropped, Message, Published, Trouble
from hankelwatch.bus.link import Link
from hankelwatch.errors import InputError

_WINDOW = 200  # publishes under way: keeps the link busy, and is well inside a broker's queue
_POLL = 0.1  # seconds between looks at the patience
_HOPELESS = ("credentials", "certificate", "subscription_denied")


class Publisher:
    """Publishes in order and at the broker's pace, and sends again what a lost connection took.

    Use it in a `with` block. It gives up after `patience` seconds without a connection; None
    waits for ever. It adds a random ending to the client id, so that it never displaces an agent,
    and yet passes a broker that admits ids by their beginning.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        patience: float | None = 5.0,
        on_trouble: Callable[[Trouble], None] | None = None,
    ) -> None:
        self.count = 0
        """How many messages the broker has accepted."""
        self.dropped = 0
        """How many incoming messages were too large, or came faster than they were received."""
        self._settings = settings
        self._patience, self._on_trouble = patience, on_trouble
        own_id = settings.client_id and f"{settings.client_id}-{secrets.token_hex(3)}"
        self._link = Link(replace(settings, client_id=own_id, persistent=False), interruptible=True)
        self._unanswered: deque[tuple[str, bytes, bool]] = deque()
        self._sent = 0
        self._messages: list[Message] = []
        self._last_connected = time.monotonic()

    def __enter__(self) -> Self:
        self._last_connected = time.monotonic()
        self._link.start()
        try:
            while not self._link.subscribed:
                self._pump(_POLL)
        except BaseException:
            self._link.close(0)
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.flush()
        finally:
            self._link.close()

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Send a message, first waiting if too many are under way."""
        self._unanswered.append((topic, payload, retain))
        self._pump(0)
        while len(self._unanswered) >= _WINDOW:
            self._pump(_POLL)

    def flush(self) -> None:
        """Wait until the broker has accepted everything."""
        while self._unanswered:
            self._pump(_POLL)

    def _pump(self, timeout: float) -> None:
        batch = self._link.receive(timeout)
        self._messages += batch.messages
        for event in batch.events:
            if isinstance(event, Published):
                self._answer(event)
            elif isinstance(event, Connected):
                self._sent = 0
            elif isinstance(event, Dropped):
                self.dropped += event.count
            elif isinstance(event, Trouble) and self._on_trouble:
                self._on_trouble(event)
        while self._sent < len(self._unanswered):
            topic, payload, retain = self._unanswered[self._sent]
            qos = self._settings.qos
            if not self._link.publish(topic, payload, qos=qos, retain=retain, token=topic):
                break
            self._sent += 1
        self._check_patience()

    def _answer(self, event: Published) -> None:
        if event.outcome == "refused":
            raise InputError(
                f"{self._settings.address} refused a message on {event.token!r} ({event.detail}): "
                "check the broker's limit on size, and that its ACL lets this user write there"
            )
        if event.outcome == "accepted":
            self._unanswered.popleft()
            self._sent -= 1
            self.count += 1

    def _check_patience(self) -> None:
        now, trouble = time.monotonic(), self._link.trouble
        if self._link.connected:
            self._last_connected = now
        if trouble is None or self._patience is None:
            return
        if trouble.cause in _HOPELESS or now - self._last_connected >= self._patience:
            raise InputError(trouble.message)


class Subscriber(Publisher):
    """Also listens. The `with` block begins once the broker has granted the subscriptions."""

    def __init__(
        self,
        settings: BrokerSettings,
        filters: Iterable[str],
        patience: float | None = 5.0,
        on_trouble: Callable[[Trouble], None] | None = None,
    ) -> None:
        super().__init__(settings, patience, on_trouble)
        self._link.resubscribe(filters)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Send a message, and wait until the broker has accepted it."""
        super().publish(topic, payload, retain)
        self.flush()

    def receive(self, timeout: float) -> list[Message]:
        """Return the messages that have come, waiting up to `timeout` seconds for the first."""
        deadline = time.monotonic() + timeout
        self._pump(0)
        while not self._messages and (left := deadline - time.monotonic()) > 0:
            self._pump(min(left, _POLL))
        messages, self._messages = self._messages, []
        return messages
