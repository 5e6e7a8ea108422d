"""One group of related sensors, from its first reading to its alerts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch.errors import InputError
from hankelwatch.pipeline.alerting import Alerting
from hankelwatch.pipeline.alerts import Alert
from hankelwatch.pipeline.aligner import Aligner
from hankelwatch.pipeline.channels import Channel
from hankelwatch.pipeline.drops import OnDrop
from hankelwatch.pipeline.fitting import fit_samples
from hankelwatch.pipeline.habits import fingerprint, model_period
from hankelwatch.pipeline.holding import Silence
from hankelwatch.pipeline.learner import Learner
from hankelwatch.pipeline.naming import listed
from hankelwatch.pipeline.ring import TIME, Table
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.status import Learning, State, Status
from hankelwatch.pipeline.watcher import STARVED, Watcher
from hankelwatch.readings import Frame
from hankelwatch.units import format_duration
from hankelwatch_detector import DetectorError, Model, extend

SNAPSHOT_FORMAT = 1
_FIRST_READINGS = 60.0
"""Seconds for which a model that knows no period waits for readings before it is blind."""

Job = Callable[[], Model]


@dataclass(frozen=True)
class Snapshot:
    """All that a monitor needs, beside its model, to go on where it stopped."""

    facts: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


class Monitor:
    """Learns, then judges. It does no I/O and reads no clock, and belongs to one thread."""

    def __init__(
        self, name: str, settings: MonitorSettings, model: Model | None, on_drop: OnDrop
    ) -> None:
        self.name = name
        self._settings = settings
        self._on_drop = on_drop
        self._samples = 0
        self._start(model)

    def _start(self, model: Model | None) -> None:
        self.model = model
        period = self._settings.period or (model_period(model) if model else None)
        self._aligner = Aligner(self._settings, period, self._on_drop)
        self._alerting = Alerting(self.name)
        self._learning = model is None
        self._learner: Learner | None = None
        self._watcher: Watcher | None = None
        self._job: Job | None = None
        self._busy = False
        self._problem = ""
        self._time: float | None = None
        self._heard = False
        self._first_look: float | None = None
        self._cells = self._aligner.follow(model) if model else []
        self._assemble()

    def push(self, source: str, frame: Frame, arrival: float, topic: str = "") -> None:
        """Take a frame. `source` is the topic's wildcard part; nothing is judged yet."""
        self._aligner.push(topic or source, source, frame, arrival)

    def advance(self, now: float) -> list[Alert]:
        """Judge what is ready, notice silence, and return the alerts raised and cleared."""
        rows = self._aligner.take(now)
        self._assemble()
        if rows is not None:
            self._samples += len(rows)
            self._time = float(rows[-1, TIME])
            if self._learner:
                self._learner.add(rows)
            self._judge(rows)
        elif self.model and "blind" not in self._alerting.standing:
            self._listen(self.model, now)
        return self._alerting.take_events()

    @property
    def standing(self) -> tuple[Alert, ...]:
        return tuple(self._alerting.standing.values())

    @property
    def state(self) -> State:
        if self.model is None:
            return "learning"
        if "attack" in self._alerting.standing:
            return "attack"
        return "normal" if self._heard and not self._alerting.standing else "blind"

    def take_peak(self) -> float | None:
        """Return the highest score since the last call."""
        if self._watcher is None:
            return None
        peak, self._watcher.peak = self._watcher.peak, None
        return peak

    def status(self) -> Status:
        watcher, channels = self._watcher, self._aligner.channels
        score, observed, expected, suspects = watcher.latest() if watcher else (None, [], [], ())
        attack, blind = (self._alerting.standing.get(kind) for kind in ("attack", "blind"))
        if self.model is None:
            sensors = tuple(channel.name for channel in channels.named() if channel.name)
            silent = tuple(channels.unseen())
        else:
            sensors = self.model.sensors
            silent = watcher.silent if watcher and self._heard else sensors
            silent = silent or (tuple(s.sensor for s in blind.suspects) if blind else ())
        learning = self._learner.progress() if self._learner else Learning(0.0, 0, False, None)
        return Status(
            state=self.state,
            detail=self._describe(silent, score),
            time=self._time,
            period=self._aligner.period,
            samples=self._samples + (watcher.filled_in if watcher else 0),
            score=None if silent == sensors else score,
            suspects=(suspects or attack.suspects) if attack else (),
            standing=self.standing,
            sensors=sensors,
            observed=tuple(observed),
            expected=tuple(expected),
            silent=silent,
            unknown=tuple(channels.unknown),
            clock_offsets=self._aligner.clock_offsets(),
            drift=watcher.detector.drift if watcher else 0.0,
            learning=learning if self._learning else None,
            warnings=self.model.warnings if self.model else (),
        )

    def take_job(self) -> Job | None:
        """Return the fitting that is due, to be run elsewhere and answered by `adopt`."""
        learner = self._learner
        if self._busy:
            return None
        job, self._job = self._job, None
        if job is None and learner and learner.complete:
            learner.fitting = True
            named, period = self._aligner.channels.named(), self._aligner.period
            job = partial(_fit, learner, named, period, self._settings)
        self._busy = job is not None
        return job

    def job_failed(self, error: BaseException) -> None:
        self._busy = False
        if self._learner and self._learner.fitting:
            self._learner.carry_on(error)
        else:
            self._problem = f"the alert could not be accepted: {error}"

    def adopt(self, model: Model) -> None:
        """Judge with this model from now on, starting with the samples that waited for it."""
        waiting = self._learner.waiting() if self._learner and self.model is None else None
        period, previous = self._aligner.period, self._watcher
        wanted = self._settings.period or model_period(model) or period
        if previous:
            self._samples += previous.filled_in
        if wanted != period:
            self._aligner = Aligner(self._settings, wanted, self._on_drop)
            waiting = previous = None
        learned = self._learner.samples() if self._learner and waiting is not None else None
        self.model, self._watcher, self._learner = model, None, None
        self._learning = self._busy = False
        self._problem = ""
        self._cells = self._aligner.follow(model)
        self._assemble()
        if self._watcher and previous:
            self._watcher.inherit(previous)
        if self._watcher and learned is not None and len(learned):
            self._watcher.warm_up(self._aligner.fitted(learned))
            self._heard = True
        if waiting is not None and len(waiting):
            self._judge(self._aligner.fitted(waiting))

    def relearn(self) -> None:
        """Start learning afresh. A model goes on judging until the new one is adopted."""
        self._refuse_if_busy()
        if self.model is None:
            self._start(None)
            return
        self._learning, self._learner = True, None
        self._aligner.open()
        self._assemble()

    def accept(self, alert_id: str | None = None) -> None:
        """Extend the model with the samples of an attack alert: by default, the newest."""
        self._refuse_if_busy()
        if self._learning:
            raise InputError(f"{self.name} is learning: wait for the new model")
        samples = self._watcher.episode(alert_id) if self._watcher else None
        if self.model is None or samples is None or len(samples) == 0:
            which = f"the alert {alert_id}" if alert_id else "any attack alert"
            raise InputError(
                f"{self.name} holds no samples of {which}: only the standing alert and the last "
                "few since the agent started or the model changed can be accepted"
            )
        self._job = partial(_extend, self.model, samples)

    def retire(self) -> list[Alert]:
        """Clear whatever stands, as the monitor is being removed."""
        for alert in self.standing:
            self._alerting.clear(alert.kind, self._time or alert.time, "the monitor was removed")
        return self._alerting.take_events()

    def snapshot(self) -> Snapshot:
        facts: dict[str, Any] = {
            "format": SNAPSHOT_FORMAT,
            "model": self.model and fingerprint(self.model),
            "time": self._time,
            "learning": self._learning,
            "alerts": self._alerting.snapshot(),
        }
        arrays: dict[str, NDArray[Any]] = {}
        parts = {"aligner": self._aligner, "learner": self._learner, "watcher": self._watcher}
        for name, part in parts.items():
            if part is not None:
                facts[name], own = part.snapshot()
                arrays |= {f"{name}.{key}": array for key, array in own.items()}
        return Snapshot(facts, arrays)

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot. If it does not fit, raise InputError and change nothing."""
        model = self.model
        try:
            self._restore(snapshot.facts, snapshot.arrays)
        except InputError:
            self._start(model)
            raise
        except (AttributeError, LookupError, TypeError, ValueError, DetectorError) as error:
            self._start(model)
            raise InputError(f"the saved state is damaged ({error!r})") from error

    def _restore(self, facts: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        def part(name: str) -> tuple[Any, dict[str, NDArray[Any]]]:
            prefix = f"{name}."
            own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            return facts[name], own

        model = self.model
        if facts["format"] != SNAPSHOT_FORMAT:
            raise InputError("the saved state is from a later release: upgrade Hankelwatch")
        if facts["model"] and model is None:
            raise InputError("the saved state belongs to a model that is no longer there")
        self._aligner = Aligner(self._settings, self._aligner.period, self._on_drop)
        self._aligner.restore(*part("aligner"))
        self._alerting.restore(facts["alerts"])
        self._time, self._learner, self._watcher = facts["time"], None, None
        same = facts["model"] == (model and fingerprint(model))
        # A stop between storing the first model and the next snapshot leaves samples to judge.
        self.model = model if facts["model"] else None
        self._learning = facts["learning"] and (same or self.model is None)
        if self.model:
            self._cells = self._aligner.follow(self.model)
            if self._learning:
                self._aligner.open()
        self._assemble()
        learner, watcher = self._parts()
        if learner and "learner" in facts:
            learner.restore(*part("learner"))
        if watcher and same and "watcher" in facts:
            watcher.restore(*part("watcher"))
        if model and self.model is None:
            self.adopt(model)

    def _parts(self) -> tuple[Learner | None, Watcher | None]:
        return self._learner, self._watcher

    def _assemble(self) -> None:
        """Make the parts that had to wait for the period."""
        period = self._aligner.period
        if period is None:
            return
        if self._learning and self._learner is None:
            channels, learn = self._aligner.channels, self._settings.learn
            self._learner = Learner(self.name, channels, period, learn, self._on_drop)
        if self.model and self._watcher is None:
            self._watcher = Watcher(self.model, self._cells, period, self._settings, self._alerting)
            self._aligner.serve(self._watcher)

    def _judge(self, rows: Table) -> None:
        if self._watcher:
            was_silent = self._watcher.silent
            self._watcher.judge(rows)
            self._heard = True
            if was_silent or self._watcher.silent:
                self._aligner.excuse(self._watcher)

    def _listen(self, model: Model, now: float) -> None:
        """Raise a blind alert if nothing at all has come for too long."""
        if self._first_look is None:
            self._first_look = now
        quiet = self._aligner.quiet_for(now, self._first_look)
        watcher, period = self._watcher, self._aligner.period
        if not quiet:
            return
        if watcher is None or period is None:
            if quiet > _FIRST_READINGS:
                self._alerting.raise_blind(now, now - quiet, model.sensors)
        elif watcher.holder.step is None:
            if quiet > watcher.holder.shortest_patience():
                watcher.fall_silent(Silence(now, now - quiet, np.ones(len(self._cells), bool)))
        elif silence := watcher.holder.silence_by(watcher.holder.step + math.floor(quiet / period)):
            watcher.fall_silent(silence)

    def _refuse_if_busy(self) -> None:
        if self._busy or self._job:
            raise InputError(f"{self.name} is fitting a model: try again when it has finished")

    def _describe(self, silent: tuple[str, ...], score: float | None) -> str:
        channels = self._aligner.channels
        others = [*channels.unknown, *channels.passed_over]
        if attack := self._alerting.standing.get("attack"):
            text = attack.summary
        elif self._watcher and self._watcher.is_starved:
            text = STARVED
        elif silent:
            waiting = "no usable readings from" if self._heard else "waiting for readings from"
            text = f"{waiting} {listed(silent)}"
            text += f"; the bus has {listed(others, 10)}" if others else ""
        elif self.model:
            text = "warming up" if score is None else f"judging {len(self._cells)} sensors"
        elif not channels.all:
            return "waiting for the first readings"
        else:
            text = ""
        if self._learner:
            learning = self._learner.describe()
        else:
            learning = "measuring the period" if self._learning else ""
        quiet = self._aligner.last_quiet
        if self._learning and quiet > max(_FIRST_READINGS, 10 * (self._aligner.period or 0)):
            learning += f"; nothing has come for {format_duration(quiet)}"
        return "; ".join(filter(None, (text, learning, self._problem)))


def _fit(
    learner: Learner, channels: list[Channel], period: float | None, settings: MonitorSettings
) -> Model:
    """Runs on another thread, where only the finished learning data may be touched."""
    return fit_samples([learner.samples(len(channels))], channels, period, settings)


def _extend(model: Model, samples: NDArray[np.float64]) -> Model:
    return replace(extend(model, samples), metadata=model.metadata)
