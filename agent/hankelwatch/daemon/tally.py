"""What is counted and remembered about one monitor, for the metrics."""

from collections import deque

from hankelwatch.pipeline import DROP_REASONS

PEAK_SECONDS = 60.0
"""Longer than the usual scrape intervals, so that no spike falls between two scrapes."""
RECENT_SECONDS = 120.0
"""A scrape interval and a rule's interval of a minute each."""
MAX_RECENT = 5
"""Suspects of recent attacks that have a series at once."""


class Tally:
    """One thread writes. Any may read the attributes, whose keys are fixed or replaced whole."""

    def __init__(self) -> None:
        self.alerts = {"attack": 0, "blind": 0}
        self.drops = dict.fromkeys(DROP_REASONS, 0)
        self.errors = 0
        self.samples = 0
        self.last_reading: float | None = None
        self.peak: float | None = None
        self.recent_attacks: dict[str, float] = {}
        """Each recent attack's first suspect, with the time until which it counts as recent."""
        self._peaks: deque[tuple[float, float]] = deque()

    def note_attack(self, suspect: str, now: float) -> None:
        others = [item for item in self.recent_attacks.items() if item[0] != suspect]
        self.recent_attacks = dict([*others[1 - MAX_RECENT :], (suspect, now + RECENT_SECONDS)])

    def note_peak(self, score: float | None, now: float) -> None:
        """Take the highest score since the last call, and forget what is no longer recent."""
        peaks = self._peaks
        if score is not None:
            while peaks and peaks[-1][1] <= score:
                peaks.pop()
            peaks.append((now, score))
        while peaks and peaks[0][0] < now - PEAK_SECONDS:
            peaks.popleft()
        self.peak = peaks[0][1] if peaks else None
        if self.recent_attacks:
            self.recent_attacks = {k: end for k, end in self.recent_attacks.items() if end > now}
