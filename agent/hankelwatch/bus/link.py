"""Stays connected to the broker, on a thread of its own, whatever the consumer is doing."""

import logging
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
from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.connection import MAX_UNSENT_BYTES, Connection, Outgoing
from hankelwatch.bus.events import (
    Batch,
    Connected,
    Event,
    Limitation,
    Published,
    Subscribed,
    Trouble,
)
from hankelwatch.bus.gathering import GATHER_SECONDS
from hankelwatch.bus.hang_ups import HangUps
from hankelwatch.bus.inbox import MAX_BYTES, Inbox
from hankelwatch.bus.retries import Retries
from hankelwatch.bus.terms import Terms
from hankelwatch.bus.wire import check_paho, open_wire
from hankelwatch.errors import InputError

log = logging.getLogger(__name__)

MAX_UNANSWERED = 1000
"""Publishes taken and not yet reported on. It bounds memory when the broker stops reading."""
_MAX_LIMITATIONS = 50  # far more than a broker has, unless it words them anew each time
_TICK = 0.25  # seconds between looks at the keepalive, whose unit is one second
_TURN_WAIT = 0.001  # seconds that a publish waits for the socket, before it joins the queue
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
        interruptible: bool = False,
    ) -> None:
        """`will` is retained. `previous` are filters that a persistent session may still hold.

        A caller that Ctrl-C can interrupt leaves all writing to the network thread. A write that
        was interrupted would be sent again.
        """
        check_paho()
        self._interruptible = interruptible
        self.limitations: tuple[str, ...] = ()
        """What this connection does without, and what is lost by it. Each is logged once."""
        self._logged: set[str] = set()
        self._retries = Retries(settings, has_will=will is not None)
        self._hang_ups = HangUps()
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
        self._connection: Connection | None = None
        self._turn = threading.Lock()
        """Held to use the connection: by the network thread, whenever it is not waiting."""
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
                self._announced, self.limitations = event, ()
            elif isinstance(event, Limitation):
                self._note(event.message)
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
        if self._interruptible or not self._send_now():
            self._ring()
        return True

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

    def _note(self, limitation: str) -> None:
        if limitation not in self.limitations and len(self.limitations) < _MAX_LIMITATIONS:
            self.limitations += (limitation,)
        if limitation not in self._logged and len(self._logged) < _MAX_LIMITATIONS:
            self._logged.add(limitation)
            log.warning("%s", limitation)

    def _send_now(self) -> bool:
        """Write from this thread, which spares an alert the wait for another to wake."""
        if len(self._outgoing) > 1 or not self._turn.acquire(timeout=_TURN_WAIT):
            return False
        try:
            if connection := self._connection:
                connection.send(self._outgoing)
            return connection is not None and not connection.wire.backlog
        finally:
            self._turn.release()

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
            wire = open_wire(settings, self._tls, retries.protocol)
        except OSError as error:
            self._hang_ups = HangUps()  # the broker may come back with other settings
            return retries.unreachable(diagnosis.socket_failed(settings, error))
        if self._closing.is_set():  # a successor may have this client id by now
            wire.stream.close()
            return None
        offer = self._hang_ups.narrow(retries.offer)
        terms = Terms(settings, retries.protocol, offer, self._will, retries.trial)
        connection = Connection(terms, wire, self._hang_ups, self._inbox, self._report)
        began = time.monotonic()
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(self._bell, selectors.EVENT_READ)
                selector.register(wire.stream, selectors.EVENT_READ)
                self._serve(connection, selector)
        finally:
            self._abandon(connection)
        if connection.accepted and terms.trial:
            retries.passed_trial()
            return None
        if connection.ended is None:
            return None
        if not connection.accepted:
            if trouble := retries.rejected(connection.ended):
                self._hang_ups = HangUps()
            return trouble
        if culprit := connection.blame():
            return retries.provoked(culprit)
        return retries.lost(connection.ended, began, time.monotonic())

    def _serve(self, connection: Connection, selector: selectors.BaseSelector) -> None:
        self._connection, wire = connection, connection.wire
        asked: tuple[str, ...] | None = None
        next_tick, answer_by = 0.0, time.monotonic() + self._retries.timeout
        readable, watched = False, selectors.EVENT_READ
        while True:
            with self._turn:
                may_pause = readable and connection.read()
                now = time.monotonic()
                if now >= next_tick:
                    connection.check_time(now, overdue=now > answer_by)
                    next_tick = now + _TICK
                if connection.ended:
                    return
                if connection.established and asked is not self._wanted:
                    asked = self._wanted
                    connection.subscribe(asked, self._held.difference(asked))
                    self._held.update(asked)
                connection.send(self._outgoing)
                if self._is_done(connection, now):
                    if connection.accepted:
                        self._leave(connection)
                    return
                unsent = wire.backlog
            wanted = selectors.EVENT_WRITE if unsent else 0
            if unsent < 2 * MAX_UNSENT_BYTES:  # reading adds acknowledgements
                wanted |= selectors.EVENT_READ
            if wanted != watched:
                selector.modify(wire.stream, watched := wanted)
            if may_pause and not self._outgoing:
                with suppress(TimeoutError):  # more messages gather, unless there is one to send
                    self._bell.recv(1, socket.MSG_PEEK)
            readable = self._wait(selector, next_tick - now)

    def _is_done(self, connection: Connection, now: float) -> bool:
        if not self._closing.is_set():
            return connection.accepted and not connection.established
        finished = connection.idle and not self._outgoing
        return finished or not connection.established or now >= self._close_by

    def _wait(self, selector: selectors.BaseSelector, timeout: float) -> bool:
        """Wait for the socket or the bell, and return whether there is something to read."""
        readable = False
        for key, events in selector.select(timeout):
            if key.fileobj is self._bell:
                self._bell.recv(64)
                self._rung = False
            elif events & selectors.EVENT_READ:
                readable = True
        return readable

    def _leave(self, connection: Connection) -> None:
        """Wait for the broker to hang up: closing over unread bytes could undo the DISCONNECT."""
        connection.say_goodbye()
        stream, deadline = connection.wire.stream, time.monotonic() + _GOODBYE
        with suppress(OSError):
            while (left := deadline - time.monotonic()) > 0:
                stream.settimeout(left)
                if not stream.recv(2**16):  # unacknowledged, so a persistent session sends it again
                    break

    def _abandon(self, connection: Connection) -> None:
        with self._turn, self._lock:
            self._live, self._subscribed, self._connection = None, False, None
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
