"""The one owner of alert state: what stands, what is undelivered, and what operators said.

An alert is written to the `outbox` table before it is published, in one small transaction that
outlasts a kill and waits for no sync. It is filed in the other tables a moment later. The mark
`filed` says how far that has come, so that a start can finish what a kill has interrupted.
"""

import threading
import time
from collections.abc import Sequence
from functools import partial

import orjson

from hankelwatch.desk import Json
from hankelwatch.store.alert_history import AlertHistory
from hankelwatch.store.backlog import MAX_ALERTS, Backlog
from hankelwatch.store.database import Database
from hankelwatch.store.evidence_log import EvidenceLog
from hankelwatch.store.folder import OUTBOX, StateFolder
from hankelwatch.store.notification_queues import NotificationQueues
from hankelwatch.store.outbox import Outbox
from hankelwatch.store.outbox_file import read_outbox_file
from hankelwatch.store.payloads import KINDS, Payload, parsed
from hankelwatch.store.recent_attacks import RecentAttacks
from hankelwatch.store.shelves import Shelf, Shelves
from hankelwatch.units import format_time

ROUTINE_SECONDS = 10.0
"""Between writes of a standing alert's further evidence, which spares a gateway's flash."""
RETRY_SECONDS = 2.0
"""Between attempts on a disk that refused a write."""


class AlertStore:
    """The main thread changes it. Any thread may read its parts, and call `flush`."""

    def __init__(
        self, folder: StateFolder, notify_urls: Sequence[str] = (), limit: int = MAX_ALERTS
    ) -> None:
        self._database = database = Database(folder)
        self._flushing = threading.Lock()
        self._routine_at = self._retry_at = 0.0
        self._unfiled: list[tuple[int, Payload, bytes]] = []
        marks = {row[0]: row[1] for row in database.read("SELECT * FROM marks")}
        filed = marks["filed"] if isinstance(marks.get("filed"), int) else 0
        tables = ("outbox", "alerts", "actions", "notifications", "evidence")
        highest = [
            row[0] or 0 for t in tables for row in database.read(f"SELECT max(number) FROM {t}")
        ]
        self._number: int = max([filed, *highest])
        self.outbox = Outbox(database, Backlog(limit))
        self.history = AlertHistory(database)
        self.recent = RecentAttacks(database)
        self.shelves = Shelves(database)
        self.notifications = NotificationQueues(database, notify_urls)
        self.evidence = EvidenceLog(database, self._next_number)
        for number, text in database.read("SELECT * FROM outbox ORDER BY number"):
            if alert := parsed(text):
                self.outbox.add(number, alert["monitor"], text)
                if number > filed:
                    self._unfiled.append((number, alert, text))
            else:
                database.delete("outbox", number)
        self.file()
        self._old_file = read_outbox_file(folder.path / OUTBOX)
        if self._old_file and self._old_file.digest != marks.get("migrated"):
            self._migrate(self._old_file.alerts)
            database.put("marks", ("migrated", self._old_file.digest))
        self.recent.agree_with(self.history)
        self.flush()

    def add(self, *alerts: Payload) -> None:
        """Store alerts, all or none, and queue them for the broker. Call `file` after sending."""
        rows = []
        for alert in alerts:
            number, text = self._next_number(), orjson.dumps(alert)
            rows.append((number, text))
            self._unfiled.append((number, alert, text))
        self._database.put_now("outbox", rows)
        for (number, text), alert in zip(rows, alerts, strict=True):
            self.outbox.add(number, alert["monitor"], text)

    def file(self) -> None:
        """Enter the added alerts in the history, and queue those that people should hear of."""
        unfiled, self._unfiled = self._unfiled, []
        with self._database.together:
            for number, alert, text in unfiled:
                self.history.add(number, alert)
                self.recent.note(alert)
                # A superseded alert's clearing would tell people that all is well.
                if not (alert.get("shelved") or alert.get("superseded_by")):
                    self.notifications.add(number, alert["monitor"], text)
                self._database.put("marks", ("filed", number))

    def note_action(
        self, action: str, monitor: str, by: str, alert_id: str | None = None, **details: object
    ) -> None:
        when = format_time(time.time())
        record: Json = {"action": action, "time": when, "by": by, "finding": None, "note": ""}
        self.history.add_action(self._next_number(), monitor, alert_id, record | details)

    def shelve(self, monitor: str, seconds: float, note: str, by: str) -> Shelf:
        """Shelve a monitor from now on, or give its shelf a new end."""
        standing = tuple(kind for kind in KINDS if self.history.standing(monitor, kind))
        before, now = self.shelves.get(monitor), time.time()
        shelf = Shelf(now, now + seconds, note, by, before.paged if before else standing)
        self.shelves.put(monitor, shelf)
        self.note_action("shelve", monitor, by, note=note, until=format_time(shelf.until))
        return shelf

    def unshelve(self, monitor: str, by: str) -> None:
        """End a shelf, and tell people what stands now, and what no longer does."""
        shelf = self.shelves.get(monitor)
        for kind in KINDS if shelf else ():
            alert = self.history.latest(monitor, kind)
            if alert and shelf and (alert["event"] == "raised" or kind in shelf.paged):
                text = orjson.dumps(alert | {"shelved": False})
                self.notifications.add(self._next_number(), monitor, text)
        self.shelves.remove(monitor)
        self.note_action("unshelve", monitor, by)

    def forget(self, monitor: str) -> None:
        self.history.forget(monitor)
        self.recent.forget(monitor)
        self.evidence.forget(monitor)

    def is_due(self, now: float) -> bool:
        """Return whether it is time to `flush`. `now` is the monotonic clock's."""
        database = self._database
        if database.was_replaced:
            database.was_replaced = False
            for part in (self.outbox, self.history, self.recent, self.shelves, self.notifications):
                part.store_again()
            database.put("marks", ("filed", self._number))
        if now < self._retry_at:
            return False
        return database.is_urgent or (now >= self._routine_at and database.has_changes)

    def flush(self) -> bool:
        """Write and sync all changes, within the bounds. Return whether the disk took them."""
        with self._flushing:
            pruning = []
            if not self._retry_at:  # else what it chose to remove might stay, unknown
                pruning = [*self.history.pruning(), *self.evidence.pruning(self.history.knows)]
            done = self.evidence.flush_with(partial(self._database.flush, pruning))
            now = time.monotonic()
            self._routine_at = now + ROUTINE_SECONDS
            self._retry_at = 0.0 if done else now + RETRY_SECONDS
            if done and self._old_file:
                self._old_file.retire()
                self._old_file = None
            return done

    def close(self) -> None:
        self.file()
        self.is_due(0.0)
        self.flush()
        self._database.close()

    def _next_number(self) -> int:
        self._number += 1
        return self._number

    def _migrate(self, alerts: list[tuple[Payload, bool]]) -> None:
        for alert, delivered in alerts:
            number = self._next_number()
            self.history.add(number, alert)
            if not delivered:
                text = orjson.dumps(alert)
                self._database.put("outbox", (number, text))
                self.outbox.add(number, alert["monitor"], text)
        self._database.put("marks", ("filed", self._number))
