"""Decides when each monitor's progress is saved, and has it done off the main thread."""

import time
from collections.abc import Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

from hankelwatch.daemon.storage.journal import Journal
from hankelwatch.daemon.storage.monitor_files import Progress
from hankelwatch.daemon.watch import Watch
from hankelwatch.daemon.worker import Worker

JUDGING_SECONDS = 30.0
"""Between saves of a monitor with a model, which has little to lose. An alert is saved at once."""
LEARNING_SHARE = 0.02
LEARNING_SECONDS = (1.0, 300.0)
"""A crash loses this share of the learning so far, within these bounds. All the saves of one
learning period then write about fifty times its final size, which spares a gateway's flash."""
RETRY_SECONDS = 5.0
MAX_ROUTINE, MAX_URGENT = 2, 16
"""Saves under way at once. They bound the copies in memory, and the share of the processor."""


@dataclass
class _Schedule:
    began: float
    due: float
    busy: bool = False


class Saver:
    def __init__(self, disk: Worker, journal: Journal) -> None:
        self._disk = disk
        self._journal = journal
        self._schedules: WeakKeyDictionary[Watch, _Schedule] = WeakKeyDictionary()

    def tick(self, watches: Collection[Watch], now: float) -> None:
        if self._journal.unsynced and self._disk.pending < 2 * MAX_URGENT:
            self._journal.unsynced = False
            self._disk.submit(self._journal.sync)
        due = []
        for watch in watches:
            if watch.changed:
                schedule = self._schedule(watch, now)
                if not schedule.busy and (watch.urgent or now >= schedule.due):
                    due.append((not watch.urgent, schedule.due, watch))
        for routine, _, watch in sorted(due, key=lambda entry: entry[:2]):
            if self._disk.pending >= (MAX_ROUTINE if routine else MAX_URGENT):
                break
            self.save(watch)

    def save_all(self, watches: Collection[Watch]) -> None:
        """Save whatever has changed, and wait for it."""
        self._disk.drain()
        for watch in watches:
            if watch.changed:
                self.save(watch)
            if self._disk.pending >= MAX_URGENT:
                self._disk.drain()
        self._disk.drain()

    def save(self, watch: Watch) -> None:
        snapshot = None
        with watch.guarded():
            snapshot = watch.monitor.snapshot()
        watch.changed = watch.urgent = False
        if snapshot is None:
            return
        now = time.monotonic()
        schedule = self._schedule(watch, now)
        if watch.status.learning:
            least, most = LEARNING_SECONDS
            schedule.due = now + min(most, max(least, LEARNING_SHARE * (now - schedule.began)))
        else:
            schedule.began, schedule.due = now, now + JUDGING_SECONDS
        schedule.busy = True
        progress, unsaved = Progress(snapshot, watch.has_own_model), watch.unsaved

        def write() -> None:
            if unsaved and unsaved is watch.unsaved:
                # Progress that belongs to a model must never be on disk without it.
                watch.files.save_model(*unsaved, watch.configured)
                watch.unsaved = None
            watch.files.save_progress(progress)

        self._disk.submit(write, partial(self._saved, watch, schedule))

    def _saved(self, watch: Watch, schedule: _Schedule, outcome: Future[None]) -> None:
        schedule.busy = False
        if error := outcome.exception():
            watch.changed, schedule.due = True, time.monotonic() + RETRY_SECONDS
            with watch.guarded(), suppress(OSError):  # the state folder has reported that
                raise error

    def _schedule(self, watch: Watch, now: float) -> _Schedule:
        if watch not in self._schedules:
            self._schedules[watch] = _Schedule(now, now + LEARNING_SECONDS[0])
        return self._schedules[watch]
