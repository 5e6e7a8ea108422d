"""Plays an operator who accepts, as normal, every attack alert that has stood for a set time."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hankelwatch.errors import InputError
from hankelwatch.pipeline.alerts.alerter import Alerter
from hankelwatch.pipeline.align.aligner import Aligned
from hankelwatch.pipeline.learn.modelling import extended
from hankelwatch.pipeline.samples import BREAK, FIRST, STEP, TIME, Table
from hankelwatch.pipeline.score.scored import Scored
from hankelwatch.pipeline.score.scorer import Scorer
from hankelwatch_detector import DetectorError, Model


class Operator:
    """Judges a file's samples. `patience` is in their own time, and None accepts nothing."""

    def __init__(
        self,
        scorer_for: Callable[[Model], Scorer],
        model: Model,
        alerter: Alerter,
        patience: float | None,
    ) -> None:
        self.accepts: list[float] = []
        self.problems: dict[str, None] = {}
        self._scorer_for = scorer_for
        self._scorer = scorer_for(model)
        self._alerter = alerter
        self._wait = None if patience is None else math.ceil(patience / self._scorer.period - 1e-9)
        self._due = math.inf
        """The step at which the standing alert is accepted. One that supersedes it keeps that."""
        self._episode: list[Table] = []

    def judge(self, aligned: Aligned) -> Iterator[tuple[Scored, list[bool] | None]]:
        """Yield the verdicts, each with the samples at which an attack alert stands."""
        rows, strays = aligned.rows, list(aligned.strays)
        while len(rows):
            # No piece may run past a step at which the model could change.
            last = min(self._due, rows[0, STEP] + (math.inf if self._wait is None else self._wait))
            count = max(1, int(np.count_nonzero(rows[:, STEP] <= last)))
            piece, rows = rows[:count], rows[count:]
            own = [stray for stray in strays if stray.step <= piece[-1, STEP]]
            strays = strays[len(own) :]
            for scored in self._scorer.score(aligned._replace(rows=piece, strays=own)):
                alarms = self._alerter.follow(scored)
                if self._wait is not None:
                    self._watch(scored, alarms, self._wait)
                yield scored, alarms
            if piece[-1, STEP] >= self._due:
                self._accept(float(piece[-1, TIME]))

    def _watch(self, scored: Scored, alarms: list[bool] | None, wait: int) -> None:
        if not alarms or not alarms[-1]:
            self._due, self._episode = math.inf, []
        elif self._due < math.inf and all(alarms):
            self._episode.append(scored.rows)
        else:
            first = len(alarms) - [*alarms[::-1], False].index(False)
            self._due = scored.rows[first, STEP] + wait
            onset = min(self._alerter.standing["attack"].onset, scored.rows[first, TIME])
            rows = np.concatenate([scored.before.rows(), scored.rows])
            lead = 2 * self._scorer.model.window * scored.period
            self._episode = [rows[rows[:, TIME] >= onset - lead]]

    def _accept(self, time: float) -> None:
        rows, previous = np.concatenate(self._episode), self._scorer
        samples = max(np.split(rows[:, FIRST:], np.flatnonzero(rows[:, BREAK])), key=len)
        self._due += self._wait or 1
        try:
            switch = previous.stops.switch if previous.stops else None
            self._scorer = self._scorer_for(extended(previous.model, samples, switch))
        except (DetectorError, InputError) as error:
            self.problems[f"an alert could not be accepted in time: {error}"] = None
            return
        self._scorer.inherit(previous)
        self._alerter.change_detector()
        self.accepts.append(time)
        self._episode = [rows[-2 * previous.model.window :]]
