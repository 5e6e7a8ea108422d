"""What an operator can have the agent do. Each action is logged, and kept in the alert store."""

import logging
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

from hankelwatch.config.problems import did_you_mean
from hankelwatch.daemon.accept_cost import accept_cost
from hankelwatch.daemon.engine import Engine
from hankelwatch.daemon.orders import fail
from hankelwatch.daemon.supervisor import Supervisor
from hankelwatch.desk import FINDINGS, MAX_NOTE, MAX_SHELF_SECONDS, AcceptCost, NotFound
from hankelwatch.errors import InputError
from hankelwatch.logs import MonitorLog
from hankelwatch.pipeline import Job, Monitor, mismatch
from hankelwatch.store.alert_history import StoredAlert
from hankelwatch.store.payloads import seconds_of
from hankelwatch.store.unusable import set_aside
from hankelwatch.text import listed
from hankelwatch.units import format_duration, format_time
from hankelwatch_detector import Model

log = logging.getLogger(__name__)

MAX_ACTIONS = 100
"""Acknowledgements of one alert."""
MAX_COSTINGS = 2
"""Alerts whose cost is being measured at once. Monitors' own fits wait behind them."""

Reply = Future[str]


class Actions:
    """Runs on the main thread. Each action raises InputError, or answers `reply` in time."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._store = engine.store
        self._costing: dict[str, list[Future[AcceptCost]]] = {}

    def named(self, name: str, alternative: str = "") -> Supervisor:
        """Return a monitor, or raise NotFound. Safe from any thread."""
        supervisors, shard = self._engine.roster.supervisors, self._engine.config.shard
        if supervisor := supervisors.get(name):
            return supervisor
        if not shard.owns(name):
            advice = f"if it exists, it belongs to shard {shard.owner(name)}"
        else:
            advice = did_you_mean(name, list(supervisors)) if supervisors else "it has none yet"
        raise NotFound(f"this agent has no monitor{alternative} {name[:200]!r}: {advice}")

    def ack(self, alert_id: str, finding: str | None, note: str, by: str, reply: Reply) -> None:
        stored, note = self._alert(alert_id), _checked(note)
        if finding and finding not in FINDINGS:
            raise InputError(f"{finding[:100]!r} is no finding: give one of {', '.join(FINDINGS)}")
        if len(self._store.history.described([stored])[0]["actions"]) >= MAX_ACTIONS:
            raise InputError(f"the alert {alert_id} already has {MAX_ACTIONS} notes")
        monitor = stored.raised["monitor"]
        self._store.note_action("ack", monitor, by, alert_id, finding=finding or None, note=note)
        deed = f"alert {alert_id} is acknowledged" + (f" as {finding}" if finding else "")
        self._conclude(monitor, deed, by, note, reply)

    def accept_cost(self, alert_id: str, reply: Future[AcceptCost]) -> None:
        stored = self._alert(alert_id)
        supervisor, monitor, model = self._accepting(stored)
        if alert_id not in self._costing:
            if len(self._costing) >= MAX_COSTINGS:
                raise InputError("the cost of other alerts is being measured: try again shortly")
            extend, rate = _extension(supervisor, stored, monitor), _rate(supervisor)
            self._engine.fits.submit(
                lambda: accept_cost(model, extend(), rate), partial(self._costed, alert_id)
            )
        self._costing.setdefault(alert_id, []).append(reply)

    def accept(self, alert_id: str, note: str, by: str, reply: Reply) -> None:
        """Extend the model with an alert's samples. The reply waits until that model is in use."""
        stored, note = self._alert(alert_id), _checked(note)
        if stored.raised["kind"] == "blind" and self._accept_lag(stored, note, by, reply):
            return
        supervisor, _, model = self._accepting(stored)
        name = supervisor.name

        def answer(problem: str | None) -> None:
            if problem:
                supervisor.log.warning("%s could not accept alert %s: %s", by, alert_id, problem)
                fail(reply, InputError(f"the alert could not be accepted: {problem}"))
                return
            self._store.note_action("accept", name, by, alert_id, finding="normal", note=note)
            cost = accept_cost(model, supervisor.monitor.model or model, _rate(supervisor)).summary
            deed = f"alert {alert_id} is accepted as normal. {cost} `ctl rollback` undoes this"
            self._conclude(name, deed, by, note, reply)

        self._engine.fitter.order(supervisor, partial(_extension, supervisor, stored), answer)

    def shelve(self, monitor: str, seconds: float, note: str, by: str, reply: Reply) -> None:
        supervisor, note = self.named(monitor), _checked(note)
        if not 0 < seconds <= MAX_SHELF_SECONDS:
            raise InputError(f"shelve for a time of up to {format_duration(MAX_SHELF_SECONDS)}")
        shelf = self._store.shelve(monitor, seconds, note, by)
        self._engine.look_at(supervisor)
        until = format_time(round(shelf.until))
        deed = f"shelved for {format_duration(seconds)}, until {until}, and pages nobody"
        self._conclude(monitor, deed, by, note, reply)

    def unshelve(self, monitor: str, by: str, reply: Reply) -> None:
        supervisor = self.named(monitor)
        if self._store.shelves.get(monitor) is None:
            reply.set_result(f"{monitor} is not shelved")
            return
        self._store.unshelve(monitor, by)
        self._engine.look_at(supervisor)
        self._conclude(monitor, "unshelved, and pages again", by, "", reply)

    def relearn(self, monitor: str, by: str, reply: Reply) -> None:
        supervisor = self._idle(monitor)
        _revive(supervisor)
        if isinstance(supervisor.monitor, Monitor):
            supervisor.monitor.relearn()
        meanwhile = "; the old model judges until then" if supervisor.monitor.model else ""
        deed = f"is learning a new model, and trusts what comes now{meanwhile}"
        self._changed_model(supervisor, "relearn", deed, by, reply)

    def refit(self, monitor: str, times: tuple[float, float], by: str, reply: Reply) -> None:
        """Learn a new model at once, from a recorded stretch."""
        supervisor = self.named(monitor)
        if supervisor.is_halted:
            _revive(self._idle(monitor))

        def answer(problem: str | None) -> None:
            model = supervisor.monitor.model
            if problem or model is None:
                supervisor.log.warning("%s could not have it relearn: %s", by, problem)
                fail(reply, InputError(f"{monitor} has learned nothing: {problem}"))
                return
            self._store.note_action("relearn", monitor, by)
            deed = f"has a new model from {model.samples:,} recorded samples, which it trusts"
            self._conclude(monitor, deed, by, "", reply, " ")

        self._engine.fitter.order(supervisor, lambda running: running.refit(*times), answer)

    def roll_back(self, name: str, by: str, reply: Reply) -> None:
        """Call off a relearning that is under way, or else go back to the model before this one."""
        supervisor = self._idle(name)
        monitor, files = supervisor.monitor, supervisor.files
        if isinstance(monitor, Monitor) and monitor.model and monitor.status().learning:
            monitor.adopt(monitor.model)
            deed = "has stopped learning, and keeps its model"
        else:
            earlier = files.earlier_model()
            if earlier is None:
                raise InputError(f"{name} has no earlier model to go back to")
            if problem := mismatch(earlier, supervisor.spec.settings):
                raise InputError(f"the earlier model does not fit the config: {problem}")
            try:
                files.roll_back(earlier, monitor.model, supervisor.configured)
            except OSError as error:
                raise InputError(f"cannot write in {files.folder}: {error.strerror}") from None
            supervisor.has_own_model, supervisor.unsaved = True, None
            if isinstance(monitor, Monitor):
                monitor.adopt(earlier)
            else:
                supervisor.start(earlier)
            deed = f"is back on its earlier model, of {earlier.samples} samples"
        self._changed_model(supervisor, "rollback", deed, by, reply)

    def forget(self, monitor: str, by: str, reply: Reply) -> None:
        supervisor = self._idle(monitor)
        if not supervisor.spec.is_fleet:
            raise InputError(f"{monitor} is no member of a fleet: remove it from the config")
        self._engine.forget(supervisor)
        self._store.note_action("forget", monitor, by)
        deed = "is forgotten; if it publishes again, it will be learned anew"
        self._conclude(monitor, deed, by, "", reply, " ")

    def _alert(self, alert_id: str) -> StoredAlert:
        stored = self._store.history.find(alert_id)
        if stored is None:
            raise NotFound(f"this agent remembers no alert {alert_id[:100]!r}")
        return stored

    def _accept_lag(self, stored: StoredAlert, note: str, by: str, reply: Reply) -> bool:
        """Only a person can tell a clock that has stood still from readings that are held up."""
        name, alert_id = stored.raised["monitor"], stored.raised["id"]
        monitor = self.named(name).monitor
        if stored.cleared or not isinstance(monitor, Monitor) or not (late := monitor.accept_lag()):
            return False
        self._store.note_action("accept", name, by, alert_id, finding="normal", note=note)
        self._conclude(name, f"the delay of {listed(late)} is now taken as usual", by, note, reply)
        return True

    def _accepting(self, stored: StoredAlert) -> tuple[Supervisor, Monitor, Model]:
        """Return the monitor that could accept an alert, or say why none can."""
        if stored.raised["kind"] != "attack":
            raise InputError(
                "only an attack alert, or a standing blind one about late readings, can be "
                "accepted: mend or exclude a silent sensor"
            )
        supervisor = self.named(stored.raised["monitor"])
        monitor = supervisor.monitor
        if not isinstance(monitor, Monitor) or monitor.model is None or supervisor.status.learning:
            detail = supervisor.status.detail
            raise InputError(f"{supervisor.name} cannot accept an alert now: {detail}")
        return supervisor, monitor, monitor.model

    def _costed(self, alert_id: str, outcome: Future[AcceptCost]) -> None:
        for reply in self._costing.pop(alert_id):
            if error := outcome.exception():
                fail(reply, error)
            elif not reply.done():
                reply.set_result(outcome.result())

    def _idle(self, monitor: str) -> Supervisor:
        """Return a monitor whose model and files nothing else is changing."""
        supervisor = self.named(monitor)
        self._engine.disk.drain()
        if self._engine.fitter.is_busy_with(supervisor):
            raise InputError(f"{monitor} is fitting a model: try again when it has finished")
        return supervisor

    def _changed_model(
        self, supervisor: Supervisor, action: str, deed: str, by: str, reply: Reply
    ) -> None:
        supervisor.changed = supervisor.urgent = True
        self._engine.look_at(supervisor)
        self._engine.saver.save_all([supervisor])
        self._store.note_action(action, supervisor.name, by)
        self._conclude(supervisor.name, deed, by, "", reply, " ")

    def _conclude(
        self, monitor: str, deed: str, by: str, note: str, reply: Reply, joint: str = ": "
    ) -> None:
        """Log an action, and answer once it would outlast a crash."""
        MonitorLog(log, monitor).info("by order of %s: %s%s", by, deed, note and f" ({note})")
        self._engine.storing.submit(
            self._store.flush, partial(_answer, reply, f"{monitor}{joint}{deed}")
        )


def _revive(supervisor: Supervisor) -> None:
    """Start a halted monitor, without the stored model if that is what it cannot use."""
    if supervisor.is_halted:
        if supervisor.monitor.model is None:
            supervisor.has_own_model = False
            with suppress(OSError):
                set_aside(supervisor.files.model_path)
        supervisor.start(supervisor.monitor.model or supervisor.configured)


def _extension(supervisor: Supervisor, stored: StoredAlert, monitor: Monitor) -> Job:
    public = stored.raised["id"]
    own = next((own for own, known in supervisor.public_ids.items() if known == public), public)
    end = seconds_of(stored.cleared) if stored.cleared else None
    return monitor.extension(own, seconds_of(stored.raised, "onset"), end)


def _rate(supervisor: Supervisor) -> float | None:
    budget, period = supervisor.spec.settings.false_alerts, supervisor.status.period
    return budget.per_sample(period) if budget and period else None


def _answer(reply: Reply, message: str, stored: Future[bool]) -> None:
    caveat = "" if stored.result() else ". The disk is failing, so a restart would forget this"
    if not reply.done():
        reply.set_result(message + caveat)


def _checked(note: str) -> str:
    note = note.replace("\r\n", "\n").strip().encode(errors="replace").decode()
    if len(note) > MAX_NOTE:
        raise InputError(f"the note has {len(note):,} characters: keep it within {MAX_NOTE:,}")
    return note
