"""The page that `scan --report` writes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from hankelwatch.pipeline import Alert, Judged
from hankelwatch.report import page
from hankelwatch.report.charts import Line, Shade, chart
from hankelwatch.report.closeups import MOST_CLOSEUPS, MOST_SUSPECTS, Closeup, Closeups
from hankelwatch.report.envelope import Envelope
from hankelwatch.report.page import Cell, Html, Value
from hankelwatch.units import format_duration, format_time

MOST_LISTED = 1000
"""Alerts in the table. Those with the highest scores are kept, and the chart shades them all."""
_MENTIONED = 0.2
"""A suspect that leads in a smaller share of an alert's rows may do so by chance."""
_SLOTS = 1800
"""Between one and two for each pixel of a wide chart."""


@dataclass(frozen=True)
class _Episode:
    """Both ends of an alert."""

    number: int
    raised: Alert
    cleared: Alert | None
    end: float
    closeup: Closeup | None
    successor: int | None
    """The number of the alert that took this one's place, while the trouble went on."""

    @property
    def anchor(self) -> str | None:
        return f"alert-{self.number}" if self.closeup else None

    @property
    def peak(self) -> float | None:
        return self.closeup.peak if self.closeup else (self.cleared or self.raised).score

    @property
    def suspects(self) -> str:
        names = [suspect.sensor for suspect in self.raised.suspects]
        more = f" and {len(names) - MOST_SUSPECTS} more" if len(names) > MOST_SUSPECTS else ""
        return ", ".join(names[:MOST_SUSPECTS]) + more


class ScanReport:
    """Gathers a scan block by block, in memory that does not grow with the number of rows."""

    def __init__(self, title: str, sensors: Sequence[str], period: float | None) -> None:
        """`period` is None where the recording has no times, and the rows are only numbered."""
        self._title = title
        self._sensors = tuple(sensors)
        self._timed = period is not None
        self._x: Literal["time", "count"] = "time" if self._timed else "count"
        self._overview = Envelope(1, period or 1.0, _SLOTS)
        self._closeups = Closeups(self._sensors, period or 1.0)
        self._rows = self._judged = self._alarmed = 0
        self._first, self._last = np.inf, -np.inf

    def add(self, judged: Judged) -> None:
        """Take the next block."""
        # A row without a verdict may be one whose time is wild, which would squash the chart.
        shown = ~np.isnan(judged.scores)
        times = judged.times[shown]
        self._rows += len(shown)
        self._judged += len(times)
        self._alarmed += int(np.count_nonzero(judged.alarms))
        self._first = float(times.min(initial=self._first))
        self._last = float(times.max(initial=self._last))
        self._overview.add(times, judged.scores[shown, np.newaxis])
        self._closeups.add(judged)

    def write(self, path: Path, alerts: Sequence[Alert], notes: Iterable[str] = ()) -> None:
        """Write the page. `alerts` are all of the scan's events, and `notes` its warnings."""
        closeups = self._closeups.finish()
        cleared = {alert.id: alert for alert in alerts if alert.event == "cleared"}
        raised = [alert for alert in alerts if alert.event == "raised"]
        successors = {alert.supersedes: number for number, alert in enumerate(raised, 1)}
        episodes = [
            _Episode(
                number,
                alert,
                cleared.get(alert.id),
                cleared[alert.id].time if alert.id in cleared else max(self._last, alert.time),
                closeups.get(alert.id),
                successors.get(alert.id),
            )
            for number, alert in enumerate(raised, 1)
        ]
        blocks = [self._facts(episodes), page.notices(notes), *self._overview_blocks(episodes)]
        if episodes:
            blocks += self._table_blocks(episodes)
        for episode in episodes:
            blocks += self._closeup_blocks(episode)
        page.write_page(path, self._title, blocks, self._subtitle())

    def _subtitle(self) -> str:
        if not self._judged:
            return "No row could be judged."
        zone = " Times are in UTC." if self._timed else ""
        return f"Judged from {self._when(self._first)} to {self._when(self._last)}.{zone}"

    def _facts(self, episodes: list[_Episode]) -> Html:
        counts = Counter(episode.raised.kind for episode in episodes)
        attack, blind = counts["attack"], counts["blind"]
        share = 100 * self._alarmed / max(self._rows, 1)
        quiet: page.Tone = "good" if self._judged else "muted"
        return page.facts(
            {
                "Attack alerts": Cell(f"{attack:,}", "bad" if attack else quiet),
                "Rows under attack alert": f"{self._alarmed:,} ({share:.3g}%)",
                "Blind alerts": Cell(f"{blind:,}", "warn" if blind else None),
                "Rows judged": f"{self._judged:,} of {self._rows:,}",
                "Sensors": len(self._sensors),
            }
        )

    def _overview_blocks(self, episodes: list[_Episode]) -> Iterator[Html]:
        if self._judged:
            score = Line("score", *self._overview.curve(0))
            shades = [self._shade(episode, linked=True) for episode in episodes]
            yield chart("Score over time", [score], x=self._x, y="score", shades=shades)
            yield page.paragraph(
                "The score says how far the plant is from behaving as it was learned; the dashed "
                "line is the alert level. An attack alert may also mean a fault, or a way of "
                "operating that the model has never seen."
            )

    def _table_blocks(self, episodes: list[_Episode]) -> Iterator[Html]:
        yield page.heading("Alerts")
        strongest = sorted(episodes, key=lambda each: (not each.closeup, -(each.peak or 0.0)))
        listed = sorted(strongest[:MOST_LISTED], key=lambda each: each.number)
        if len(listed) < len(episodes):
            yield page.paragraph(f"The {MOST_LISTED:,} with the highest scores are listed.")
        if sum(episode.raised.kind == "attack" for episode in episodes) > MOST_CLOSEUPS:
            yield page.paragraph(
                f"The {MOST_CLOSEUPS} with the highest scores link to their charts."
            )
        header = ("Alert", "Kind", "Raised", "Lasted", "Peak score", "Suspects, or silent sensors")
        if all(episode.raised.kind == "attack" for episode in episodes):
            header = (*header[:-1], "Suspects, likeliest first")
        yield page.table(header, map(self._table_row, listed))

    def _table_row(self, episode: _Episode) -> tuple[Value, ...]:
        kind = episode.raised.kind
        return (
            Cell(f"Alert {episode.number}", link=episode.anchor),
            Cell(kind, "bad" if kind == "attack" else "warn"),
            self._when(episode.raised.time),
            self._span(episode.end - episode.raised.time)
            + ("" if episode.cleared else ", not cleared")
            + (f", then alert {episode.successor}" if episode.successor else ""),
            episode.peak,
            episode.suspects,
        )

    def _closeup_blocks(self, episode: _Episode) -> Iterator[Html]:
        if episode.closeup is None:
            return
        raised = episode.raised
        ending = f"cleared at {self._when(episode.end)}" if episode.cleared else "never cleared"
        if episode.successor:
            ending = (
                f"superseded at {self._when(episode.end)} by alert {episode.successor}, "
                "a further attack"
            )
        onset = f", traced back to {self._when(raised.onset)}," * (raised.onset < raised.time)
        yield page.heading(f"Alert {episode.number}: {raised.summary}", episode.anchor)
        shares = sorted(episode.closeup.blame.items(), key=lambda pair: -pair[1])
        leads = ", ".join(f"{name} ({share:.0%})" for name, share in shares if share >= _MENTIONED)
        blame = leads and f" Most blamed while it stood: {leads}."
        yield page.paragraph(f"Raised at {self._when(raised.time)}{onset} and {ending}.{blame}")
        shades = [self._shade(episode, linked=False)]
        charts = [
            chart(
                sensor,
                [Line("observed", *observed), Line("expected", *expected, backdrop=True)],
                x=self._x,
                shades=shades,
                narrow=True,
            )
            for sensor, (observed, expected) in episode.closeup.suspects.items()
        ]
        score = Line("", *episode.closeup.score)
        charts.insert(1, chart("Score", [score], x=self._x, y="score", shades=shades, narrow=True))
        yield page.pairs(charts)

    def _shade(self, episode: _Episode, linked: bool) -> Shade:
        raised = episode.raised
        if not linked:
            return Shade(raised.time, episode.end, "")
        return Shade(
            raised.time,
            episode.end,
            f"{raised.kind} alert",
            "bad" if raised.kind == "attack" else "warn",
            hint=f"Alert {episode.number}, {self._when(raised.time)}: {episode.suspects}",
            link=episode.anchor and f"#{episode.anchor}",
        )

    def _when(self, time: float) -> str:
        if self._timed:
            return format_time(time).replace("T", " ").removesuffix("Z")
        return f"row {time:,.0f}"

    def _span(self, length: float) -> str:
        if self._timed:
            return format_duration(length)
        return "1 row" if length == 1 else f"{length:,.0f} rows"
