"""Several series never become one sensor without a word, and one series is never cut up."""

import numpy as np
import pytest

from hankelwatch.tables import match_sensors, open_table, series_columns

T = 1_773_655_200


def devices(header, line, names=("a", "b"), count=60, stagger=0, jitter=0, by_device=False):
    """Device k reads 10 k and a little, every 10 s."""
    chance = np.random.default_rng(0)
    rows = [(n, k) for n in range(count) for k in range(len(names))]
    lines = [
        line.format(
            t=T + 10 * n + stagger * k + int(chance.integers(jitter + 1)),
            d=names[k],
            v=10 * k + n % 7 / 8,
            n=n,
        )
        for n, k in (sorted(rows, key=lambda row: row[1]) if by_device else rows)
    ]
    return "\n".join([header, *lines]) + "\n"


def apart(got):
    """Whether each column has one device's readings."""
    return bool((np.nanmax(got.values, axis=0) - np.nanmin(got.values, axis=0) < 1).all())


@pytest.mark.parametrize("by_device", [False, True])
@pytest.mark.parametrize(
    ("heading", "names", "timing"),
    [
        ("device", ("a", "b"), {"stagger": 3, "jitter": 6}),
        ("id", ("39", "107"), {"stagger": 3, "jitter": 2}),
        ("pump", ("1", "2"), {}),
        ("pump", ("1A", "2A"), {}),
        ("where", ("north", "south"), {}),
        ("where", ("north", "south"), {"stagger": 3}),
        ("dev_eui", ("70B3D57ED0000001", "70B3D57ED000000A"), {"stagger": 1}),
    ],
)
def test_devices_are_told_apart_wherever_their_rows_are(read, heading, names, timing, by_device):
    shape = {"count": 1100 if by_device else 60, "by_device": by_device, **timing}
    got = read(devices(f"time,{heading},x,y", "{t},{d},{v},{v}", names, **shape))
    assert got.columns == tuple(f"{name}.{field}" for name in names for field in "xy")
    assert apart(got)
    assert got.warnings == ""


@pytest.mark.parametrize("names", [("a", "b"), ("1", "2")])
def test_a_second_tag_column_is_found_far_down(read, names):
    header, line = "time,table,_value,_field,_measurement,rig", "{t},{d},{v},temp,plant,{d}"
    got = read(devices(header, line, names, 1100, by_device=True))
    assert (got.columns, apart(got)) == (names, True)


def test_tag_columns_of_any_name_are_used_though_no_times_agree(read):
    chance = np.random.default_rng(0)
    rows = [
        f"{T + time:.3f},s{k // 4},k{k // 2 % 2},q{k % 2},{10 * k}"
        for k in range(8)
        for time in np.cumsum(chance.exponential(10, 150))
    ]
    got = read("\n".join(["time,plant,skid,quantity,reading", *rows]))
    assert (len(got.columns), apart(got)) == (8, True)


def test_a_later_table_of_influxdb_may_have_more_tags(read):
    first = devices(",table,_time,_value,_field", ",0,{t},{v},rh", ["a"], 1100)
    later = devices(",table,_time,_value,rig,_field", ",1,{t},{v},{d},temp", stagger=1)
    got = read(f"{first}\n#group,false\n{later}")
    assert (got.columns, apart(got)) == (("rh", "temp.a", "temp.b"), True)


def test_scan_splits_the_series_as_fit_was_told_to(tmp_path):
    text = devices("time,kiln,x,y", "{t},{d},{v},{v}", ("4", "9"))
    assert matched(tmp_path, text, ["4.x", "9.y"]).columns == ("4.x", "4.y", "9.x", "9.y")
    assert matched(tmp_path, text, ["4.z"]).columns == ("kiln", "x", "y")


def test_a_device_that_joins_late_in_a_long_file_is_found(read, monkeypatch):
    monkeypatch.setattr(series_columns, "_SAMPLE_ROWS", 50)
    late = devices("", "{t},{d},{v}", count=400).splitlines()[-79::2]
    got = read(
        devices("time,host,x", "{t},{d},{v}", ["a"], 400) + "\n".join(late).replace(",a,", ",b,")
    )
    assert got.columns == ("a", "b")


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("mode", lambda n: ["auto", "hand"][n // 20 % 2]),
        ("pump", lambda n: n // 3 % 2),
        ("wind_direction", lambda n: "NESW"[n * n // 7 % 4]),
        ("remark", lambda n: "checked" if n % 10 == 0 else ""),
        ("product", lambda n: f"p{n}"),
    ],
)
def test_a_column_that_only_describes_the_rows_splits_nothing(read, heading, cell):
    rows = [f"{T + n},{cell(n)},{n % 7}" for n in range(200)]
    got = read("\n".join([f"time,{heading},x", *rows]))
    assert got.columns == (heading, "x")
    assert "--series-by" not in got.warnings
    rows = [f"{row},{tag}" for row in rows for tag in "ab"]
    assert read("\n".join([f"time,{heading},value,tag", *rows])).columns == ("a", "b")


@pytest.mark.parametrize("timing", [{}, {"stagger": 3}, {"by_device": True}])
def test_signs_of_merged_series_name_the_option_that_parts_them(read, timing):
    text = devices("time,kiln,x", "{t},{d},{v}", ("4", "9"), **timing)
    assert "--series-by" in read(text).warnings
    got = read(text, series_by=("kiln",))
    assert (got.columns, apart(got), got.warnings) == (("4", "9"), True, "")


def test_an_id_that_cycles_is_named(read):
    got = read(devices("time,kiln,x", "{t},{d},{v}", ("4", "9"), stagger=3))
    assert "pass --series-by kiln" in got.warnings


def test_one_tag_with_two_readings_at_a_time_is_named(read):
    text = devices("time,tag,value", "{t},{d},{v}", "abcdefgh")
    got = read(text + "\n".join(f"{T + 100 * n},c,99" for n in range(3)))
    assert "two different readings: 3, in c; if a column" in got.warnings


def test_devices_that_follow_one_another_are_named(read):
    got = read(devices("time,device,x", "{t},{d},{v}", stagger=1000, by_device=True))
    assert "pass --series-by device" in got.warnings


def test_none_keeps_the_rows_together(read):
    text = devices("time,device,x", "{t},{d},{v}", stagger=3)
    assert read(text, series_by=("none",)).columns == ("device", "x")


@pytest.mark.parametrize("stagger", [0, 1, 3])
def test_the_interval_is_each_tags_own(tmp_path, stagger):
    (path := tmp_path / "a.csv").write_text(
        devices("time,tag,value", "{t},{d},{v}", "abc", stagger=stagger)
    )
    with open_table(path) as table:
        assert table.interval == 10


def matched(tmp_path, text, sensors):
    (path := tmp_path / "a.csv").write_text(text)
    with open_table(path) as table:
        match = match_sensors(table, sensors)
        assert next(table.blocks()).values.shape[1] == len(match.columns)
        return match


def test_an_export_of_one_device_has_the_sensors_of_a_model_of_two(tmp_path):
    text = devices("time,device,x,y", "{t},{d},{v},{v}", ["b"])
    assert {"b.x", "b.y"} <= {*matched(tmp_path, text, ["a.x", "a.y", "b.x", "b.y"]).columns}
    text = devices("time,_field,device,_value", "{t},{d},ahu2,{v}", ["temp", "rh"])
    sensors = ["temp.ahu1", "rh.ahu1", "temp.ahu2", "rh.ahu2"]
    assert matched(tmp_path, text, sensors).columns == ("temp.ahu2", "rh.ahu2")


def test_a_model_that_names_a_bookkeeping_column_gets_it(tmp_path):
    text = devices("time,RECORD,RSSI,x", "{t},{n},-{n},{v}", ["a"])
    assert matched(tmp_path, text, ["x"]).columns == ("x",)
    assert matched(tmp_path, text, ["RECORD", "rssi", "x"]).columns == ("RECORD", "rssi", "x")


def test_a_model_of_merged_series_still_finds_them_and_is_told(tmp_path):
    match = matched(
        tmp_path, devices("time,id,x,y", "{t},{d},{v},{v}", "12", stagger=3), ["id", "x", "y"]
    )
    assert match.columns == ("id", "x", "y")
    assert "several series for x, y, and they are read as one" in match.warnings[0]
