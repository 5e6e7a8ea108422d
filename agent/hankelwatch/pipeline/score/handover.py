"""The change from one model to the next.

Samples wait in the recording while their model is being fitted, and its detector is first shown
the samples before them.
"""

from collections.abc import Iterator

from hankelwatch.pipeline.align.aligner import Aligned
from hankelwatch.pipeline.align.drops import OnDrop
from hankelwatch.pipeline.align.reorder import Stray
from hankelwatch.pipeline.learn.commissioning import is_refit
from hankelwatch.pipeline.learn.learner import Learner
from hankelwatch.pipeline.learn.recorded import Recording
from hankelwatch.pipeline.samples import STEP
from hankelwatch.pipeline.score.scorer import Scorer
from hankelwatch.pipeline.state import Saved

CATCH_UP_CELLS = 1 << 17
"""Of the samples that have waited for a model, so many readings are judged at a time."""
MAX_STRAYS = 1000
"""Conflicting readings that wait with them."""


class Handover:
    waiting: Saved[int | None]
    """The position in the recording from which samples are still to be judged."""

    def __init__(self, learner: Learner, recording: Recording, on_drop: OnDrop) -> None:
        self.waiting = None
        self._learner = learner
        self._recording = recording
        self._on_drop = on_drop
        self._strays: list[Stray] = []

    def judged(self, has_model: bool) -> int:
        """Return the position up to which samples have been judged, or learned in place of that."""
        collection, end = self._learner.collection, self._recording.end
        if not has_model and collection and collection.complete:
            return collection.stop
        return end if self.waiting is None else min(end, self.waiting)

    def wait_from(self, position: int) -> None:
        self.waiting = position if position < self._recording.end else None

    def defers(self, position: int, aligned: Aligned, wall: float) -> bool:
        """Say whether new samples must wait. If so, `catch_up` gives them back in time."""
        if self.waiting is None:
            if len(aligned.rows) <= self._learner.allowance(position, wall):
                return False
            self.waiting = position
        self._strays += aligned.strays[: MAX_STRAYS - len(self._strays)]
        return True

    def catch_up(self, wall: float) -> Iterator[tuple[int, Aligned]]:
        """Yield some of the samples that have waited, with their position, to be judged at once."""
        tap, position = self._learner.tap, self.waiting
        if tap is None or position is None:
            return
        most = min(self._recording.end, position + CATCH_UP_CELLS // tap.channels.width)
        while (count := min(most - position, self._learner.allowance(position, wall))) > 0:
            stop = position + int(count)
            rows = tap.select([(position, stop)]).table()
            if len(rows) < stop - position:
                self._on_drop("overflow", "samples that waited for a model could not be recorded")
            if len(rows):
                strays = [stray for stray in self._strays if stray.step <= rows[-1, STEP]]
                del self._strays[: len(strays)]
                yield stop - len(rows), Aligned(rows, strays)
            position = stop
        self.wait_from(position)

    def rehearse(self, scorer: Scorer) -> None:
        """Bring a refit's detector to where the old one was, so that no alert comes or goes."""
        if is_refit(scorer.model) and (tap := self._learner.tap):
            past = tap.select(self._learner.rehearsal(self.judged(True))).table()
            if len(past):
                scorer.rehearse(past)
