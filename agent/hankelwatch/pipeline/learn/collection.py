"""Counts recorded samples until there are enough to learn a first model from."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from hankelwatch.pipeline.align.cadence import MAX_HOLE
from hankelwatch.pipeline.align.hold import MAX_HELD_HOLE
from hankelwatch.pipeline.learn.modelling import is_straight, spaced_samples, switch_among
from hankelwatch.pipeline.learn.off import Switch
from hankelwatch.pipeline.learn.recorded import read_span
from hankelwatch.pipeline.learn.spans import Span, add_span, before, newest, size_of
from hankelwatch.pipeline.learn.tap import Tap
from hankelwatch.pipeline.samples import FIRST, STEP, Mask, Table, widened
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.pipeline.state import Saved
from hankelwatch.units import format_duration
from hankelwatch_detector import TooLittleDataError, samples_needed
from hankelwatch_detector.exact import HELD_OUT, fit_exact
from hankelwatch_detector.readiness import assess_readiness

PROVISIONAL_STEPS, DEFAULT_STEPS = 600, 1800
"""The least that is learned when the user sets no length: if commissioning follows, and if not."""
_ASSESSMENTS = 8
"""How often in a learning period to ask whether the data still add information."""
_ASSESSED_STEPS = 10 * DEFAULT_STEPS
"""Reading all of a long learning period would stall the monitor, and its end says enough."""
_EXACT_GROWTH = 1.1
"""Noise-free data need far less than DEFAULT_STEPS. They are looked for at each such growth."""
_VARIED = 20
"""Distinct values that show a sensor to be moving. A plant at rest is predictable, too."""
_MIGRATED_ROWS = 1000


@dataclass(frozen=True)
class Learning:
    """How far learning has come."""

    progress: float
    """From 0 to 1."""
    samples: int
    fitting: bool
    """The data are complete, and the model is being computed."""
    still_informative: bool | None
    """Whether more data is still adding information. None before that can be told."""


class Collection:
    spans: Saved[list[Span]]
    """The learning data."""
    complete: Saved[bool]
    _covered: Saved[int]
    """Steps of learning time, which has neither outages nor stops in it."""
    _extended: Saved[int]
    _last_step: Saved[float | None]
    _off: Saved[bool]
    _unrecorded: Saved[Table | None]
    """The samples of a version 1 progress file, until `resume`."""

    def __init__(self, name: str, tap: Tap, settings: MonitorSettings, provisional: bool) -> None:
        self.spans, self.complete, self._off = [], False, False
        self._covered = self._extended = 0
        self._last_step = self._unrecorded = None
        self._tap = tap
        self._settings = settings
        learn = settings.learn
        self._until_ready = learn is None
        least = PROVISIONAL_STEPS if provisional else DEFAULT_STEPS
        self._asked = least if learn is None else math.ceil(learn / tap.period - 1e-9)
        self._informative: bool | None = None
        self._note = ""
        self._switch: Switch | None = None
        self._width = 0
        self._next_exact = float(_VARIED)
        # Staggered, so that a fleet of monitors does not assess all at once.
        self._next_assessment = (0.5 + zlib.crc32(name.encode()) / 2**32) / _ASSESSMENTS

    @property
    def stop(self) -> int:
        """The position after the learning data."""
        return self.spans[-1][1] if self.spans else self._tap.recording.end

    def add(self, position: int, rows: Table) -> None:
        """Count samples that have been recorded, as far as they are needed."""
        while len(rows) and not self.complete:
            last = rows[0, STEP] - 1 if self._last_step is None else self._last_step
            steps = np.diff(rows[:, STEP], prepend=last)
            natural = max(MAX_HOLE, min(MAX_HELD_HOLE, self._asked // 10))
            steps[(steps > natural) | (steps < 1)] = 1
            off = self._where_off(rows)
            covered = self._covered + np.cumsum(steps if off is None else steps * ~off)
            target = self._target()
            early = self._until_ready and self._next_exact < DEFAULT_STEPS
            stop = min(target, self._next_exact) if early else target
            count = min(len(rows), int(np.searchsorted(covered, stop)) + 1)
            add_span(self.spans, position, position + count)
            self._covered, self._last_step = int(covered[count - 1]), float(rows[count - 1, STEP])
            self._off = off is not None and bool(off[count - 1])
            position, rows = position + count, rows[count:]
            if self._covered >= target and not self._until_ready and self._informative is not None:
                # A fleet ends its learning all at once, and no answer would prolong it.
                self.complete = True
            elif self._covered >= min(1, self._next_assessment) * target:
                self._assess()
            if early and not self.complete and self._next_exact <= self._covered:
                self._next_exact = _EXACT_GROWTH * self._covered
                self.complete = self._is_noise_free()

    def resume(self) -> None:
        """Square the counts with the recording, after a restart."""
        kept = before(self.spans, self._tap.recording.end)
        if lost := size_of(self.spans) - size_of(kept):
            self._covered -= math.ceil(self._covered * lost / size_of(self.spans))
            self.spans, self.complete = kept, False
        rows, self._unrecorded = self._unrecorded, None
        if rows is not None:
            for start in range(0, len(rows), _MIGRATED_ROWS):
                part = widened(rows[start : start + _MIGRATED_ROWS], self._tap.channels.width)
                self.add(self._tap.add(part), part)
            self._tap.recording.mark("migrated")

    def carry_on(self, error: BaseException) -> None:
        """Collect more, since no model could be fitted to what there is."""
        growth = 1.1 if isinstance(error, TooLittleDataError) else 1.5
        self._extended = max(math.ceil(growth * self._covered), self._covered + 10)
        self._note, self.complete = f"no model yet: {error}", False
        archive, (span,), layout = self._tap.select([(self.stop, self._tap.recording.end)])
        for position, rows in read_span(archive, span, layout):
            self.add(position, rows)

    def progress(self) -> Learning:
        share = 1.0 if self.complete else min(1.0, self._covered / self._target())
        return Learning(share, size_of(self.spans), self.complete, self._informative)

    def describe(self) -> str:
        if self.complete:
            return f"fitting a model to {size_of(self.spans)} samples"
        period, sensors = self._tap.period, len(self._tap.channels.all)
        done, whole = (format_duration(n * period) for n in (self._covered, self._target()))
        text = f"learning {sensors} sensors: {done} of {whole}"
        if self._off:
            return f"{text} (the machine is off, which does not count)"
        if self._settings.off_when and self._width and not self._switch:
            return f"{text} (off_when names {self._settings.off_when.sensor!r}: no such one sensor)"
        if self._note:
            return f"{text} ({self._note})"
        if self._target() > self._asked and not self._until_ready:
            return f"{text} (longer than `learn`, which gives too few samples)"
        return text

    @property
    def is_off(self) -> bool:
        return self._off and not self.complete

    def _where_off(self, rows: Table) -> Mask | None:
        if self._settings.off_when and self._width != rows.shape[1]:
            self._width = rows.shape[1]
            self._switch = switch_among(
                self._tap.channels.named(), self._settings, self._tap.period
            )
        return self._switch.is_off(rows[:, FIRST:], self._off) if self._switch else None

    def _target(self) -> int:
        """Return the steps to cover."""
        sensors = max(1, len(self._tap.channels.all))
        return max(self._asked, samples_needed(sensors), self._extended)

    def _is_noise_free(self) -> bool:
        """Say whether the paper's safe time has come, after which more data adds nothing."""
        count = size_of(self.spans)
        if not samples_needed(len(self._tap.channels.all)) <= count < _ASSESSED_STEPS:
            return False
        values = self._tap.select(self.spans).table()[:, FIRST:]
        if len(values) < count or not np.isfinite(values).all():
            return False
        varied = np.median([len(np.unique(column)) for column in values.T]) >= _VARIED
        # The law is proved on the newest of them, and a straight line proves none.
        if not varied or is_straight(values[-math.ceil(HELD_OUT * count) :]):
            return False
        return fit_exact(values) is not None

    def _assess(self) -> None:
        target, channels = self._target(), self._tap.channels.named()
        self._next_assessment = self._covered / target + 1 / _ASSESSMENTS
        selection = self._tap.select(newest(self.spans, _ASSESSED_STEPS)).loaded()
        parts = spaced_samples(selection, channels, self._settings, self._tap.period)[0].parts()
        tails = [part[-_ASSESSED_STEPS:] for part in parts]
        recording = np.concatenate([np.empty((0, len(channels))), *tails])
        readiness = assess_readiness(recording)
        self._informative = readiness.still_informative
        if self._covered < target:
            return
        if self._until_ready and not readiness.ready and self._covered < _ASSESSED_STEPS:
            self._extended = self._covered + max(10, readiness.needed - len(recording))
            self._note = readiness.reason
        else:
            self.complete = True
