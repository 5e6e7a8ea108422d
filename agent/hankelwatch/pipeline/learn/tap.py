"""Puts a monitor's samples into its recording, and says what their cells are."""

from collections.abc import Sequence

import numpy as np

from hankelwatch.pipeline.align.channels import Channel, Channels
from hankelwatch.pipeline.learn.recorded import RecordedColumn, RecordedLayout, Recording, Selection
from hankelwatch.pipeline.learn.spans import Span
from hankelwatch.pipeline.samples import ABSENT, FIRST, Table


def layout_of(channels: Sequence[Channel], period: float) -> RecordedLayout:
    return RecordedLayout(period, tuple(RecordedColumn(c.name or "", c.origin) for c in channels))


class Tap:
    def __init__(self, recording: Recording, channels: Channels, period: float) -> None:
        self.recording = recording
        self.channels = channels
        self.period = period
        self._known = (-1, -1)
        self._on_change: list[int] = []
        self._standing = np.empty(0)

    def add(self, rows: Table) -> int:
        """Record samples, and return the position of the first."""
        if self._known != (rows.shape[1], len(self.channels.routes)):
            self.refresh()
        position = self.recording.end
        self.recording.append(self._held(rows) if self._on_change else rows)
        return position

    def refresh(self) -> None:
        """Take note of the channels as they are now."""
        channels = self.channels
        self._known = channels.width, len(channels.routes)
        self._on_change = [FIRST + i for i, c in enumerate(channels.all) if c.on_change]
        more = channels.width - len(self._standing)
        self._standing = np.append(self._standing, np.full(more, ABSENT))
        self.recording.describe(layout_of(channels.named(), self.period))

    def select(self, spans: Sequence[Span], channels: Sequence[Channel] | None = None) -> Selection:
        """Return recorded samples with a cell for each of these channels: by default, all."""
        layout = layout_of(self.channels.named() if channels is None else channels, self.period)
        return Selection(self.recording.archive(), tuple(spans), layout)

    def _held(self, rows: Table) -> Table:
        """Repeat the values that stand until they change, so that any stretch can be read alone."""
        cells = np.vstack([self._standing[self._on_change], rows[:, self._on_change]])
        said = np.maximum.accumulate((cells != ABSENT) * np.arange(len(cells))[:, None], axis=0)
        rows = rows.copy()
        rows[:, self._on_change] = np.take_along_axis(cells, said, axis=0)[1:]
        self._standing = rows[-1].copy()
        return rows
