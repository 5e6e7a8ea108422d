"""Goes on learning while a provisional model judges, for a set time, and then stops for good.

The model is fitted again whenever its data have grown by a share. What was under an attack alert
is left out of them, unless an operator has accepted it or the alert was mild.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hankelwatch.pipeline.learn.spans import Span, add_span, before, joined, oldest, size_of
from hankelwatch.pipeline.samples import TIME, Table
from hankelwatch_detector import Model, ModelFileError

DEFAULT_SECONDS, DEFAULT_SAMPLES = 7 * 86400.0, 4000
"""The longer of these, from the first model on. A week of slow data is too few samples."""
GROWTH = 1.25
"""All the refits together then cost five times the last, and a week at 1 Hz has 30 of them."""
QUARANTINE, SUDDEN_QUARANTINE = 100, 10
"""Samples that are left out before an alert's onset, and from the newest end of each refit: an
attack begins somewhat before it can be seen. A sudden one has a sure onset, and if it
cost as many, a model that alerts often would never get the data to outgrow it."""
GRADUAL = 24
"""An alert is gradual if it came this many samples after its onset. A plain step comes sooner."""
MILD = 2.0
"""An alert that came on gradually and never reached this score is learned once it has cleared, or
else what recurs every night would alert for ever. One about an offset is also learned once it has
stood until a refit would be due, or else a drift past a limit would end all learning."""
_KEY = "commissioning"


class Change(NamedTuple):
    """The start or the end of an attack alert."""

    id: str
    raised: bool
    time: float
    onset: float
    score: float
    """At its start, or its highest."""
    evidence: str
    """Against its first suspect."""

    @property
    def is_slight(self) -> bool:
        return self.evidence in ("offset", "noise", "frozen") and self.score < MILD


@dataclass(frozen=True)
class CommissioningStamp:
    """What a model says of the commissioning that made it. That can go on from the model alone."""

    began: float
    """The data's time at the first model, which names the commissioning."""
    time: float
    elapsed: float
    learned: tuple[Span, ...]
    accepted: tuple[Span, ...] = ()
    provisional: bool = True
    refit: bool = False
    """It replaced a model by itself, so a rollback should pass over it."""

    def put_on(self, model: Model) -> Model:
        facts = asdict(self) | {
            name: [list(span) for span in getattr(self, name)] for name in ("learned", "accepted")
        }
        return replace(model, metadata={**model.metadata, _KEY: facts})

    @classmethod
    def of(cls, model: Model) -> "CommissioningStamp | None":
        if (facts := model.metadata.get(_KEY)) is None:
            return None
        try:
            began, time, elapsed = (float(facts[key]) for key in ("began", "time", "elapsed"))
            learned, accepted = (
                tuple((int(start), int(stop)) for start, stop in facts[key])
                for key in ("learned", "accepted")
            )
            flags = bool(facts["provisional"]), bool(facts["refit"])
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise ModelFileError(f"the model's commissioning is damaged ({error!r})") from None
        return cls(began, time, elapsed, learned, accepted, *flags)


def is_refit(model: Model) -> bool:
    """Say whether commissioning made this model to replace another."""
    stamp = CommissioningStamp.of(model)
    return stamp is not None and stamp.refit


@dataclass
class Commissioning:
    began: float
    time: float
    """That of the newest sample."""
    elapsed: float
    """Seconds of the data's time, outages included."""
    spans: list[Span]
    """The samples to learn."""
    count: int
    """Of those samples."""
    fitted: int
    """How many of them the last fit was given."""
    doubted: list[Span] = field(default_factory=list)
    """The samples of the standing alert, if it is mild."""
    mild: bool = False

    @classmethod
    def after(cls, stamp: CommissioningStamp) -> "Commissioning":
        count = size_of(stamp.learned)
        return cls(stamp.began, stamp.time, stamp.elapsed, list(stamp.learned), count, count)

    def follow(
        self, position: int, rows: Table, attacked: bool, period: float, length: float
    ) -> None:
        """Count samples that have been judged, all with an attack alert standing or all without."""
        time, left = float(rows[-1, TIME]), length - self.elapsed
        if left <= 0:
            return
        # Time that is wound back does not buy more of it.
        passed = max(time - self.time, len(rows) * period / 2)
        count = len(rows)
        if passed > left:
            count = int(np.count_nonzero(rows[:, TIME] <= self.time + left))
        if not attacked:
            add_span(self.spans, position, position + count)
            self.count += count
        elif self.mild:
            add_span(self.doubted, position, position + count)
        self.time, self.elapsed = time, self.elapsed + passed

    def doubt(self, onset: int, gradual: bool, mild: bool) -> None:
        """Take back what an attack alert that began at this position may have touched."""
        start = onset - (QUARANTINE if gradual else SUDDEN_QUARANTINE)
        taken = [(max(first, start), stop) for first, stop in self.spans]
        doubted = joined([*self.doubted, *taken]) if mild else []
        self.forget_from(start)
        self.doubted, self.mild = doubted, mild

    def pardon(self, cleared: bool) -> None:
        """Learn a mild alert's samples, if it has cleared or has stood for long enough."""
        if self.doubted and (cleared or size_of(self.doubted) >= (GROWTH - 1) * self.count):
            self.spans, self.doubted = joined([*self.spans, *self.doubted]), []
            self.count = size_of(self.spans)

    def forget_from(self, position: int) -> None:
        self.spans, self.doubted = before(self.spans, position), before(self.doubted, position)
        self.count = size_of(self.spans)

    def until_refit(self, period: float, length: float) -> int:
        """Return how many more samples would make a refit due."""
        by_growth = self._next_size() + QUARANTINE - self.count
        return max(0, min(by_growth, math.ceil((length - self.elapsed) / period)))

    def start_refit(self, accepted: Sequence[Span], length: float) -> CommissioningStamp:
        """Return the stamp for the refit that is due.

        Its samples do not depend on how late it starts, so a replay learns what the plant would.
        """
        provisional, settled = self.elapsed < length, self.count - QUARANTINE
        while self._next_size() <= settled:
            self.fitted = self._next_size()
        if not provisional:
            self.fitted = max(self.fitted, settled)
        learned = tuple(joined(oldest(self.spans, self.fitted)))
        return CommissioningStamp(
            self.began, self.time, self.elapsed, learned, tuple(accepted), provisional, True
        )

    def _next_size(self) -> int:
        return math.ceil(GROWTH * max(1, self.fitted))
