import pytest

from hankelwatch.errors import InputError
from hankelwatch.units import format_duration, format_time, parse_budget, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("500ms", 0.5), ("30m", 1800), ("1h30m", 5400), (" 2 days ", 172800), ("0.5s", 0.5)],
)
def test_durations_are_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "30", "-1s", "0s", "1 fortnight", "1s!", "1e3s", "1s" * 99])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(InputError, match="duration"):
        parse_duration(text)


@pytest.mark.parametrize(
    "text", ["20ms", "1s", "90s", "1m", "3m20s", "30m", "1h", "2h5m", "36h", "400d"]
)
def test_durations_are_written_as_they_are_read(text):
    assert format_duration(parse_duration(text)) == text


def test_times_show_milliseconds_only_where_there_are_some():
    assert format_time(86400) == "1970-01-02T00:00:00Z"
    assert format_time(86400.25) == "1970-01-02T00:00:00.250Z"


@pytest.mark.parametrize(
    ("text", "period", "rate"),
    [("1/day", 60, 1 / 1440), ("3 per week", 3600, 3 / 168), ("1/100000", None, 1e-5)],
)
def test_a_budget_becomes_a_rate_per_sample(text, period, rate):
    assert parse_budget(text).per_sample(period) == pytest.approx(rate)


@pytest.mark.parametrize("text", ["0/day", "often", "1/", "1/0", "1/eon"])
def test_what_is_no_budget_is_refused(text):
    with pytest.raises(InputError, match="false alerts"):
        parse_budget(text)


def test_a_budget_in_time_needs_a_period():
    with pytest.raises(InputError, match="count in samples"):
        parse_budget("1/day").per_sample(None)
