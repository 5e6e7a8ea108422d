import math

import numpy as np
import pytest

from hankelwatch.errors import InputError
from hankelwatch.tables import body

NAN = math.nan


def lines(header, *rows):
    return "\n".join([header, *(f"2026-01-01 00:00:{row}" for row in rows)])


@pytest.mark.parametrize(
    ("good", "bad"),
    [("Good", "Bad"), ("Good", "Uncertain"), ("192", "0"), ("0", "2147483648"), ("true", "false")],
)
def test_bad_quality_is_missing_and_never_zero(read, good, bad):
    rows = [f"00,a,1,{good}", f"00,b,2,{good}", f"01,a,0,{bad}", f"01,b,4,{good}"]
    got = read(lines("time,tag,value,quality", *rows))
    np.testing.assert_array_equal(got.values, [[1, 2], [NAN, 4]])
    assert got.bad.tolist() == [[False, False], [True, False]]


def test_zero_is_bad_if_the_file_has_opc_codes_anywhere(read):
    rows = [f"{n // 100:02}.{n % 100:02},dead,0,0" for n in range(1500)] + ["00,live,5,192"]
    got = read(lines("time,tag,value,quality", *rows))
    assert got.bad[:, 0].all()
    assert got.values[0, 1] == 5


def test_sensors_keep_their_own_times(read):
    got = read(lines("time,tag,value", "00,a,1", "02,a,2", "01,b,3", "02,b,4"))
    np.testing.assert_array_equal(got.values, [[1, NAN], [NAN, 3], [2, 4]])
    assert got.origins == [0, 2, 1, 2]
    assert not got.bad.any()


def test_a_sensor_that_repeats_within_a_timestamp_loses_no_reading(read):
    rows = [f"0{n // 2},{tag},{n}" for tag in "ab" for n in range(8)]
    got = read(lines("time,tag,value", *rows))
    assert got.values.tolist() == [[n, n] for n in range(8)]
    assert np.diff(got.times).tolist() == [0.5] * 7


def test_devices_with_several_fields_give_a_sensor_for_each(read):
    got = read(lines("time,device,speed,load", "00,p1,1,2", "00,p2,3,4", "01,p1,5,6", "01,p2,7,8"))
    assert got.columns == ("p1.speed", "p1.load", "p2.speed", "p2.load")
    assert got.values.tolist() == [[1, 2, 3, 4], [5, 6, 7, 8]]


def test_a_tag_may_need_two_columns(read):
    rows = [f"0{n},{tag},{unit},1" for n in range(3) for unit in ("u1", "u2") for tag in "ab"]
    assert read(lines("time,tag,site,value", *rows)).columns == ("a.u1", "b.u1", "a.u2", "b.u2")


def test_tags_may_be_numbers(read):
    got = read(lines("t_stamp,tagid,floatvalue", "00,7,1.5", "00,8,2.5", "01,7,3.5", "01,8,4.5"))
    assert (got.columns, got.values.tolist()) == (("7", "8"), [[1.5, 2.5], [3.5, 4.5]])


def test_a_wide_table_with_a_column_of_words_stays_wide(read):
    got = read(lines("time,mode,level", "00,auto,1", "01,hand,2", "02,auto,3", "03,auto,4"))
    assert got.values[:, 1].tolist() == [1, 2, 3, 4]


def test_options_name_the_tag_and_the_value(read):
    text = lines("time,x,y,z", "00,7,1,10", "01,8,2,20")
    got = read(text, tag_column="x", value_column="z")
    assert got.columns == ("7", "8")
    np.testing.assert_array_equal(got.values, [[10, NAN], [NAN, 20]])


def test_the_long_form_needs_times(read):
    with pytest.raises(InputError, match="long form needs a time column"):
        read("tag,value\na,1\nb,2\na,3\n")


def test_the_number_of_tags_is_limited(read, monkeypatch):
    monkeypatch.setattr(body, "MAX_COLUMNS", 3)
    with pytest.raises(InputError, match="line 5: a table may have 3 sensors"):
        read(lines("time,tag,value", *(f"00,t{n},1" for n in range(5))))
