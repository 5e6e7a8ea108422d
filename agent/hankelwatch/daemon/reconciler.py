"""Passes monitors' alerts to the alert store, and keeps the two in step across crashes.

The store is written before each alert is sent, and a monitor's progress only afterwards. After a
crash a monitor may thus have forgotten that it raised an alert, or that it cleared one. The bus
must still see each episode raised once and cleared once, under an id that no other has had.
"""

import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from urllib.parse import quote

from hankelwatch.daemon.supervisor import Supervisor
from hankelwatch.logs import MonitorLog
from hankelwatch.pipeline import Alert, alert_id
from hankelwatch.store.alert_store import AlertStore
from hankelwatch.store.payloads import KINDS, Payload, first_suspect, seconds_of
from hankelwatch.units import format_time

log = logging.getLogger(__name__)

GRACE_SAMPLES = 30
"""Verdicts in which a monitor can find again an attack that it has forgotten, or see its end."""
GRACE_SECONDS = 5.0
"""The same for silence, which brings no samples."""


class Reconciler:
    def __init__(self, store: AlertStore, send: Callable[[], None]) -> None:
        """`send` publishes what waits in the outbox."""
        self.console_url: str | None = None
        self._store = store
        self._history = store.history
        self._send = send
        self._differing_since: dict[tuple[str, str], tuple[int, float]] = {}

    def record(self, supervisor: Supervisor, alerts: Iterable[Alert]) -> None:
        """Store and send a monitor's alerts, unless the bus already knows as much."""
        supervisor.changed = supervisor.urgent = True
        superseded: dict[str, Payload] = {}
        for alert in alerts:
            payload = alert.payload()
            if alert.event == "raised":
                self._raise(supervisor, payload, superseded.pop(alert.kind, None))
            elif payload.get("superseded_by"):
                superseded[alert.kind] = payload  # it goes with its successor, in one write
            elif standing := self._history.standing(supervisor.name, alert.kind):
                supervisor.note_public_id(alert.id, standing["id"])
                self._tell(supervisor, _ending(standing, payload))

    def reconcile(self, supervisor: Supervisor, now: float) -> None:
        """Settle any difference between the bus and the monitor that has had its chance."""
        status, tally = supervisor.status, supervisor.tally
        for kind in KINDS:
            told = self._history.standing(supervisor.name, kind)
            held = next((alert for alert in status.standing if alert.kind == kind), None)
            if told and kind == "attack":
                tally.note_attack(first_suspect(told), now)
            if told and held:
                supervisor.note_public_id(held.id, told["id"])
            if bool(told) == bool(held):
                self._differing_since.pop((supervisor.name, kind), None)
                continue
            samples, since = self._differing_since.setdefault(
                (supervisor.name, kind), (tally.samples, now)
            )
            model, state = supervisor.monitor.model, status.state
            warmed_up = (model.window if model else 0) + GRACE_SAMPLES
            judged = status.score is not None and tally.samples - samples > warmed_up
            sees_all = state != "blind" and not status.silent
            if held:
                waited = judged if kind == "attack" else now > since + GRACE_SECONDS
                self._raise_again(supervisor, held, waited)
            elif told and (state == "learning" or (judged if kind == "attack" else sees_all)):
                self._tell(supervisor, _cleared(told, status.time, f"the monitor is now {state}"))

    def retire(self, monitor: str, why: str) -> None:
        """Clear whatever stands for a monitor that this agent no longer watches."""
        for kind in KINDS:
            self._differing_since.pop((monitor, kind), None)
            if standing := self._history.standing(monitor, kind):
                self._tell(None, _cleared(standing, None, why))
        self._store.forget(monitor)

    def _raise(self, supervisor: Supervisor, alert: Payload, ending: Payload | None) -> None:
        own_id, standing = alert["id"], self._history.standing(supervisor.name, alert["kind"])
        if standing and _is_found_again(standing, alert, ending):
            supervisor.note_public_id(own_id, standing["id"])
            return
        while self._history.knows(alert["id"]):
            # Consumers drop an id that they know, and time can be wound back to an earlier alert's.
            alert["id"] = alert_id(supervisor.name, alert["kind"], time.time(), alert["id"])
        supervisor.note_public_id(own_id, alert["id"])
        alert.pop("supersedes", None)
        if standing is None:
            self._tell(supervisor, alert)
            return
        alert["supersedes"] = standing["id"]
        if ending:
            supervisor.note_public_id(ending["id"], standing["id"])
            ending = _ending(standing, ending)
        else:
            ending = _cleared(standing, seconds_of(alert), "this goes on in a new alert")
        self._tell(supervisor, ending | {"superseded_by": alert["id"]}, alert)

    def _raise_again(self, supervisor: Supervisor, held: Alert, waited: bool) -> None:
        cleared = self._history.latest(supervisor.name, held.kind)
        end = seconds_of(cleared) if cleared else 0.0
        if cleared is None or (cleared["id"] != held.id and held.time > end):
            self.record(supervisor, [held])
        elif waited:
            # That episode was cleared before the crash, so this is another.
            when = max(supervisor.status.time or 0.0, end)
            self.record(supervisor, [replace(held, time=when, onset=end)])

    def _tell(self, supervisor: Supervisor | None, *alerts: Payload) -> None:
        monitor = alerts[0]["monitor"]
        shelved, console = self._store.shelves.get(monitor) is not None, self.console_url
        for alert in alerts:
            alert["shelved"] = shelved
            if console:
                alert["url"] = f"{console}/alerts/{quote(alert['id'], safe='')}"
        self._store.add(*alerts)
        self._send()  # before all else, the log included
        self._store.file()
        for alert in alerts:
            if supervisor:
                supervisor.tally.note_alert(alert, time.monotonic())
            MonitorLog(log, monitor).log(
                logging.WARNING if alert["event"] == "raised" and not shelved else logging.INFO,
                "%s alert %s %s: %s%s",
                *(alert[key] for key in ("kind", "id", "event", "summary")),
                " (shelved)" if shelved else "",
                extra={"alert": alert},
            )


def _is_found_again(standing: Payload, alert: Payload, ending: Payload | None) -> bool:
    """Whether a monitor that has lost its place is raising what already stands."""
    if ending:
        is_behind = standing.get("supersedes") == ending["id"]
        return is_behind and first_suspect(standing) == first_suspect(alert)
    named, found = (
        {suspect["sensor"] for suspect in each["suspects"]} for each in (standing, alert)
    )
    if alert["kind"] == "blind":
        return found <= named
    return not (named and found) or first_suspect(alert) in named


def _ending(standing: Payload, cleared: Payload) -> Payload:
    """Return a monitor's clearing as the end of the episode that the bus knows."""
    cleared.pop("supersedes", None)
    return cleared | {
        key: standing[key] for key in ("id", "onset", "supersedes") if key in standing
    }


def _cleared(standing: Payload, data_time: float | None, why: str) -> Payload:
    when = format_time(max(data_time or 0.0, seconds_of(standing)))
    return standing | {"event": "cleared", "time": when, "summary": why}
