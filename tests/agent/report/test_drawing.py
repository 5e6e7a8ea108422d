import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hankelwatch.report.axes import number_axis, score_axis, time_axis
from hankelwatch.report.charts import Line, chart
from hankelwatch.report.envelope import Envelope

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)
NEW_YEAR = 1_704_067_200


def labels(axis):
    return [label for _, label in axis.ticks]


@quick
@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=80), st.integers(1, 80))
def test_an_envelope_keeps_the_extremes_in_place_whatever_the_block_size(values, block):
    values = np.array(values)
    times = np.arange(len(values), dtype=float)
    envelope = Envelope(columns=1, step=1.0, slots=8)
    for start in range(0, len(values), block):
        envelope.add(times[start : start + block], values[start : start + block, None])
    x, y = envelope.curve(0)
    assert len(x) <= 16
    assert (y.min(), y.max()) == (values.min(), values.max())
    assert abs(x[y.argmax()] - values.argmax()) <= len(values) / 8


def test_a_curve_bridges_a_short_hole_and_breaks_at_a_long_one():
    envelope = Envelope(columns=1, step=1.0, slots=100)
    envelope.add(np.array([0.0, 1, 4, 50]), np.array([[1.0], [2], [3], [4]]))
    np.testing.assert_array_equal(envelope.curve(0), [[0, 1, 4, 4, 50], [1, 2, 3, np.nan, 4]])


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (-0.25, 0.25, ["-0.2", "-0.1", "0.0", "0.1", "0.2"]),
        (1e6 - 1e-5, 1e6 + 4e-4, [f"1,000,000.000{digit}" for digit in range(5)]),
        (0, 4e-9, ["0", "1e-09", "2e-09", "3e-09", "4e-09"]),
    ],
)
def test_numbers_get_round_labels_that_differ(low, high, expected):
    assert labels(number_axis(low, high + (high - low) / 1e3, 6)) == expected


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        (0.45, ["00:00:00.000", "00:00:00.200", "00:00:00.400"]),
        (100, ["1 Jan", "00:00:30", "00:01:00", "00:01:30"]),
        (40 * 3600, ["1 Jan", "12:00", "2 Jan", "12:00"]),
        (100 * 86400, ["Feb 2024", "Mar 2024", "Apr 2024"]),
        (1200 * 86400, ["2025", "2026", "2027"]),
    ],
)
def test_times_get_labels_that_suit_the_span(seconds, expected):
    assert labels(time_axis(NEW_YEAR, NEW_YEAR + seconds, 4)) == expected


@pytest.mark.parametrize("peak", [0, 0.5, 2, 40, 1e12, 1e300])
def test_the_alert_level_and_the_peak_can_both_be_read(peak):
    level, top = score_axis(peak, 5).place([1, peak])
    assert 0.25 < level < 0.9
    assert top <= 1


@quick
@given(st.lists(st.floats(), max_size=6), st.sampled_from(["number", "score"]))
def test_any_values_are_drawn_inside_the_chart(values, scale):
    markup = chart("title", [Line("", range(len(values)), values)], x="count", y=scale).markup
    path = re.search(r'class="line first" d="(.*?)"', markup)[1]
    numbers = [float(each) for each in re.split("h0|[ML ]", path) if each]
    assert bool(numbers) == (not np.isnan(values).all())
    assert all(0 <= x <= 960 for x in numbers[::2])
    assert all(0 <= y <= 220 for y in numbers[1::2])


def test_one_huge_score_does_not_flatten_a_modest_alert():
    axis = score_axis(1e12, 5)
    assert labels(axis) == ["0", "1", "10", "100", "1000+"]
    assert np.ptp(axis.place([1, 3])) > 0.1
