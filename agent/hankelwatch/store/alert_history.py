"""Every alert that is remembered, standing or not, and what operators did."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import orjson

from hankelwatch.desk import HistoryPage, Json
from hankelwatch.store.database import Database, Row, Statement
from hankelwatch.store.eviction import evict
from hankelwatch.store.payloads import KINDS, Payload, parsed

MAX_HISTORY = 20_000
"""Alerts, and as many actions: about 30 MB, and years of a plant that pages daily."""
_SLACK = 0.05
"""Pruning frees this share beyond what it must, so that it is rare."""
_ADDED_SINCE_1 = {
    "supersedes": None,
    "superseded_by": None,
    "provisional": False,
    "shelved": False,
    "url": None,
}


@dataclass(frozen=True)
class StoredAlert:
    number: int
    raised: Payload
    cleared: Payload | None = None

    def row(self) -> Row:
        raised, cleared = self.raised, self.cleared and orjson.dumps(self.cleared)
        names = (raised["monitor"], raised["kind"])
        return (raised["id"], self.number, *names, orjson.dumps(raised), cleared)


class AlertHistory:
    """One thread writes, and any may read. Each monitor's newest alerts are held in memory."""

    def __init__(self, database: Database, limit: int = MAX_HISTORY) -> None:
        self._database = database
        self._limit = limit
        self._ids = {identity for (identity,) in database.read("SELECT id FROM alerts")}
        self._has_new_actions = False
        self._latest: dict[tuple[str, str], StoredAlert] = {}
        newest = "SELECT max(number) FROM alerts GROUP BY monitor, kind"
        for row in database.read(f"SELECT * FROM alerts WHERE number IN ({newest})"):
            if stored := _stored(row):
                self._latest[stored.raised["monitor"], stored.raised["kind"]] = stored

    @property
    def monitors(self) -> set[str]:
        """Those that `latest` knows."""
        return {monitor for monitor, _ in self._latest}

    def knows(self, alert_id: str) -> bool:
        return alert_id in self._ids

    def latest(self, monitor: str, kind: str) -> Payload | None:
        """Return the newest message, raised or cleared, of a kind."""
        stored = self._latest.get((monitor, kind))
        return (stored.cleared or stored.raised) if stored else None

    def last_raised(self, monitor: str, kind: str) -> Payload | None:
        stored = self._latest.get((monitor, kind))
        return stored.raised if stored else None

    def standing(self, monitor: str, kind: str) -> Payload | None:
        stored = self._latest.get((monitor, kind))
        return stored.raised if stored and not stored.cleared else None

    def add(self, number: int, alert: Payload) -> None:
        slot = alert["monitor"], alert["kind"]
        before = self._latest.get(slot)
        if before and before.raised["id"] == alert["id"] and alert["event"] == "cleared":
            stored = replace(before, cleared=alert)
        else:
            # Only an outbox file of the first release leaves an end of an episode unknown.
            if before and not before.cleared and alert.get("supersedes") != before.raised["id"]:
                ended = before.raised | {"event": "cleared", "summary": "its end is not known"}
                self._database.put("alerts", replace(before, cleared=ended).row())
            stored = StoredAlert(number, alert, alert if alert["event"] == "cleared" else None)
        if not alert.get("superseded_by"):  # no reader may find a moment in which nothing stands
            self._latest[slot] = stored
        self._database.put("alerts", stored.row())
        self._ids.add(alert["id"])

    def add_action(self, number: int, monitor: str, alert_id: str | None, action: Json) -> None:
        self._database.put("actions", (number, monitor, alert_id, orjson.dumps(action)))
        self._has_new_actions = True

    def forget(self, monitor: str) -> None:
        """Free the memory of a monitor that has gone. Its alerts stay in the history."""
        for kind in KINDS:
            self._latest.pop((monitor, kind), None)

    def store_again(self) -> None:
        for stored in self._latest.values():
            self._database.put("alerts", stored.row())

    def find(self, alert_id: str) -> StoredAlert | None:
        if not self.knows(alert_id):
            return None
        waiting = self._database.waiting("alerts", alert_id)
        rows = [waiting] if waiting else self._read("alerts WHERE id = ?", alert_id)
        return _stored(rows[0]) if rows else None

    def page(
        self, monitor: str | None, standing: bool, before: int | None, limit: int
    ) -> HistoryPage:
        before = 2**62 if before is None else max(0, min(before, 2**62))
        if standing:
            found = [each for each in list(self._latest.values()) if not each.cleared]
        else:
            waiting = self._database.unwritten("alerts")
            which, named = ("", ()) if monitor is None else ("AND monitor = ?", (monitor,))
            query = f"alerts WHERE number < ? {which} ORDER BY number DESC LIMIT ?"
            rows = {
                row[0]: row for row in (*self._read(query, before, *named, limit + 1), *waiting)
            }
            wanted = [row for row in rows.values() if row[1] < before and monitor in (None, row[2])]
            wanted.sort(key=lambda row: -row[1])
            found = list(filter(None, map(_stored, wanted[: limit + 1])))
        found = [e for e in found if e.number < before and monitor in (None, e.raised["monitor"])]
        found.sort(key=lambda each: -each.number)
        older = found[limit - 1].number if len(found) > limit else None
        return HistoryPage(self.described(found[:limit]), older)

    def described(self, alerts: Sequence[StoredAlert]) -> list[Json]:
        """Return the alerts as `Desk.alert` gives them."""
        ids = [each.raised["id"] for each in alerts]
        waiting = self._database.unwritten("actions")
        rows = self._read(f"actions WHERE alert IN ({', '.join('?' * len(ids))})", *ids)
        actions: dict[str | None, list[Json]] = defaultdict(list)
        for alert_id, action in _actions([*rows, *waiting]):
            actions[alert_id].append(action)
        return [_described(each, actions[each.raised["id"]]) for each in alerts]

    def actions_on(self, monitor: str, limit: int) -> list[Json]:
        """Return the newest actions on a monitor and on its alerts, newest first."""
        waiting = [row for row in self._database.unwritten("actions") if row[1] == monitor]
        rows = self._read("actions WHERE monitor = ? ORDER BY number DESC LIMIT ?", monitor, limit)
        return [action | {"alert": of} for of, action in _actions([*rows, *waiting])[::-1][:limit]]

    def pruning(self) -> list[Statement]:
        """Return what brings the history within its bound. It is called by the flushing thread."""
        statements: list[Statement] = []
        if self._has_new_actions:
            self._has_new_actions = False
            oldest = "SELECT number FROM actions ORDER BY number DESC LIMIT 1 OFFSET ?"
            statements.append((f"DELETE FROM actions WHERE number <= ({oldest})", (self._limit,)))
        if len(self._ids) <= self._limit:
            return statements
        kept = {each.raised["id"] for each in list(self._latest.values())}
        known, waiting = set(self._ids), self._database.unwritten("alerts")
        rows = self._database.read("SELECT id, monitor, kind FROM alerts ORDER BY number")
        self._ids -= known.difference(row[0] for row in (*rows, *waiting))  # lost with a file
        items = [(row[0], row[1:], 1) for row in rows if row[0] not in kept]
        for alert_id in evict(items, len(rows) - int((1 - _SLACK) * self._limit)):
            self._ids.discard(alert_id)
            statements.append(("DELETE FROM alerts WHERE id = ?", (alert_id,)))
            statements.append(("DELETE FROM actions WHERE alert = ?", (alert_id,)))
            statements.append(("DELETE FROM evidence WHERE alert = ?", (alert_id,)))
        return statements

    def _read(self, source: str, *arguments: object) -> list[Row]:
        return self._database.read(f"SELECT * FROM {source}", *arguments)


def _stored(row: Row) -> StoredAlert | None:
    raised = parsed(row[4])
    return StoredAlert(row[1], raised, parsed(row[5])) if raised else None


def _actions(rows: list[Row]) -> list[tuple[str | None, Json]]:
    """Return each readable action once, oldest first, with its alert's id."""
    actions = []
    for _, row in sorted({row[0]: row for row in rows}.items()):
        with suppress(ValueError, TypeError):
            actions.append((row[2], dict(orjson.loads(row[3]))))
    return actions


def _described(stored: StoredAlert, actions: list[Json]) -> Json:
    raised, cleared = stored.raised, stored.cleared

    def newest(field: str) -> object:
        return next((each[field] for each in reversed(actions) if each.get(field)), None)

    return {
        **raised,
        **{field: raised.get(field, default) for field, default in _ADDED_SINCE_1.items()},
        "event": "cleared" if cleared else "raised",
        "standing": not cleared,
        "superseded_by": cleared and cleared.get("superseded_by"),
        "cleared": cleared and {key: cleared.get(key) for key in ("time", "score", "summary")},
        "acknowledged": bool(actions),
        "accepted": any(each.get("action") == "accept" for each in actions),
        "finding": newest("finding"),
        "note": newest("note"),
        "actions": actions,
    }
