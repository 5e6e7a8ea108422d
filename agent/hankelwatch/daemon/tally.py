"""What is counted and remembered about one monitor, for the metrics and the console.

One thread writes. Any may read, since what is not a number is replaced whole.
"""

import math
from array import array

from hankelwatch.pipeline import DROP_REASONS
from hankelwatch.store.payloads import Payload, first_suspect
from hankelwatch.store.recent_attacks import RECENT_SECONDS

PEAK_SECONDS = 60.0
"""The least time that a peak lasts, so that each of several scrapers sees it."""
MAX_PEAKS = 16
"""Falling peaks that are told apart. Beyond it an older, higher one stands for a later one."""
MAX_RECENT = 5
"""Suspects of recent attacks that have a series at once."""
TREND_POINTS, TREND_SECONDS = 240, 2.5
"""The console's chart of the score: at least ten minutes, in 4 kB."""


class Tally:
    def __init__(self) -> None:
        self.alerts = {"attack": 0, "blind": 0}
        self.drops = dict.fromkeys(DROP_REASONS, 0)
        self.errors = 0
        self.samples = 0
        self.last_reading: float | None = None
        self.recent_attacks: dict[str, float] = {}
        """Each recent attack's first suspect, with the time until which it counts as recent."""
        self._peaks: tuple[tuple[float, float], ...] = ()
        self._trend = array("d")
        self._point_ends = -math.inf

    def note_alert(self, alert: Payload, now: float) -> None:
        if alert["event"] == "raised":
            self.alerts[alert["kind"]] += 1
            if alert["kind"] == "attack":
                self.note_attack(first_suspect(alert), now)

    def note_attack(self, suspect: str, now: float) -> None:
        others = [item for item in self.recent_attacks.items() if item[0] != suspect]
        self.recent_attacks = dict([*others[1 - MAX_RECENT :], (suspect, now + RECENT_SECONDS)])

    def note_peak(self, score: float | None, data_time: float | None, now: float) -> None:
        """Take the highest score since the last call, and forget what is no longer recent."""
        if self.recent_attacks:
            self.recent_attacks = {k: end for k, end in self.recent_attacks.items() if end > now}
        if score is None:
            return
        peaks = [*(peak for peak in self._peaks if peak[1] > score), (now, score)]
        if len(peaks) > MAX_PEAKS:
            ages = [now + PEAK_SECONDS - when for when, _ in peaks]
            at = min(range(1, MAX_PEAKS), key=lambda at: ages[at - 1] / ages[at + 1])
            peaks[at : at + 2] = [(peaks[at + 1][0], peaks[at][1])]
        self._peaks = tuple(peaks)
        if data_time is None:
            return
        if now < self._point_ends:
            self._trend[-2:] = array("d", (data_time, max(score, self._trend[-1])))
        else:
            self._point_ends = now + TREND_SECONDS
            self._trend = self._trend[2 - 2 * TREND_POINTS :] + array("d", (data_time, score))

    def peak(self, since: float) -> float | None:
        """Return the highest score that was noted since then, on the monotonic clock."""
        return next((score for when, score in self._peaks if when >= since), None)

    def trend(self) -> list[tuple[float, float]]:
        numbers = self._trend.tolist()
        return list(zip(numbers[::2], numbers[1::2], strict=True))
