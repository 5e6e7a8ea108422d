"""Runs the monitors' fits one at a time off the main thread, and stores each model before use."""

import logging
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

from hankelwatch.daemon.saving import Saver
from hankelwatch.daemon.watch import Watch
from hankelwatch.daemon.worker import Worker
from hankelwatch.errors import InputError
from hankelwatch.pipeline import Job, Monitor
from hankelwatch_detector import DetectorError, Model

Outcome = Callable[[str | None], None]
"""Is told why a fit came to nothing, or None once its model is in use."""


@dataclass
class _Fit:
    watch: Watch
    monitor: Monitor
    began: float = field(default_factory=time.monotonic)


class Fitter:
    def __init__(
        self,
        fits: Worker,
        disk: Worker,
        saver: Saver,
        watches: dict[str, Watch],
        on_change: Callable[[Watch], None],
    ) -> None:
        self._fits = fits
        self._disk = disk
        self._saver = saver
        self._watches = watches
        self._on_change = on_change
        self._closed = False
        self._current: _Fit | None = None
        self._listeners: dict[Watch, Outcome] = {}

    def is_busy_with(self, watch: Watch) -> bool:
        return watch in self._listeners or bool(self._current and self._current.watch is watch)

    def report_next(self, watch: Watch, listener: Outcome) -> None:
        """Have the outcome of a monitor's next fit reported, and put that fit first."""
        self._listeners[watch] = listener

    def tick(self) -> None:
        """Start the next fit. Jobs are taken only when they can run, since each holds its data."""
        if self._current or self._closed:
            return
        self._start_one(list(self._listeners))
        if not self._current:
            for watch in list(self._listeners):
                self._report(watch, "the monitor was changed meanwhile")
            self._start_one(self._watches.values())

    def close(self) -> None:
        """Start no more fits. One that is running is done again after the next start."""
        self._closed = True
        for watch in list(self._listeners):
            self._report(watch, "the agent is stopping")

    def _start_one(self, watches: Iterable[Watch]) -> None:
        for watch in watches:
            job: Job | None
            try:
                job = watch.monitor.take_job()
            except Exception as error:
                watch.fault(error)
                continue
            if job and isinstance(watch.monitor, Monitor):
                self._current = _Fit(watch, watch.monitor)
                self._saver.save(watch)
                self._fits.submit(job, partial(self._fitted, self._current))
                return

    def _fitted(self, fit: _Fit, outcome: Future[Model]) -> None:
        watch = fit.watch
        if not self._still_wanted(fit):
            self._finish(fit, "the monitor was changed meanwhile")
        elif error := outcome.exception():
            watch.tally.errors += 1
            if isinstance(error, InputError | DetectorError):
                watch.throttle.log("fit", logging.WARNING, "no model could be fitted: %s", error)
            else:
                watch.log.error("fitting failed", exc_info=error)
            with watch.guarded():
                fit.monitor.job_failed(error)
            self._finish(fit, str(error))
        else:
            model = outcome.result()
            replaced = watch.unsaved[1] if watch.unsaved else fit.monitor.model
            watch.unsaved = None
            store = partial(watch.files.save_model, model, replaced, watch.configured)
            self._disk.submit(store, partial(self._stored, fit, model, replaced))

    def _stored(self, fit: _Fit, model: Model, replaced: Model | None, saved: Future[None]) -> None:
        watch = fit.watch
        watch.has_own_model = True
        if saved.exception():
            watch.unsaved = model, replaced
        if self._still_wanted(fit):
            watch.log.info(
                "has a new model of %d sensors from %d samples, after %.1f s",
                *(len(model.sensors), model.samples, time.monotonic() - fit.began),
            )
            for warning in model.warnings:
                watch.log.warning(warning)
            with watch.guarded():
                fit.monitor.adopt(model)
        else:
            watch.start(model)
        watch.changed = watch.urgent = True
        self._finish(fit, None)

    def _still_wanted(self, fit: _Fit) -> bool:
        return fit.watch.monitor is fit.monitor and self._watches.get(fit.watch.name) is fit.watch

    def _finish(self, fit: _Fit, problem: str | None) -> None:
        self._current = None
        if self._watches.get(fit.watch.name) is fit.watch:
            self._on_change(fit.watch)
        self._report(fit.watch, problem)
        self.tick()

    def _report(self, watch: Watch, problem: str | None) -> None:
        if listener := self._listeners.pop(watch, None):
            listener(problem)
