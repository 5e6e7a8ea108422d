"""The main loop. One thread owns every monitor; the network, fits and the disk have their own.

Each turn takes a batch of messages, judges what they complete, and sends any alert at once. All
other work belongs to a tick, and is done in slices between the batches.
"""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from functools import partial
from threading import Thread

from hankelwatch.bus import Batch, Connected, Link, Published, Subscribed
from hankelwatch.config import Config
from hankelwatch.daemon.announcing import Announcer, describe
from hankelwatch.daemon.evidence_intake import take_evidence
from hankelwatch.daemon.fitter import Fitter
from hankelwatch.daemon.health import Health
from hankelwatch.daemon.reconciler import Reconciler
from hankelwatch.daemon.roster import Roster
from hankelwatch.daemon.routing import Router
from hankelwatch.daemon.saving import Saver
from hankelwatch.daemon.supervisor import Supervisor
from hankelwatch.daemon.worker import Worker
from hankelwatch.decode import DecodeSettings
from hankelwatch.desk import Json
from hankelwatch.logs import MonitorLog
from hankelwatch.recording import Recorder
from hankelwatch.store.alert_store import AlertStore
from hankelwatch.store.broker_traces import BrokerTraces, load_traces, save_traces
from hankelwatch.store.folder import MONITORS, StateFolder
from hankelwatch_detector import Model

log = logging.getLogger(__name__)

TICK_SECONDS = 0.25
AFTER_ALERT_SECONDS = 0.02
"""An alert brings the next tick, and so the saving, forward to when it has left the machine."""
LAST_WORK_SECONDS = 2.0
"""How long a backlog may delay leaving the broker. Alerts from the rest wait in the outbox."""
DELIVERY_SECONDS = 0.02
"""For decoding one batch. What takes longer waits, and holds up only its own monitors."""
LEAST_LOOKS, LOOK_SECONDS = 4, 5.0
"""A status costs as much as judging a sample. Each tick renews that of so many monitors, or of more
if each would otherwise wait longer than this. An alert or a change of state renews it at once."""
LEAST_NUDGES, NUDGE_SECONDS = 16, 1.0
"""The same for telling monitors the time, by which they notice silence."""
ROUND_MONITORS_A_SECOND, ROUND_SECONDS = 50, 2.0
"""Looking for a fit that is due, and for obstacles to readiness, goes through all the monitors. It
keeps to this pace, but is done at least this often."""
CHORE_SECONDS, CHORE_SHARE = 0.001, 0.25
"""A slice of a tick lasts this long, or this share of the batch before it if that is longer. An
alert thus never waits for a whole tick, and a tick is not starved by a flood."""


class Engine:
    def __init__(self, config: Config, state: StateFolder) -> None:
        self.has_ticked = True
        self.config = config
        self.state = state
        self._traces = load_traces(state)
        self._subscribed_before = set(self._traces.subscriptions)
        self.store = AlertStore(state, config.notify_urls)
        self.announcer = Announcer(config, self.store)
        self._reconciler = Reconciler(self.store, self.announcer.send_alerts)
        self._reconciler.console_url = config.console.url
        bounds = config.recording
        self.recorder = Recorder(state.path / MONITORS, bounds.max_age, bounds.max_size)
        self.roster = Roster(state, self.recorder)
        self.router = Router(self.roster, config.prefix, self.announcer.send_request)
        self.health = Health(self.roster, self.router, self.announcer, self.store.shelves)
        self._workers = [Worker(name, self.wake) for name in ("disk", "fit", "store")]
        self.disk, self.fits, self.storing = self._workers
        supervisors = self.roster.supervisors
        self.saver = Saver(self.disk, self.recorder, supervisors)
        self.fitter = Fitter(self.fits, self.disk, self.saver, supervisors, self.look_at)
        self._link: Link | None = None
        self._waiting: dict[DecodeSettings, list[str]] = {}
        self._to_look_at: list[Supervisor] = []
        self._to_nudge: list[Supervisor] = []
        self._unfinished: set[Supervisor] = set()
        self._chores: Iterator[None] | None = None
        self._next_tick = self._next_round = self._traces_due = 0.0
        self._now = time.time()

    def start(self, models: dict[str, Model]) -> list[Thread]:
        """Start the monitors and the connection, and return the threads that must stay alive."""
        threads = [*(worker.thread for worker in self._workers), self.recorder.thread]
        for thread in threads:
            thread.start()
        self.roster.configure(self.config, models)
        self.router.configure()
        self._connect()
        self._welcome()
        known = set(self._traces.monitors)
        for name in self.store.history.monitors.difference(self.roster.supervisors, known):
            self._retire(name)
        self._dismiss(known.difference(self.roster.supervisors))
        return threads

    def wake(self) -> None:
        if self._link:
            self._link.wake()

    def turn(self, hurried: bool = False) -> None:
        has_work = hurried or self._chores or self._unfinished or self.router.busy
        pause = 0.0 if has_work else self._next_tick - time.monotonic()
        batch = self.announcer.link.receive(pause)
        began = time.monotonic()
        self._take(batch)
        for worker in self._workers:
            if worker.pending:
                worker.collect()
        now = self.health.beat = time.monotonic()
        self.has_ticked = now >= self._next_tick
        if self.has_ticked and not self._chores:
            self._next_tick, self._chores = now + TICK_SECONDS, self._tick(now)
        if self._chores:
            until = now + max(CHORE_SECONDS, CHORE_SHARE * (now - began))
            if not any(time.monotonic() > until for _ in self._chores):
                self._chores = None

    def look_at(self, supervisor: Supervisor) -> None:
        """Judge what is ready, and tell the bus and the metrics how the monitor stands."""
        self._advance([supervisor])
        self._report(supervisor, time.monotonic())

    def describe(self, supervisor: Supervisor) -> Json:
        """Return a monitor's state as its topic has it. Safe from any thread."""
        return describe(supervisor, self.store, self.config, self._waiting_for(supervisor))

    def reconfigure(self, config: Config, models: dict[str, Model]) -> None:
        specs = {spec.name: spec for spec in config.monitors}
        affected = [
            each
            for each in self.roster.supervisors.values()
            if each.configured or each.spec != specs.get(each.spec.name)
        ]
        self._keep_evidence(affected)
        self.saver.save_all(affected)
        new_broker = config.broker != self.config.broker
        self.config = self.announcer.config = config
        self._reconciler.console_url = config.console.url
        self.recorder.max_age = config.recording.max_age
        self.recorder.max_size = config.recording.max_size
        self.store.notifications.configure(config.notify_urls)
        if new_broker:
            self._disconnect()
            self.router.disconnected(time.time())
        self._dismiss(self.roster.configure(config, models))
        self.router.configure()
        if new_broker:
            self._connect()
        else:
            self.announcer.link.resubscribe(self.router.subscriptions)
        self._welcome()

    def forget(self, supervisor: Supervisor) -> None:
        self.roster.forget(supervisor)
        self.router.configure()
        self._dismiss([supervisor.name])

    def finish(self) -> None:
        """Leave the broker in good order, judge what it has already handed over, and save."""
        self._disconnect()
        self.fitter.close()
        self._keep_evidence(self.roster.supervisors.values())
        self.recorder.flush()
        self.saver.save_all(self.roster.supervisors.values())
        self._traces_due = 0.0
        self._note_traces(time.monotonic())
        self.disk.drain()
        self.storing.drain()

    def close(self) -> None:
        if self._link:
            # The agent is ending on an error, and a clean disconnect would send no will.
            self.announcer.say_goodbye("failed")
            self._link.close()
        for worker in self._workers:
            worker.stop()
        self.store.close()
        self.recorder.close()

    def _connect(self) -> None:
        subscriptions = self.router.subscriptions
        link = Link(self.config.broker, subscriptions, self.announcer.will, self._subscribed_before)
        self._link = self.announcer.link = link
        link.start()

    def _disconnect(self) -> None:
        link = self.announcer.link
        deadline = time.monotonic() + LAST_WORK_SECONDS
        while link.backlog and time.monotonic() < deadline:
            self._take(link.receive(0))
        self.announcer.say_goodbye("stopped")
        link.close()
        while batch := link.receive(0):
            self._take(Batch(batch.messages, batch.events))
        self._advance(self.router.finish())
        self._link = None

    def _take(self, batch: Batch) -> None:
        for event in batch.events:
            if isinstance(event, Published):
                self.announcer.answered(event, time.monotonic())
                continue
            self.health.note(event, self.config.broker.address)
            if isinstance(event, Connected):
                self.announcer.connected()
                self.announcer.send_own(time.monotonic())
                self._next_tick = 0.0
            elif isinstance(event, Subscribed):
                self._subscribed_before = set(event.filters)
        touched = self.router.deliver(batch.messages, DELIVERY_SECONDS)
        if self.roster.joined:
            self._welcome()
        arrival = batch.messages[-1][3] if batch.messages else self._now
        # During a backlog the time is that of its messages, or it would look like silence.
        self._now = arrival if self.announcer.link.backlog else time.time()
        for supervisor in touched:
            supervisor.tally.last_reading, supervisor.changed = arrival, True
        if batch.gap:
            touched |= self.router.disconnected(self._now)
        if self._unfinished:
            present = self.roster.supervisors.get
            touched.update(each for each in self._unfinished if present(each.name) is each)
            self._unfinished.clear()
        self._advance(touched)
        if batch.events:
            self.announcer.send_alerts()

    def _advance(self, supervisors: Iterable[Supervisor]) -> None:
        alerted, behind = [], self.router.behind
        for supervisor in supervisors:
            if alerts := supervisor.advance(behind.get(supervisor, self._now)):
                with supervisor.guarded():
                    self._reconciler.record(supervisor, alerts)
                alerted.append(supervisor)
            if supervisor.monitor.has_more:
                self._unfinished.add(supervisor)
        if alerted:
            now = time.monotonic()
            self._next_tick = min(self._next_tick, now + AFTER_ALERT_SECONDS)
            for supervisor in alerted:
                self._report(supervisor, now)

    def _report(self, supervisor: Supervisor, now: float) -> None:
        with supervisor.guarded():
            supervisor.refresh(now)
            supervisor.advice = self.router.notices(supervisor)
            self._reconciler.reconcile(supervisor, now)
            take_evidence(supervisor, self.store, self.disk)
            self.announcer.send_state(supervisor, self._waiting_for(supervisor), now)
            self.health.observe(supervisor, now)

    def _keep_evidence(self, supervisors: Iterable[Supervisor]) -> None:
        for supervisor in supervisors:
            with supervisor.guarded():
                take_evidence(supervisor, self.store, self.disk)

    def _waiting_for(self, supervisor: Supervisor) -> list[str]:
        """Return what the monitor's decoder lacks, if that can be why readings are missing."""
        return self._waiting.get(supervisor.spec.decode, []) if supervisor.lacks_readings else []

    def _tick(self, now: float) -> Iterator[None]:
        """Do the routine work, yielding wherever messages may come between."""
        self._waiting = self.router.waiting()
        self._end_shelves()
        if not self.storing.pending and self.store.is_due(now):
            self.storing.submit(self.store.flush)
        for supervisor in self._next_in_turn(self._to_nudge, LEAST_NUDGES, NUDGE_SECONDS):
            self._advance([supervisor])
            if supervisor.monitor.state != supervisor.status.state:
                self._report(supervisor, time.monotonic())
            yield
        for supervisor in self._next_in_turn(self._to_look_at, LEAST_LOOKS, LOOK_SECONDS):
            if supervisor.may_have_news(now):
                self._report(supervisor, time.monotonic())
                yield
        self.store.outbox.maintain(now)
        self.announcer.send_alerts()
        self.announcer.send_own(now)
        yield from self.saver.tick(now)
        self._note_traces(now)
        if now >= self._next_round:
            count = len(self.roster.supervisors)
            self._next_round = now + min(ROUND_SECONDS, count / ROUND_MONITORS_A_SECOND)
            self.fitter.tick()
            yield
            self.health.tick(self._waiting, now)

    def _next_in_turn(
        self, queue: list[Supervisor], least: int, seconds: float
    ) -> Iterator[Supervisor]:
        supervisors = self.roster.supervisors
        count = max(least, math.ceil(len(supervisors) * TICK_SECONDS / seconds))
        if not queue:
            queue += supervisors.values()
        chosen, queue[:count] = queue[:count], []
        return (each for each in chosen if supervisors.get(each.name) is each)

    def _end_shelves(self) -> None:
        for name in self.store.shelves.expired():
            self.store.unshelve(name, "the agent")
            MonitorLog(log, name).info("its time on the shelf is over, and it pages again")
            if supervisor := self.roster.supervisors.get(name):
                self.look_at(supervisor)

    def _welcome(self) -> None:
        """Settle with the bus what monitors that have just started know, before they judge."""
        joined, self.roster.joined = self.roster.joined, []
        for supervisor in joined:
            supervisor.log.info("%s: %s", supervisor.status.state, supervisor.status.detail)
            self._report(supervisor, time.monotonic())

    def _dismiss(self, monitors: Iterable[str]) -> None:
        for name in monitors:
            self._retire(name)
            if self.config.shard.owns(name):  # else the retained state is now another shard's
                self.announcer.withdrawn.add(name)

    def _retire(self, name: str) -> None:
        fate = "removed" if self.config.shard.owns(name) else "moved"
        self._reconciler.retire(name, f"the monitor was {fate}")
        self.health.forget(name)

    def _note_traces(self, now: float) -> None:
        if now < self._traces_due:
            return
        self._traces_due = now + 1.0
        traces = BrokerTraces(
            tuple(sorted(self._subscribed_before.union(self.router.subscriptions))),
            tuple(sorted(self.announcer.withdrawn.union(self.roster.supervisors))),
        )
        if traces != self._traces:
            save = partial(save_traces, self.state, traces)
            self.disk.submit(save, partial(self._traces_saved, traces))

    def _traces_saved(self, traces: BrokerTraces, outcome: Future[None]) -> None:
        if outcome.exception() is None:
            self._traces = traces
