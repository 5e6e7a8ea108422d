"""Stays connected to the broker, on a thread of its own, whatever the consumer is doing."""

import secrets
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from hankelwatch.bus import diagnosis
from hankelwatch.bus.connection import Connection, Outgoing
from hankelwatch.bus.events import Batch, Connected, Event, Published, Subscribed, Trouble
from hankelwatch.bus.gathering import GATHER_SECONDS
from hankelwatch.bus.inbox import MAX_BYTES, Inbox
from hankelwatch.bus.retries import Retries
from hankelwatch.bus.settings import BrokerSettings
from hankelwatch.bus.wire import open_socket
from hankelwatch.errors import InputError

MAX_UNANSWERED = 1000
"""Publishes taken and not yet reported on. It bounds memory when the broker stops reading."""
_MAX_UNSENT_BYTES = 2**20  # beyond this the broker is not reading, so nothing more is added
_TICK = 0.25  # seconds between looks at the keepalive, whose unit is one second
_GIVE_WAY = 0.001  # seconds; a publish takes a tenth of that, unless the broker has stopped reading
_GOODBYE = 0.5  # seconds for the broker to hang up after DISCONNECT


class Link:
    """One thread calls the methods, but for `wake`. Any thread may read the properties."""

    def __init__(
        self,
        settings: BrokerSettings,
        subscriptions: Iterable[str] = (),
        will: tuple[str, bytes] | None = None,
        previous: Iterable[str] = (),
        *,
        inbox_bytes: int = MAX_BYTES,
    ) -> None:
        """`will` is retained. `previous` are filters that a persistent session may still hold."""
        self._retries = Retries(settings)
        if not settings.client_id:
            # 23 letters and digits are what every broker must accept.
            settings = replace(settings, client_id=f"hankelwatch{secrets.token_hex(6)}")
        self._settings, self._will = settings, will
        self._tls = settings.tls_context()
        self._wanted = tuple(dict.fromkeys(subscriptions))
        self._held = set(previous)
        self._inbox = Inbox(inbox_bytes)
        self._outgoing: deque[Outgoing] = deque()
        self._unanswered = 0
        self._sent = threading.Event()
        self._lock = threading.Lock()
        self._live: Connected | None = None
        self._announced: Connected | None = None
        self._subscribed = False
        self._trouble: Trouble | None = None
        self._crash: Exception | None = None
        self._closing = threading.Event()
        self._close_by = 0.0
        self._bell, self._ringer = socket.socketpair()
        self._bell.settimeout(GATHER_SECONDS)
        self._ringer.setblocking(False)
        self._rung = False
        self._thread = threading.Thread(target=self._run, name="hankelwatch-bus", daemon=True)

    @property
    def connected(self) -> bool:
        return self._live is not None

    @property
    def subscribed(self) -> bool:
        return self._subscribed

    @property
    def trouble(self) -> Trouble | None:
        """What is wrong now. A denied subscription or a clash can stand while connected."""
        return self._trouble or self._retries.standing_clash(time.monotonic())

    @property
    def backlog(self) -> int:
        return self._inbox.backlog

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        """Begin to connect. The broker need not be there yet."""
        self._thread.start()

    def receive(self, timeout: float) -> Batch:
        """Return what has come, waiting up to `timeout` seconds for anything or for `wake`."""
        batch = self._inbox.take(timeout)
        if self._crash:
            raise RuntimeError("the network thread has failed") from self._crash
        for event in batch.events:
            if isinstance(event, Published):
                self._unanswered -= 1
            elif isinstance(event, Connected):
                self._announced = event
        return batch

    def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        qos: int = 1,
        retain: bool = False,
        token: object = None,
    ) -> bool:
        """Return whether the message was taken. If so, one Published event follows.

        Nothing is taken between the loss of a connection and the receipt of the next Connected
        event. The caller thus hears of every lost publish before a later one can overtake it.
        """
        with self._lock:
            if self._live is None or self._live is not self._announced:
                return False
            if self._unanswered >= MAX_UNANSWERED:
                return False
            self._outgoing.append(Outgoing(topic, payload, qos, retain, token))
        self._unanswered += 1
        self._ring()
        return True

    def give_way(self) -> None:
        """Leave the interpreter to the network thread for a moment, if it has something to send."""
        self._sent.clear()
        if self._outgoing:
            self._sent.wait(_GIVE_WAY)

    def resubscribe(self, subscriptions: Iterable[str]) -> None:
        """Replace the subscriptions. Those that stay are not interrupted."""
        self._wanted = tuple(dict.fromkeys(subscriptions))
        self._ring()

    def wake(self) -> None:
        """End the wait in `receive`. Safe from any thread and from a signal handler."""
        self._inbox.wake()

    def close(self, timeout: float = 2.0) -> None:
        """Give publishes `timeout` seconds to be answered, then leave without sending the will.

        Messages that were already acknowledged to the broker can still be received afterwards.
        """
        self._close_by = time.monotonic() + timeout
        self._closing.set()
        self._ring()
        if self._thread.ident is None:
            self._close_bell()
        else:
            # An attempt to connect cannot be interrupted, and has nothing to finish.
            self._thread.join(timeout + 2 * _GOODBYE if self.connected else _TICK)

    def _ring(self) -> None:
        if not self._rung:
            self._rung = True
            with suppress(OSError):
                self._ringer.send(b"\0")

    def _close_bell(self) -> None:
        self._bell.close()
        self._ringer.close()

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                trouble = self._attempt()
                if trouble and not self._closing.is_set():
                    self._report(trouble)
                self._closing.wait(self._retries.delay)
        except Exception as error:
            self._crash = error
            self._inbox.wake()
        finally:
            self._close_bell()

    def _attempt(self) -> Trouble | None:
        """Connect, and serve the connection to its end. Return what is worth reporting."""
        settings, retries = self._settings, self._retries
        try:
            if self.trouble and self.trouble.cause in ("certificate", "tls"):
                with suppress(InputError):  # the files may have been renewed meanwhile
                    self._tls = settings.tls_context()
            stream = open_socket(settings.host, settings.port, self._tls)
        except OSError as error:
            return retries.unreachable(diagnosis.socket_failed(settings, error))
        if self._closing.is_set():  # a successor may have this client id by now
            stream.close()
            return None
        connection = Connection(
            settings, stream, retries.protocol, self._will, self._inbox, self._report
        )
        began = time.monotonic()
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(self._bell, selectors.EVENT_READ)
                selector.register(stream, selectors.EVENT_READ)
                self._serve(connection, selector)
        finally:
            self._abandon(connection)
        if connection.ended is None:
            return None
        if connection.established:
            return retries.lost(connection.ended, began, time.monotonic())
        return retries.rejected(connection.ended)

    def _serve(self, connection: Connection, selector: selectors.BaseSelector) -> None:
        asked: tuple[str, ...] | None = None
        next_tick, answer_by = 0.0, time.monotonic() + self._retries.timeout
        while not connection.ended:
            now = time.monotonic()
            if now >= next_tick:
                connection.check_time(overdue=now > answer_by)
                next_tick = now + _TICK
            if connection.established and asked is not self._wanted:
                asked = self._wanted
                connection.subscribe(asked, self._held.difference(asked))
                self._held.update(asked)
            while (
                self._outgoing
                and connection.has_room
                and len(connection.wire.unsent) < _MAX_UNSENT_BYTES
            ):
                connection.publish(self._outgoing.popleft())
            connection.flush()
            if not self._sent.is_set():
                self._sent.set()
            if self._closing.is_set():
                if not connection.established:
                    return
                if (connection.idle and not self._outgoing) or now >= self._close_by:
                    self._leave(connection)
                    return
            self._wait(connection, selector, next_tick - now)

    def _wait(
        self, connection: Connection, selector: selectors.BaseSelector, timeout: float
    ) -> None:
        """Wait for the socket or the bell, and read what has come."""
        stream, unsent = connection.wire.stream, len(connection.wire.unsent)
        wanted = selectors.EVENT_WRITE if unsent else 0
        if unsent < 2 * _MAX_UNSENT_BYTES:  # reading adds acknowledgements
            wanted |= selectors.EVENT_READ
        selector.modify(stream, wanted)
        ready = {key.fileobj: events for key, events in selector.select(timeout)}
        may_pause = ready.get(stream, 0) & selectors.EVENT_READ and connection.read()
        if self._bell in ready or (may_pause and not self._outgoing):
            with suppress(TimeoutError):  # more messages gather, unless there is one to send
                self._bell.recv(64)
                self._rung = False

    def _leave(self, connection: Connection) -> None:
        """Wait for the broker to hang up: closing over unread bytes could undo the DISCONNECT."""
        connection.say_goodbye()
        connection.flush()
        stream, deadline = connection.wire.stream, time.monotonic() + _GOODBYE
        with suppress(OSError):
            while (left := deadline - time.monotonic()) > 0:
                stream.settimeout(left)
                if not stream.recv(2**16):  # unacknowledged, so a persistent session sends it again
                    break

    def _abandon(self, connection: Connection) -> None:
        with self._lock:
            self._live, self._subscribed = None, False
        connection.close()
        while self._outgoing:
            self._report(Published(self._outgoing.popleft().token, "lost"))
        if connection.established:
            self._inbox.put_gap()

    def _report(self, event: Event) -> None:
        if isinstance(event, Connected):
            self._live, self._trouble = event, None
        elif isinstance(event, Subscribed):
            self._subscribed, self._trouble = True, None
        elif isinstance(event, Trouble):
            self._trouble = event
        self._inbox.put_event(event)
