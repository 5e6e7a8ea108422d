"""Decides when a monitor needs a new model, and hands out the job of fitting it."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hankelwatch.errors import InputError
from hankelwatch.pipeline.align.channels import Channels
from hankelwatch.pipeline.learn import jobs
from hankelwatch.pipeline.learn.collection import Collection, Learning
from hankelwatch.pipeline.learn.commissioning import (
    DEFAULT_SAMPLES,
    DEFAULT_SECONDS,
    GRADUAL,
    MILD,
    Change,
    Commissioning,
    CommissioningStamp,
)
from hankelwatch.pipeline.learn.modelling import switch_among
from hankelwatch.pipeline.learn.recorded import Recording, Selection
from hankelwatch.pipeline.learn.spans import Span, joined, newest
from hankelwatch.pipeline.learn.tap import Tap
from hankelwatch.pipeline.samples import FIRST, TIME, Table
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.state import Saved
from hankelwatch.units import format_duration
from hankelwatch_detector import Model

Job = Callable[[], Model]

REHEARSAL = 1024
"""Past samples that a new detector is shown, which fill its longest average."""
_ROUND = 64
"""A detector's slower tests take turns within so many samples. A rehearsal is so much longer that
they fall on the same samples, however late a refit has come."""
HEAD_START, PACE, MAX_WAIT = 60, 5.0, 60.0
"""While a refit is awaited, the old model judges so many samples, and then so many times as fast
as time passes. Only a backlog or a replay is faster, and it waits for at most so many seconds:
else a model from half an hour would have to judge days."""


class Learner:
    active: Saved[bool]
    """Samples are being collected for a model from scratch."""
    collection: Saved[Collection | None]
    """None until the period is known."""
    _commissioning: Saved[Commissioning | None]
    """It outlasts its end, since a rollback can bring a provisional model back."""
    _onset: Saved[int | None]
    """The position at which the standing attack began."""
    _drifting: Saved[bool]
    """Its evidence has been nothing but offsets."""

    def __init__(
        self, name: str, settings: MonitorSettings, recording: Recording, may_commission: bool
    ) -> None:
        self.active, self.collection, self._commissioning, self._onset = False, None, None, None
        self.tap: Tap | None = None
        self.provisional = self._drifting = False
        self._name = name
        self._settings = settings
        self._recording = recording
        self._may_commission = may_commission
        self._commissions = may_commission and settings.learn is None
        self._length = math.inf
        self._model: Model | None = None
        self._busy = False
        self._problem = ""
        self._awaited: tuple[int, float] | None = None
        """The position and the wall time at which the refit became due."""

    def begin(self, channels: Channels, period: float) -> None:
        """Make the parts that had to wait for the period."""
        if self.tap is None or self.tap.channels is not channels:
            self.tap, self.collection = Tap(self._recording, channels, period), None
            default = max(DEFAULT_SECONDS, DEFAULT_SAMPLES * period)
            self._length = self._settings.commissioning or default
        if self.active and self.collection is None:
            self.collection = Collection(self._name, self.tap, self._settings, self._commissions)
            self._keep()

    def start_afresh(self) -> None:
        if self._busy:
            raise InputError(f"{self._name} is fitting a model: try again when it has finished")
        self.active, self.collection = True, None

    def adopt(self, model: Model) -> None:
        self._model, self.active, self.collection = model, False, None
        self._busy, self._problem, self._awaited = False, "", None
        self._follow_stamp()
        if self.tap:
            self.tap.refresh()
        self._keep()

    def resume(self) -> None:
        """Square what was restored with the recording, whose end a crash may have cost."""
        if self.collection:
            self.collection.resume()
        stamp = self._follow_stamp()
        if stamp and self._commissioning:
            self._commissioning.forget_from(self._recording.end)
            # A refit that was under way is due again.
            self._commissioning.fitted = Commissioning.after(stamp).fitted
        self._keep()

    def add(self, rows: Table) -> int:
        """Record new samples, and return the position of the first."""
        assert self.tap
        position = self.tap.add(rows)
        if self.collection:
            self.collection.add(position, rows)
        return position

    def follow(
        self, position: int, rows: Table, attacked: bool, changes: Sequence[Change], peak: float
    ) -> None:
        """Take note of judged samples.

        `attacked` says whether an alert stood before them. `peak` is their highest score under
        the one that stands after them.
        """
        start = 0
        for change in changes:
            index = max(start, int(np.count_nonzero(rows[:, TIME] < change.time)))
            self._count(position + start, rows[start:index], attacked)
            if not change.is_slight:
                self._distrust()
            if change.raised:
                self._note_alert(change, position + index, rows[index : index + 1])
            start, attacked = index, change.raised
        self._count(position + start, rows[start:] if start else rows, attacked)
        if attacked and peak >= MILD:
            self._distrust()
        elif attacked and self._drifting and self._running:
            self._running.pardon(cleared=False)

    def allowance(self, position: int, wall: float) -> float:
        """Return how many samples from this position on may be judged now."""
        if not self.provisional or self.active or self.tap is None:
            return math.inf
        if not self._busy and (count := self._until_refit()):
            self._awaited = None
            return count
        since, then = self._awaited = self._awaited or (position, wall)
        if wall - then > MAX_WAIT:
            return math.inf
        return since + HEAD_START + int(PACE * (wall - then) / self.tap.period) - position

    def rehearsal(self, judged: int) -> list[Span]:
        """Return the samples that bring a refit's detector to where the old one is."""
        count = REHEARSAL + judged % _ROUND
        if self._onset is None:
            past = newest(self._commissioning.spans if self._commissioning else [], count)
            return past if past and past[-1][1] == judged else [(judged - count, judged)]
        around = self._onset - REHEARSAL, min(judged, self._onset + REHEARSAL)
        return joined([around, (max(around[0], judged - count), judged)])

    def take_job(self, cells: Sequence[int]) -> Job | None:
        """Return the fit that is due. `cells` are the model's."""
        tap, model, commissioning = self.tap, self._model, self._commissioning
        if self._busy or tap is None:
            return None
        if self.collection and self.collection.complete:
            self._busy, channels = True, tap.channels.named()
            length = self._length if self._commissions else None
            selection = tap.select(self.collection.spans)
            return partial(jobs.first_model, selection, channels, self._settings, length)
        if self.active or not self.provisional or self._until_refit():
            return None
        assert model
        assert commissioning
        self._busy, was = True, self._stamp()
        stamp = commissioning.start_refit(was.accepted if was else (), self._length)
        selection = self._select(cells, joined([*stamp.learned, *stamp.accepted]))
        return partial(jobs.refit, model, stamp, selection, self._settings, self._length)

    def extension(
        self, cells: Sequence[int], alert_id: str, onset: float, end: float | None
    ) -> Job:
        if self.active:
            raise InputError(f"{self._name} is learning: wait for the new model")
        if self._model is None or self.tap is None:
            raise InputError(f"{self._name} has had no readings yet")
        times, selection = (onset, math.inf if end is None else end), self._select(cells)
        return partial(jobs.acceptance, self._model, selection, self._settings, alert_id, times)

    def reading(
        self, cells: Sequence[int], alert_id: str, times: tuple[float, float]
    ) -> Callable[[], Table]:
        if self.tap is None:
            return partial(np.empty, (0, FIRST + len(cells)))
        return partial(jobs.around, self._select(cells), alert_id, times)

    def refit(self, since: float, until: float) -> Job:
        if self.tap is None:
            raise InputError(f"{self._name} is still measuring its period")
        channels, times = self.tap.channels.named(), (since, until)
        return partial(jobs.from_stretch, self.tap.select(()), channels, self._settings, times)

    def job_failed(self, error: BaseException) -> None:
        was_busy, self._busy, self._awaited = self._busy, False, None
        if was_busy and self.collection and self.collection.complete:
            self.collection.carry_on(error)
        elif was_busy:
            self._problem = f"the last refit failed: {error}"

    def progress(self) -> Learning | None:
        if not self.active:
            return None
        return self.collection.progress() if self.collection else Learning(0.0, 0, False, None)

    def commissioned(self) -> float | None:
        """Return how far commissioning has come, from 0 to 1, while it lasts."""
        return min(1.0, self._running.elapsed / self._length) if self._running else None

    def describe(self) -> str:
        if self.collection:
            return self.collection.describe()
        if self.active:
            return "measuring the period"
        if self.tap is None:
            return ""
        if (share := self.commissioned()) is None:
            return "commissioning has ended" if self._stamp() else ""
        done, whole = format_duration(share * self._length), format_duration(self._length)
        notes = [self._problem] if self._problem else []
        if self._onset is not None and self._commissioning and not self._commissioning.mild:
            notes.append("nothing is learned until the alert clears or is accepted")
        return "; ".join([f"commissioning: {done} of {whole}", *notes])

    @property
    def _running(self) -> Commissioning | None:
        return self._commissioning if self.provisional else None

    def _count(self, position: int, rows: Table, attacked: bool) -> None:
        if not len(rows):
            return
        if (commissioning := self._running) and self.tap:
            if not attacked:
                commissioning.pardon(cleared=True)
            commissioning.follow(position, rows, attacked, self.tap.period, self._length)
        if not attacked:
            self._onset = None

    def _note_alert(self, alert: Change, position: int, sample: Table) -> None:
        """An alert is not mild if it supersedes one that was not, or is about a forged stop."""
        assert self.tap
        self._recording.mark(alert.id)
        lead = math.ceil((alert.time - alert.onset) / self.tap.period)
        onset, gradual, first = position - lead, lead >= GRADUAL, self._onset is None
        self._drifting = alert.evidence == "offset" and (first or self._drifting)
        self._onset = onset if self._onset is None else min(onset, self._onset)
        if commissioning := self._running:
            switch = switch_among(self.tap.channels.named(), self._settings, self.tap.period)
            off = switch is not None and switch.is_off(sample[:, FIRST:]).any()
            mild = gradual and alert.is_slight and (first or commissioning.mild) and not off
            commissioning.doubt(onset, gradual, mild)

    def _distrust(self) -> None:
        """Take back all of the standing alert, if it was mild until now."""
        if (commissioning := self._running) and commissioning.mild and self._onset is not None:
            commissioning.doubt(self._onset, gradual=True, mild=False)

    def _stamp(self) -> CommissioningStamp | None:
        return CommissioningStamp.of(self._model) if self._model and self._may_commission else None

    def _follow_stamp(self) -> CommissioningStamp | None:
        """Commission if the model asks for that, and then return its stamp."""
        stamp = self._stamp()
        self.provisional = stamp is not None and stamp.provisional
        if stamp is None or not stamp.provisional:
            return None
        if self._commissioning is None or self._commissioning.began != stamp.began:
            self._commissioning = Commissioning.after(stamp)
            self._commissioning.forget_from(self._recording.end)
        return stamp

    def _until_refit(self) -> int:
        assert self._commissioning
        assert self.tap
        return self._commissioning.until_refit(self.tap.period, self._length)

    def _select(self, cells: Sequence[int], spans: Sequence[Span] = ()) -> Selection:
        assert self.tap
        return self.tap.select(spans, [self.tap.channels.all[cell - FIRST] for cell in cells])

    def _keep(self) -> None:
        needed = [self.collection.stop] if self.collection else []
        for owner in (self.collection, self._running):
            needed += [start for start, _ in owner.spans[:1]] if owner else []
        self._recording.keep_from(min(needed, default=None))
