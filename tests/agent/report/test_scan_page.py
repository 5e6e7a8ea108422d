import re
import tracemalloc
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from hankelwatch.errors import InputError
from hankelwatch.pipeline import Alert, Judged
from hankelwatch.report import ScanReport, closeups, scan_page
from hankelwatch_detector import Suspect

HOSTILE = '</title></svg><script>alert("x")</script><img src=x>'
SENSORS = ("level", HOSTILE)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.markup = path.read_text(encoding="utf-8")
        self.feed(self.markup)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "|"

    def values(self, attribute):
        return [each[attribute] for _, each in self.elements if attribute in each]

    def curves(self, colour):
        paths = re.findall(rf'class="line {colour}.*?" d="(.*?)"', self.markup)
        return [np.array(re.findall(r"\d+\.\d", path), float).reshape(-1, 2) for path in paths]


def blocks(rows, spikes, size=1000, sensor="level", later=None):
    """A scan in which each spike, given as row: score, is an alert that lasts ten rows."""
    for start in range(0, rows, size):
        times = np.arange(start, min(start + size, rows), dtype=float)
        scores, alarms = np.full(len(times), 0.1), np.zeros(len(times), bool)
        suspects, alerts = [(later or sensor,)] * len(times), []
        for row, score in spikes.items():
            if start - 10 <= row < start + size:
                named = (Suspect(sensor, 1, 0, 1),)
                alert = Alert(str(row), "m", "attack", "raised", row, row, score, named, sensor)
                cleared = replace(alert, event="cleared", time=row + 10)
                alerts += [each for each in (alert, cleared) if each.time in times]
                scores[times == row] = score
                alarms |= (row <= times) & (times < row + 10)
        observed = np.column_stack([scores, scores])
        yield Judged(times, scores, alarms, suspects, observed, np.full_like(observed, 0.1), alerts)


@pytest.fixture
def render(tmp_path):
    def run(judged, period=None, notes=()):
        report, alerts = ScanReport(HOSTILE, SENSORS, period), []
        for block in judged:
            report.add(block)
            alerts += block.alerts
        report.write(tmp_path / "report.html", alerts, notes)
        return Page(tmp_path / "report.html")

    return run


def test_one_row_in_a_million_shows_in_a_small_page_made_in_little_memory(render):
    tracemalloc.start()
    page = render(blocks(1_000_000, {750_000: 50.0}, size=5000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    overview = page.curves("first")[0]
    left, right = overview[[0, -1], 0]
    across, down = overview[overview[:, 1].argmin()]
    assert (across - left) / (right - left) == pytest.approx(0.75, abs=0.002)
    assert down < 15
    assert min(float(each["width"]) for tag, each in page.elements if tag == "rect") >= 2
    assert len(page.markup) < 100_000
    assert peak < 4_000_000


def test_an_alert_gets_its_suspects_observed_and_expected_curves(render):
    page = render(blocks(400, {200: 3.0}), period=60)
    assert "Raised at 1970-01-01 00:03:20 and cleared at 1970-01-01 00:03:30." in page.text
    observed, expected = page.curves("first")[1], page.curves("second")[0]
    assert np.ptp(observed[:, 1]) > 100
    assert np.ptp(expected[:, 1]) == 0


def test_the_page_does_not_depend_on_where_the_blocks_end(render):
    spikes = {100: 3.0, 115: 2.0, 395: 9.0}
    whole = render(blocks(400, spikes))
    assert render(blocks(400, spikes, size=7)).markup == whole.markup
    assert "Raised at row 395 and never cleared." in whole.text


def test_a_suspect_that_takes_the_blame_later_is_drawn_too(render):
    page = render(blocks(400, {200: 3.0}, sensor=HOSTILE, later="level"))
    assert page.values("aria-label")[1:] == [HOSTILE, "Score", "level"]
    assert "Most blamed while it stood: level (100%)." in page.text


def test_a_superseded_alert_is_not_called_cleared(render):
    [block] = blocks(400, {200: 3.0, 210: 9.0})
    first, ended, second, last = block.alerts
    handover = [replace(ended, superseded_by=second.id), replace(second, supersedes=first.id)]
    page = render([replace(block, alerts=[first, *handover, last])])
    assert "Raised at row 200 and superseded at row 210 by alert 2, a further attack." in page.text
    assert "|10 rows, then alert 2|3|" in page.text
    assert "Raised at row 210 and cleared at row 220." in page.text
    assert page.values("id") == ["alert-1", "alert-2"]


def test_of_too_many_alerts_the_strongest_are_drawn_and_all_are_shaded(render, monkeypatch):
    monkeypatch.setattr(closeups, "MOST_CLOSEUPS", 2)
    monkeypatch.setattr(scan_page, "MOST_CLOSEUPS", 2)
    monkeypatch.setattr(scan_page, "MOST_LISTED", 3)
    page = render(blocks(600, {100: 2.0, 200: 9.0, 300: 3.0, 400: 1.5, 500: 5.0}))
    assert page.values("id") == ["alert-2", "alert-5"]
    assert re.findall(r"\|Alert (\d)\|", page.text) == ["2", "3", "5"]
    assert len(re.findall(r"<title>Alert \d", page.markup)) == 5
    assert "The 2 with the highest scores" in page.text


def test_names_stay_text_and_the_page_needs_nothing_else(render):
    page = render(blocks(400, {200: 3.0}, sensor=HOSTILE), notes=[HOSTILE + "\x1b\udc80"])
    assert not {"script", "img", "link", "iframe"} & {tag for tag, _ in page.elements}
    assert set(page.values("href")) == {f"#{anchor}" for anchor in page.values("id")}
    assert not re.search(r"url\(|@import|https?:", page.markup)
    assert f"Alert 1: {HOSTILE}" in page.text
    assert rf"{HOSTILE}\x1b\udc80" in page.text


def test_a_scan_without_a_verdict_says_so(render):
    unjudged = [replace(each, scores=each.scores * np.nan) for each in blocks(3, {})]
    assert "No row could be judged." in render(unjudged).text


def test_an_unwritable_page_is_named(tmp_path):
    with pytest.raises(InputError, match="cannot write the report"):
        ScanReport("title", SENSORS, None).write(tmp_path / "absent" / "report.html", [])
