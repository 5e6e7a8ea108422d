"""Joins the stages for one group of related sensors on the bus."""

import math
from collections.abc import Callable

import numpy as np

from hankelwatch.errors import InputError
from hankelwatch.pipeline.alerts.alert import Alert
from hankelwatch.pipeline.alerts.alerter import Alerter
from hankelwatch.pipeline.alerts.evidence_keeper import Evidence, EvidenceKeeper
from hankelwatch.pipeline.align.aligner import Aligned, Aligner
from hankelwatch.pipeline.align.drops import OnDrop
from hankelwatch.pipeline.align.hold import Silence
from hankelwatch.pipeline.align.metadata import Metadata, model_period
from hankelwatch.pipeline.align.names import Origin
from hankelwatch.pipeline.learn.commissioning import Change
from hankelwatch.pipeline.learn.in_memory import MemoryRecording
from hankelwatch.pipeline.learn.learner import REHEARSAL, Job, Learner
from hankelwatch.pipeline.learn.recorded import Recording
from hankelwatch.pipeline.learn.spans import newest
from hankelwatch.pipeline.old_state import FORMAT, migrated
from hankelwatch.pipeline.samples import TIME, Table
from hankelwatch.pipeline.score.handover import Handover
from hankelwatch.pipeline.score.scorer import Scorer
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.state import Saved, Snapshot, restore, save
from hankelwatch.pipeline.status import PATIENCE, State, Status, read_status
from hankelwatch.readings import Frame
from hankelwatch.units import format_duration
from hankelwatch_detector import DetectorError, Model


class Monitor:
    """Learns, then judges. It does no I/O and reads no clock, and belongs to one thread."""

    model: Model | None
    _time: Saved[float | None]
    _aligner: Saved[Aligner]
    _learner: Saved[Learner]
    _scorer: Saved[Scorer | None]
    """None until there is a model and the period is known."""
    _alerter: Saved[Alerter]
    _evidence: Saved[EvidenceKeeper]

    def __init__(
        self,
        name: str,
        settings: MonitorSettings,
        model: Model | None,
        on_drop: OnDrop,
        recording: Recording | None = None,
        may_commission: bool = True,
    ) -> None:
        """A model that the config names is never commissioned, whatever it was made by."""
        self.name = name
        self._settings = settings
        self._on_drop = on_drop
        self._recording = recording or MemoryRecording()
        self._may_commission = may_commission
        self._samples = 0
        self._start(model)

    def push(self, source: str, frame: Frame, arrival: float, topic: str = "") -> None:
        """Take a frame. `source` is the topic's wildcard part; nothing is judged yet."""
        self._aligner.push(topic or source, source, frame, arrival)

    def advance(self, now: float, wall: float | None = None) -> list[Alert]:
        """Judge what is ready, notice silence, and return the alerts raised and cleared.

        `now` is on the clock of the arrivals. `wall` is any clock that is never set.
        """
        wall = now if wall is None else wall
        aligned = self._aligner.take(now, wall)
        if self._scorer is None or self._learner.active:
            self._assemble()
        if aligned:
            position = self._learner.add(aligned.rows)
            self._samples += len(aligned.rows)
            if self._scorer is None:
                self._time = aligned.rows.item(-1, TIME)
            elif not self._handover.defers(position, aligned, wall):
                self._judge(position, aligned)
        elif self.model and self._handover.waiting is None:
            self._listen(self.model, now)
        if self._handover.waiting is not None:
            for position, waited in self._handover.catch_up(wall):
                self._judge(position, waited._replace(cadences=self._aligner.cadences))
        return self._alerter.take_events()

    @property
    def has_more(self) -> bool:
        """Whether `advance` has left samples that are ready, and should be called again soon."""
        return self._aligner.buffer.has_more

    @property
    def standing(self) -> tuple[Alert, ...]:
        return tuple(self._alerter.standing.values())

    @property
    def state(self) -> State:
        if self.model is None:
            return "learning"
        if "attack" in self._alerter.standing:
            return "attack"
        return "normal" if self._heard and not self._alerter.standing else "blind"

    def status(self) -> Status:
        stages = self._aligner, self._learner, self._scorer, self._alerter
        samples = max(0, self._samples - (self._recording.end - self._judged()))
        return read_status(self.state, self.model, self._time, samples, self._heard, *stages)

    def origins(self) -> set[Origin]:
        """Return where every sensor that the monitor knows comes from."""
        learned = Metadata.of(self.model).origins.values() if self.model else ()
        return {*learned, *(c.origin for c in self._aligner.channels.all if c.origin)}

    def take_peak(self) -> float | None:
        """Return the highest score since the last call."""
        if self._scorer is None:
            return None
        peak, self._scorer.peak = self._scorer.peak, None
        return peak

    def take_evidence(self) -> list[Evidence]:
        return self._evidence.take()

    def take_job(self) -> Job | None:
        """Return the fitting that is due, to be run elsewhere and answered by `adopt`."""
        return self._learner.take_job(self._aligner.cells)

    def job_failed(self, error: BaseException) -> None:
        self._learner.job_failed(error)

    def extension(self, alert_id: str, onset: float, end: float | None) -> Job:
        """Return a job that takes an attack alert's samples as normal. It changes nothing."""
        return self._learner.extension(self._aligner.cells, alert_id, onset, end)

    def refit(self, since: float, until: float) -> Job:
        """Return a job that learns a final model from a recorded stretch. It changes nothing."""
        return self._learner.refit(since, until)

    def recorded(self, alert_id: str, since: float, until: float) -> Callable[[], Table]:
        """Return a job that reads the model's sensors around an alert, with ABSENT as recorded."""
        return self._learner.reading(self._aligner.cells, alert_id, (since, until))

    def adopt(self, model: Model) -> None:
        """Judge with this model from now on, starting with the samples that waited for it."""
        collection = self._learner.collection if self.model is None else None
        period, previous, judged = self._aligner.period, self._scorer, self._judged()
        wanted = self._settings.period or model_period(model) or period
        if previous:
            self._samples += previous.filled_in
        if wanted != period:
            self._aligner = Aligner(self._settings, wanted, self._on_drop)
            collection, previous, judged = None, None, self._recording.end
        self._scorer = None
        self._handover.wait_from(judged)
        self._use(model)
        self._alerter.change_detector()
        scorer, tap = self._assemble(), self._learner.tap
        if scorer and previous:
            scorer.inherit(previous)
            self._handover.rehearse(scorer)
        if scorer and tap and collection:
            learned = tap.select(newest(collection.spans, REHEARSAL)).table()
            if len(learned):
                scorer.warm_up(learned)
                self._heard = True

    def relearn(self) -> None:
        """Start learning afresh. A model goes on judging until the new one is adopted."""
        self._learner.start_afresh()
        if self.model is None:
            self._start(None)
            return
        self._aligner.open()
        self._assemble()

    def accept_lag(self) -> list[str]:
        """Take the delay of the devices that are late as usual, and return their names."""
        return self._aligner.lag.accept()

    def retire(self) -> list[Alert]:
        """Clear whatever stands, as the monitor is being removed."""
        for alert in self.standing:
            self._alerter.clear(alert.kind, self._time or alert.time, "the monitor was removed")
        return self._alerter.take_events()

    def snapshot(self) -> Snapshot:
        """Return all that the monitor needs, beside its model, to go on where it stopped."""
        snapshot, digest = save(self), self.model and self.model.digest
        snapshot.facts.update(save(self._handover).facts)
        snapshot.facts.update(format=FORMAT, model=digest, period=self._aligner.period)
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot. If it does not fit, raise InputError and change nothing."""
        model = self.model
        try:
            self._restore(migrated(snapshot, model), model)
        except InputError:
            self._start(model)
            raise
        except (AttributeError, LookupError, TypeError, ValueError, DetectorError) as error:
            self._start(model)
            raise InputError(f"the saved state is damaged ({error!r})") from error

    def _start(self, model: Model | None, period: float | None = None) -> None:
        self.model = self._time = self._scorer = None
        period = period or self._settings.period or (model_period(model) if model else None)
        self._aligner = Aligner(self._settings, period, self._on_drop)
        self._learner = Learner(self.name, self._settings, self._recording, self._may_commission)
        self._handover = Handover(self._learner, self._recording, self._on_drop)
        self._alerter, self._evidence = Alerter(self.name), EvidenceKeeper()
        self._heard = False
        self._first_look: float | None = None
        if model:
            self._use(model)
        else:
            self._learner.start_afresh()
        self._assemble()

    def _use(self, model: Model) -> None:
        self.model = model
        self._aligner.follow(model)
        self._learner.adopt(model)
        self._alerter.provisional = self._learner.provisional

    def _restore(self, snapshot: Snapshot, model: Model | None) -> None:
        facts, period = dict(snapshot.facts), self._aligner.period
        if facts["model"] and model is None:
            raise InputError("the saved state belongs to a model that is no longer there")
        if period and facts["period"] and facts["period"] != period:
            raise InputError(
                f"the saved state has a period of {format_duration(facts['period'])}, "
                f"and the monitor now has {format_duration(period)}"
            )
        self._start(None, period or facts["period"])
        restore(self._aligner, facts.pop("aligner"), snapshot.arrays)
        same = facts["model"] == (model and model.digest)
        if model and facts["model"]:
            self._use(model)
            if same and facts["learner"]["active"]:
                self._learner.start_afresh()
                self._aligner.open()
            if not same:
                facts.pop("scorer", None)
                facts["learner"] = facts["learner"] | {"active": False}
        scorer = self._assemble()
        for part in (self, self._handover):
            restore(part, facts, snapshot.arrays)
        self._learner.resume()
        self._samples += self._recording.end - self._judged()
        if model and not facts["model"]:
            # A stop between storing the first model and the next snapshot leaves samples to judge.
            self.adopt(model)
        elif not same:
            self._alerter.change_detector()
            if scorer:
                self._handover.rehearse(scorer)

    def _assemble(self) -> Scorer | None:
        """Make the parts that had to wait for the period."""
        aligner = self._aligner
        if aligner.period is not None:
            self._learner.begin(aligner.channels, aligner.period)
            if self.model and self._scorer is None:
                self._scorer = Scorer(
                    self.model, aligner.cells, aligner.cadences, aligner.period, self._settings
                )
        return self._scorer

    def _judged(self) -> int:
        return self._handover.judged(self.model is not None)

    def _judge(self, position: int, aligned: Aligned) -> None:
        assert self._scorer
        events, attacked = self._alerter.events, "attack" in self._alerter.standing
        peak, changes = 0.0, []
        for scored in self._scorer.score(aligned):
            told = len(events)
            alarms = self._alerter.follow(scored)
            self._evidence.follow(scored, news := events[told:])
            if news:
                changes += [_change(alert) for alert in news if alert.kind == "attack"]
            if alarms:
                since = len(alarms) - [*alarms[::-1], False].index(False)
                peak = np.fmax.reduce(scored.scores[since:], initial=0.0 if since else peak)
        self._heard, self._time = True, aligned.rows.item(-1, TIME)
        self._learner.follow(position, aligned.rows, attacked, changes, peak)

    def _listen(self, model: Model, now: float) -> None:
        """Raise a blind alert if nothing at all has come for too long."""
        if self._first_look is None:
            self._first_look = now
        quiet, scorer = self._aligner.quiet_for(now, self._first_look), self._scorer
        if quiet <= (scorer.hold.patience if scorer else PATIENCE):
            return
        if scorer and scorer.hold.step is not None:
            silence = scorer.hold.silence_by(scorer.hold.step + math.floor(quiet / scorer.period))
        else:
            silence = Silence(now, now - quiet, np.ones(len(model.sensors), bool))
        if silence:
            told = len(self._alerter.events)
            self._alerter.fall_silent(silence, model.sensors)
            if scorer and len(self._alerter.events) > told:
                raised = self._alerter.events[-1]
                self._evidence.open(raised, model.sensors, scorer.history, scorer.period)


def _change(alert: Alert) -> Change:
    evidence = alert.suspects[0].evidence if alert.suspects else ""
    score = math.inf if alert.score is None else alert.score
    return Change(alert.id, alert.event == "raised", alert.time, alert.onset, score, evidence)
