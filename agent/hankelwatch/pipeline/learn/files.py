"""Learns from files, through the same alignment as the bus."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hankelwatch.errors import InputError
from hankelwatch.pipeline.align.aligner import Aligner
from hankelwatch.pipeline.align.drops import describe_drops
from hankelwatch.pipeline.align.metadata import Metadata, model_period
from hankelwatch.pipeline.align.names import matches
from hankelwatch.pipeline.align.period import peek
from hankelwatch.pipeline.learn.in_memory import MemoryRecording
from hankelwatch.pipeline.learn.modelling import fit_selection, switch_among, switch_of
from hankelwatch.pipeline.learn.recorded import RecordedColumn, RecordedLayout, Recording, Selection
from hankelwatch.pipeline.learn.spacing import Spaced
from hankelwatch.pipeline.learn.spans import Span
from hankelwatch.pipeline.learn.tap import layout_of
from hankelwatch.pipeline.samples import Table
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.readings import Rows
from hankelwatch.text import listed
from hankelwatch.units import format_duration
from hankelwatch_detector import Model


def learn_recordings(
    columns: Sequence[str],
    recordings: Iterable[Iterable[Rows]],
    settings: MonitorSettings,
    log: Recording | None = None,
) -> Model:
    """Learn from attack-free recordings that have the same columns.

    Their samples are kept in `log`, or else in memory.
    """
    columns = tuple(columns)
    naming = Aligner(settings, None, lambda reason, detail: None, live=False)
    naming.route("", "", columns)
    channels = [replace(channel, origin=None) for channel in naming.channels.named()]
    names = [channel.name or "" for channel in channels]
    if not channels:
        raise InputError("no column is left to learn from")
    for pattern in settings.inputs:
        if not matches(names, [pattern]):
            raise InputError(f"no column matches the input {pattern!r}; there are {listed(names)}")
    if settings.off_when and not switch_among(channels, settings, None):
        raise InputError(
            f"off_when must name one column, and {settings.off_when.sensor!r} does not; "
            f"there are {listed(names)}"
        )
    log, layout = log or MemoryRecording(), layout_of(channels, 1.0)
    log.describe(layout)
    dropped: Counter[str] = Counter()
    spans, periods, count = [], [], 0
    for recording in recordings:
        timed, interval, blocks = peek(recording)
        if timed and interval is not None:
            periods.append(interval)
        period = (settings.period or next(iter(periods), None)) if timed else None
        aligner = Aligner(settings, period, lambda reason, _: dropped.update([reason]), live=False)
        spans.append(_logged(_aligned(aligner, columns, blocks), log))
        count += aligner.rows_taken
    if not log.end:
        raise InputError("the recording has no values to learn from")
    if not settings.period and periods and max(periods) > 1.25 * min(periods):
        raise InputError(
            f"one recording has a row every {format_duration(min(periods))} and another every "
            f"{format_duration(max(periods))}: a model has one period, which --period sets"
        )
    period = settings.period or next(iter(periods), None)
    model, _ = fit_selection(Selection(log.archive(), spans, layout), channels, period, settings)
    return replace(model, warnings=(*model.warnings, *describe_drops(dropped, count)))


def align_recording(
    model: Model, columns: Sequence[str], blocks: Iterable[Rows]
) -> list[NDArray[np.float64]]:
    """Return a recording's samples as the detector is given them, cut at each gap or stop."""
    timed, _, blocks = peek(blocks)
    period = model_period(model) if timed else None
    aligner = Aligner(MonitorSettings(), period, lambda reason, detail: None, live=False)
    aligner.follow_columns(model, tuple(columns))
    log, layout = MemoryRecording(), RecordedLayout(1.0, tuple(map(RecordedColumn, model.sensors)))
    log.describe(layout)
    span = _logged(_aligned(aligner, tuple(columns), blocks), log)
    switch = switch_of(model.sensors, Metadata.of(model), MonitorSettings())
    parts = Spaced(Selection(log.archive(), [span], layout), aligner.cadences, switch).parts()
    if not parts:
        running = " while the machine runs" if log.end else ""
        raise InputError(f"the recording has no values for the model's sensors{running}")
    return [part[:] for part in parts]


def _logged(tables: Iterable[Table], log: Recording) -> Span:
    start = log.end
    for rows in tables:
        log.append(rows)
    return start, log.end


def _aligned(aligner: Aligner, columns: tuple[str, ...], blocks: Iterable[Rows]) -> Iterator[Table]:
    taken = chain.from_iterable(aligner.take_rows(columns, rows) for rows in blocks)
    return (aligned.rows for aligned in chain(taken, aligner.finish()))
