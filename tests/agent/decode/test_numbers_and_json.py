import json

import pytest

from hankelwatch.readings import Frame
from tests.agent.decode.probe import MISSING, Probe, T

BARE = [
    (b"21.0", 21, None),
    (b" -3e2\r\n", -300, None),
    (b'"4.5"', 4.5, None),
    (b"\xef\xbb\xbf7\0", 7, None),
    (b"ON", 1, None),
    (b"false", 0, None),
    (b"nan", MISSING, "missing_value"),
    (b"-inf", MISSING, "missing_value"),
    (b"1e999", MISSING, "missing_value"),
    (b"1e300", MISSING, "missing_value"),
    (b"9" * 400, MISSING, "missing_value"),
    (b"9" * 5000, None, "not_a_number"),
    (b"", None, "empty"),
    (b"1_0", None, "not_a_number"),
    ("٣".encode(), None, "not_a_number"),
    (b"\xff\xfe1", None, "not_a_number"),
    (b"online", None, "not_a_number"),
]


@pytest.mark.parametrize(("payload", "value", "reason"), BARE, ids=lambda x: repr(x)[:20])
def test_a_bare_payload_reads_the_same_first_or_after_a_number(payload, value, reason):
    fresh, used = Probe(), Probe()
    used.read("1")
    for probe in (fresh, used):
        assert probe.read(payload) == ([] if value is None else [(None, {"": value})])
        assert probe.reasons == ([reason] if reason else [])


@pytest.mark.parametrize("payload", ["5", '{"ts": 1777883400, "level": 5}'])
def test_repeated_messages_give_whole_frames_that_share_their_fields(payload):
    probe = Probe()
    first, second, third = (probe.frames(payload)[0] for _ in range(3))
    assert second == Frame(first.fields, second.values, first.time)
    assert list(second.values) == [5]
    assert second.fields is third.fields


@pytest.mark.parametrize("payload", ["5", '{"level": 5}'])
def test_a_retained_message_is_never_fresh(payload):
    probe = Probe()
    for _ in range(2):
        assert probe.read(payload, retained=True) == []
        assert probe.reasons == ["retained"]
        assert probe.read(payload)


@pytest.mark.parametrize("topic", ["a/uptime", "a/sensor/wifi_signal/state", "a/seq", "a/sent_at"])
def test_housekeeping_on_a_topic_of_its_own_is_no_sensor(topic):
    probe = Probe()
    assert [probe.read(str(T), topic) for _ in range(2)] == [[], []]
    assert probe.reasons == []


@pytest.mark.parametrize("topic", ["a/T", "a/cycle/time", "a/FAN_ID"])
def test_a_measurement_on_a_topic_named_like_housekeeping_is_read(topic):
    assert Probe().read("-4.5", topic) == [(None, {"": -4.5})]


def test_unusable_fields_are_counted_and_their_siblings_read():
    probe = Probe()
    payload = (
        '{"a": [1, 2], "b": null, "c": {}, "d": "err", "e": NaN, "f": 1e999, "g": "2", "h": 3}'
    )
    assert probe.read(payload) == [
        (None, {"b": MISSING, "e": MISSING, "f": MISSING, "g": 2, "h": 3})
    ]
    assert probe.reasons == ["missing_value"] * 3 + ["not_a_number"] * 3


def test_housekeeping_is_passed_over_in_silence():
    probe = Probe()
    noise = {"seq": 4, "msgId": "77", "device_id": 9, "Id": "0012", "rssi": -61.5, "unit": "bar"}
    noise |= {"device": "p1", "boot_time": T - 5, "updatedAt": "2026-05-01T00:00:00Z"}
    assert probe.read({"timestamp": T, "level": 3, **noise}) == [(0, {"level": 3})]
    assert probe.reasons == []


def test_columns_named_like_housekeeping_stay_sensors():
    names = "T t TS Q q V v PID humid FAN_ID Id cycle_time run_ms quality name unit count"
    columns = dict.fromkeys([*names.split(), "relay/0", "%Cpu", "a-b", "a_b", "Füllstand"], 2.0)
    assert Probe().read({"timestamp": T, **columns}) == [(0, columns)]


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ({"value": 3, "ts": T, "unit": "m"}, {"": 3}),
        ({"v": 3, "t": T * 1000, "q": 192}, {"": 3}),
        ({"value": 3, "ts": T, "quality": 0, "site": "north"}, {"": MISSING}),
        ({"value": 3, "ts": T, "quality": "Uncertain"}, {"": MISSING}),
        ({"Value": 3, "ts": T, "StatusCode": 0}, {"": 3}),
        ({"Value": 3, "ts": T, "StatusCode": 0x80000000}, {"": MISSING}),
        ({"name": "level", "value": 3, "ts": T}, {"level": 3}),
        ({"id": "message-9", "value": 3, "ts": T}, {"": 3}),
        ({"value": 3, "battery": 80, "ts": T}, {"value": 3, "battery": 80}),
        ({"a": 1, "b": {"c": 2}, "quality": "BAD", "ts": T}, {"a": MISSING, "b.c": MISSING}),
        ({"a": 0, "quality": 0, "ts": T}, {"a": MISSING}),
        ({"a": 0, "quality": 192, "ts": T}, {"a": 0}),
        ({"value": 3, "unit": None, "error": None, "ts": T}, {"": 3}),
        ({"cycle": {"time": 12.5}, "time": T}, {"cycle.time": 12.5}),
        ({"drum": {"time": T, "level": 2}}, {"drum.level": 2}),
        ({"a": {"value": 1, "name": "Tank A"}, "ts": T}, {"a": 1}),
        ({"ts": T, "phase": [{"amps": 1}, {"amps": 2}]}, {"phase.0.amps": 1, "phase.1.amps": 2}),
        ({"ts": T, "data": [{"tag": "a", "val": 1}, {"tag": "b", "val": 2}]}, {"a": 1, "b": 2}),
        (
            [{"device": "a", "ts": T, "x": 1}, {"device": "b", "ts": T, "x": 2}],
            {"a.x": 1, "b.x": 2},
        ),
    ],
)
def test_values_are_named_by_what_the_payload_offers(document, expected):
    assert Probe().read(document) == [(0, expected)]


def test_a_batch_comes_out_oldest_first():
    batch = [{"id": f"m{step}", "ts": T + step, "level": step} for step in (2, 0, 1)]
    for document in (batch, {"readings": batch}):
        assert Probe().read(document) == [(step, {"level": step}) for step in range(3)]


def test_an_unreadable_time_is_counted_and_arrival_used():
    probe = Probe()
    probe.read({"time": T, "level": 1})
    assert probe.read({"time": "teatime", "level": 3}) == [(None, {"level": 3})]
    assert probe.reasons == ["bad_time"]


def test_each_topic_keeps_its_own_place_in_the_repeated_hour():
    probe = Probe(timezone="Europe/Berlin")
    change = 1792890000  # 2026-10-25T01:00:00Z, when 03:00 becomes 02:00

    def instant(topic, clock, arrival):
        return (
            probe.frames({"Time": f"2026-10-25T{clock}", "x": 1}, topic, arrival)[0].time - change
        )

    late = change + 1800
    assert instant("backlog", "01:59:00", late) == -3660
    assert instant("live", "02:30:00", late) == 1800
    assert [instant("backlog", clock, late) for clock in ("02:30", "02:59", "02:00")] == [
        -1800,
        -60,
        0,
    ]


def test_text_that_is_not_utf8_spoils_no_numbers():
    assert Probe().read(b'{"unit": "\xb0C", "air": 19}\0') == [(None, {"air": 19})]


def test_a_name_that_cannot_be_written_as_utf8_is_refused():
    probe = Probe()
    assert probe.read(json.dumps({"\ud800": 1, "b": 2})) == [(None, {"b": 2})]
    assert probe.reasons == ["bad_name"]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [('{"a": 1', "malformed"), ('{"seq": 1}', "no_readings"), ("[1, 2]", "not_a_number")],
)
def test_a_message_without_readings_says_why(payload, reason):
    probe = Probe()
    assert (probe.read(payload), probe.reasons) == ([], [reason])
