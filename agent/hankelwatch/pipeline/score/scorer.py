"""Judges aligned samples with one model."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hankelwatch.pipeline.align.aligner import Aligned
from hankelwatch.pipeline.align.cadence import Cadence
from hankelwatch.pipeline.align.hold import HeldSamples, ZeroOrderHold
from hankelwatch.pipeline.align.metadata import Metadata
from hankelwatch.pipeline.align.reorder import Stray
from hankelwatch.pipeline.samples import BREAK, FIRST, STEP, TIME, Mask, Table
from hankelwatch.pipeline.score.conflicts import Conflicts
from hankelwatch.pipeline.score.coverage import Coverage
from hankelwatch.pipeline.score.history import History
from hankelwatch.pipeline.score.scored import UNDECIDED, Blind, Scored
from hankelwatch.pipeline.score.stops import Phase, Stops
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.state import Saved
from hankelwatch_detector import Detector, Model


class Scorer:
    detector: Saved[Detector]
    hold: Saved[ZeroOrderHold]
    coverage: Saved[Coverage]
    stops: Saved[Stops | None]
    _conflicts: Saved[Conflicts]

    def __init__(
        self,
        model: Model,
        cells: Sequence[int],
        cadences: Sequence[Cadence],
        period: float | None,
        settings: MonitorSettings,
        timed: bool = True,
    ) -> None:
        """`cells` says where the model's sensors are. Times count rows unless they are `timed`."""
        self.model = model
        self.period = period if period and timed else 1.0
        self.latest: Scored | None = None
        self.peak: float | None = None
        self.filled_in = 0
        """Samples that had no reading of their own."""
        self.history = History(len(cells))
        self._rate = settings.false_alerts.per_sample(period) if settings.false_alerts else None
        self.detector = Detector(model, self._rate)
        self.hold = ZeroOrderHold(cadences, self.period)
        self.coverage = Coverage(cadences, model.window)
        self._conflicts = Conflicts(model.sensors)
        metadata = Metadata.of(model)
        switch = metadata.switch(model.sensors, settings)
        self.stops = Stops(switch, model, self.period) if switch else None
        asked = settings.off_when or metadata.off_when
        self.unfound = asked.sensor if asked and not switch else None
        """The sensor of an `off_when` that cannot be followed."""
        listed = metadata.among(model.sensors, settings.on_change, settings)
        self._listed = np.isin(model.sensors, listed)
        self._cells = list(cells)
        self._columns = np.array([STEP, TIME, BREAK, *cells])
        self._cadences = cadences
        self._was: Phase = "running"

    def score(self, aligned: Aligned) -> Iterator[Scored]:
        rows, strays, cadences = aligned.rows, aligned.strays, aligned.cadences
        if cadences is not None and cadences is not self._cadences:
            self._cadences = cadences
            self.hold.expect(cadences)
            self.coverage.expect(cadences)
        for whole in self.hold.fill(rows.take(self._columns, axis=1)):
            for stretch, phase in self._runs(whole) if self.stops else ((whole, "running"),):
                scored = self._judge(stretch, phase)
                own = strays and [s for s in strays if s.step <= stretch.rows[-1, STEP]]
                strays = strays[len(own) :]
                self._review(scored, stretch, phase, own, aligned)
                self.latest = scored if len(scored.rows) == 1 else scored.last()
                yield scored
                self.history.append(scored.rows, scored.expected)

    def warm_up(self, learned: Table) -> None:
        """Go on from the end of the learning data, so that the next sample can be judged."""
        for stretch in self.hold.fill(learned.take(self._columns, axis=1)):
            self.history.append(stretch.rows, np.full_like(stretch.rows[:, FIRST:], np.nan))
        self._fill_window()

    def rehearse(self, past: Table) -> None:
        """Start the detector afresh on samples that have been judged, and say nothing of them."""
        self.detector = Detector(self.model, self._rate)
        for stretch in ZeroOrderHold(self._cadences, self.period).fill(past.take(self._columns, 1)):
            if stretch.after_gap:
                self.detector.restart()
            values = stretch.rows[:, FIRST:]
            if self.stops and (unfit := self.stops.near_stop(values)).any():
                self.detector = Detector(self.model, self._rate)
                values = values[np.flatnonzero(unfit)[-1] + 1 :]
            if len(values):
                self.detector.run(values)

    def inherit(self, previous: "Scorer") -> None:
        """Go on from another model's scorer."""
        cells = previous._cells
        self.hold.inherit(
            previous.hold, [cells.index(c) if c in cells else -1 for c in self._cells]
        )
        self._conflicts.inherit(previous._conflicts)
        if self.stops and previous.stops:
            self.stops.inherit(previous.stops)
            self._was = previous._was
        if cells == self._cells:
            self.history, self.latest = previous.history, previous.latest
            self.coverage = previous.coverage
            self.coverage.expect(self._cadences)
            self._fill_window()

    def restored(self) -> None:
        # A protocol's promise that a value stands holds only for a listener who missed nothing.
        self.hold.forget(keep=self._listed)
        self._was = self.stops.phase if self.stops else "running"

    def _fill_window(self) -> None:
        rows = self.history.rows()[-self.model.window :]
        if len(rows) and self._was == "running":
            self.detector.run(rows[np.flatnonzero(rows[:, BREAK]).max(initial=0) :, FIRST:])

    def _runs(self, stretch: HeldSamples) -> Iterator[tuple[HeldSamples, Phase]]:
        assert self.stops
        for part, phase in self.stops.split(stretch.rows, self.history):
            yield stretch.part(part), phase

    def _judge(self, stretch: HeldSamples, phase: Phase) -> Scored:
        rows, sensors = stretch.rows, self.model.sensors
        was, self._was = self._was, phase
        if stretch.heard is not None:
            self.filled_in += int(np.count_nonzero(~stretch.heard))
        if phase == "running":
            if was == "starting":
                # What the detector made of the run down is void.
                self.detector = Detector(self.model, self._rate)
            elif stretch.after_gap or was != phase:
                self.detector.restart()
            verdicts = self.detector.run(rows[:, FIRST:])
            scores, expected, verdict = verdicts.scores, verdicts.expected, verdicts.__getitem__
            episodes = [
                episode or (0 if score == score else UNDECIDED)
                for episode, score in zip(verdicts.episodes.tolist(), scores.tolist(), strict=True)
            ]
            if self.stops:
                episodes = self.stops.defer(rows, episodes)
        else:
            scores, verdict = np.full(len(rows), np.nan), None
            expected = np.full_like(rows[:, FIRST:], np.nan)
            episodes = [0 if phase in ("off", "starting") else UNDECIDED] * len(rows)
        scored = Scored(
            sensors, self.period, rows, scores, expected, episodes, verdict, self.history
        )
        scored.heard, scored.silence = stretch.heard, stretch.silence
        return scored

    def _review(
        self,
        scored: Scored,
        stretch: HeldSamples,
        phase: Phase,
        strays: Sequence[Stray],
        aligned: Aligned,
    ) -> None:
        """Add what the detector cannot see: contradictions, and readings that it was not given."""
        rows, seconds, held, refused = stretch.rows, [], [], None
        if strays:
            columns = {cell: column for column, cell in enumerate(self._cells)}
            held = [column for column, cadence in enumerate(self._cadences) if cadence.hold]
            refused = np.zeros((len(rows), len(columns)), bool)
            for stray in (stray for stray in strays if stray.cell in columns):
                place = max(0, stray.step - int(rows[0, STEP])), columns[stray.cell]
                if math.isnan(stray.judged):
                    refused[place] = True
                else:
                    seconds.append((*place, stray))
        findings = self._conflicts.review(rows, seconds, held, self.history)
        if self.stops and phase == "forged":
            findings = [self.stops.finding(sample) for sample in rows[:, FIRST:]]
        scores = scored.scores
        if findings:
            scored.findings = findings
            scored.scores = np.fmax(scores, [1.0 if found else np.nan for found in findings])
        peak = scored.scores.item() if len(rows) == 1 else float(np.fmax.reduce(scored.scores))
        if peak == peak and (self.peak is None or peak > self.peak):
            self.peak = peak

        thin = None
        whole = stretch.fresh is None and refused is None and not math.isnan(sum(scores.tolist()))
        if not (whole and self.coverage.note_all_judged(len(rows))):
            excused = phase not in ("running", "claimed")
            thin = self.coverage.count(stretch, ~np.isnan(scores) | excused, refused)
        if thin is not None or aligned.late or aligned.overflowed or stretch.silent is not None:
            self._mark_blind(scored, stretch, thin, aligned)

    def _mark_blind(
        self, scored: Scored, stretch: HeldSamples, thin: Mask | None, aligned: Aligned
    ) -> None:
        blind = scored.blind = np.zeros(scored.expected.shape, np.int8)
        if stretch.ages is not None:
            scored.ages = stretch.ages
            blind[stretch.ages > self.hold.stale / 2] = Blind.FADING
        if thin is not None:
            blind[thin] = Blind.THIN
        if late := aligned.late:
            blind[:, [at for at, cell in enumerate(self._cells) if cell in late]] = Blind.LATE
        if aligned.overflowed:
            blind[:] = Blind.OVERFLOW
        if stretch.silent is not None:
            blind[stretch.silent] = Blind.SILENT
