"""The attack alerts that the metrics list, by which a pager keeps its pages open.

Each stays listed until its monitor has had no attack for a while, so that no page resolves early.
A restart must not change that, so each monitor's list is kept as a mark: `recent MONITOR`, with
JSON that holds the alerts, and the time on the wall clock at which the list ends, or null.
"""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import orjson

from hankelwatch.store.alert_history import AlertHistory
from hankelwatch.store.database import Database
from hankelwatch.store.payloads import Payload, first_suspect

RECENT_SECONDS = 120.0
"""A scrape interval and a rule's interval of a minute each."""
MAX_LISTED = 10
"""For each monitor."""
_MARK = "recent "


class ListedAttack(NamedTuple):
    id: str
    suspect: str
    cleared_while_shelved: bool = False


class _Listing(NamedTuple):
    attacks: tuple[ListedAttack, ...]
    until: float
    """On the monotonic clock, and infinite while an attack stands."""

    @property
    def standing_id(self) -> str | None:
        return self.attacks[-1].id if self.attacks and self.until == math.inf else None


class RecentAttacks:
    """One thread writes, and any may read."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._listings: dict[str, _Listing] = {}
        for name, text in database.read("SELECT * FROM marks WHERE name LIKE ?", f"{_MARK}%"):
            with suppress(ValueError, LookupError, TypeError):
                self._listings[name.removeprefix(_MARK)] = _parsed(text)

    def listed(self, monitor: str) -> tuple[ListedAttack, ...]:
        """Return a monitor's attacks, oldest first."""
        listing = self._listings.get(monitor)
        return listing.attacks if listing and time.monotonic() < listing.until else ()

    def note(self, alert: Payload) -> None:
        if alert["kind"] != "attack":
            return
        monitor = alert["monitor"]
        listed = self.listed(monitor)
        if alert["event"] == "raised":
            entry = ListedAttack(alert["id"], first_suspect(alert))
            self._put(monitor, _Listing((*listed[1 - MAX_LISTED :], entry), math.inf))
            return
        shelved = bool(alert.get("shelved"))
        listed = tuple(
            each._replace(cleared_while_shelved=shelved) if each.id == alert["id"] else each
            for each in listed
        )
        self._put(monitor, _Listing(listed, time.monotonic() + RECENT_SECONDS))

    def agree_with(self, history: AlertHistory) -> None:
        """Go by what stands, where an earlier release or damage has left no mark or a wrong one."""
        for monitor in history.monitors.union(self._listings):
            standing, listing = history.standing(monitor, "attack"), self._listings.get(monitor)
            if (listing and listing.standing_id) == (standing and standing["id"]):
                continue
            self.forget(monitor)
            for alert in _with_superseded(standing, history) if standing else ():
                self.note(alert)

    def forget(self, monitor: str) -> None:
        if self._listings.pop(monitor, None):
            self._database.delete("marks", _MARK + monitor)

    def store_again(self) -> None:
        for monitor, listing in list(self._listings.items()):
            self._put(monitor, listing)

    def _put(self, monitor: str, listing: _Listing) -> None:
        self._listings[monitor] = listing
        left = listing.until - time.monotonic()
        facts = {
            "attacks": [each._asdict() for each in listing.attacks],
            "until": time.time() + left if math.isfinite(left) else None,
        }
        self._database.put("marks", (_MARK + monitor, orjson.dumps(facts)))


def _with_superseded(standing: Payload, history: AlertHistory) -> list[Payload]:
    """Return the messages of an alert and of those that it goes on from, oldest first."""
    messages = [standing]
    for _ in range(MAX_LISTED - 1):
        earlier = history.find(messages[0].get("supersedes") or "")
        if earlier is None:
            break
        messages[:0] = filter(None, (earlier.raised, earlier.cleared))
    return messages


def _parsed(text: bytes) -> _Listing:
    facts = orjson.loads(text)
    attacks = tuple(
        ListedAttack(str(each["id"]), str(each["suspect"]), bool(each["cleared_while_shelved"]))
        for each in facts["attacks"]
    )
    if facts["until"] is None:
        return _Listing(attacks, math.inf)
    # A clock that is set back must not keep a page open for longer.
    return _Listing(attacks, time.monotonic() + min(facts["until"] - time.time(), RECENT_SECONDS))
