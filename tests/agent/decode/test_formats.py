"""What each format does beyond its example in the manual."""

import pytest

from hankelwatch.decode import DecodeSettings
from hankelwatch.errors import InputError
from tests.agent.decode.probe import MISSING, Probe, T, readings

MS = T * 1000
ISO = "2026-05-04T08:30:0"


def series(frames):
    return {frame.device: readings(frame) for frame in frames}


def test_tasmota_time_is_local_and_its_health_is_no_sensor():
    state = {"Time": "2026-05-04T10:30:00", "UptimeSec": 9, "LoadAvg": 19, "POWER": "ON"}
    state |= {"Wifi": {"Channel": 6}, "ENERGY": {"TotalStartTime": "2021-01-01T00:00:00"}}
    assert Probe(timezone="Europe/Berlin").read(state) == [(0, {"POWER": 1})]


def test_zigbee2mqtt_facts_about_the_device_are_no_sensors():
    state = {"co2": 640, "linkquality": 3, "update": {"installed_version": 7}, "elapsed": 900}
    assert Probe().read(state) == [(None, {"co2": 640})]


def test_shelly_events_are_not_readings():
    probe = Probe()
    assert probe.read({"src": "s", "method": "NotifyEvent", "params": {"ts": T, "x:0": 1}}) == []
    assert probe.reasons == ["no_readings"]


def test_series_on_one_topic_are_told_apart_by_tags_in_any_order_and_either_format():
    metrics = [
        {
            "name": "oven",
            "tags": {"zone": zone, "line": "a"},
            "fields": {"air": air},
            "timestamp": T,
        }
        for zone, air in (("1", 180), ("2", 205))
    ]
    lines = f"oven,zone=1,line=a air=180 {T}\r\n# a comment\n\noven,line=a,zone=2 air=205i {T}\n"
    expected = {"oven,line=a,zone=1": {"air": 180}, "oven,line=a,zone=2": {"air": 205}}
    for payload in ({"metrics": metrics}, metrics, lines):
        assert series(Probe().frames(payload)) == expected


def test_a_quality_tag_marks_the_values_and_starts_no_new_series():
    frames = Probe().frames("air,quality=Bad,zone=1 value=0")
    assert series(frames) == {"air,zone=1": {"air": MISSING}}


def test_line_protocol_escapes_and_types():
    probe = Probe()
    line = r'hot\ oven,at=east\,2\=b note="x=1, \"y\" 2",air\ in=-1.5e1,n=7u,m=-2i,on=TRUE,off=f'
    expected = {"air in": -15, "n": 7, "m": -2, "on": 1, "off": 0}
    assert series(probe.frames(line)) == {"hot oven,at=east,2=b": expected}
    assert probe.reasons == ["not_a_number"]


def test_one_bad_line_spoils_no_other():
    probe = Probe()
    assert probe.read(f"oven air=\noven air=2 {T}000000000") == [(0, {"air": 2})]
    assert probe.reasons == ["malformed"]


def test_kepware_tags_are_chosen_by_id_and_may_repeat():
    tags = [("b", "2.5", 500), ("a", 1, 0), ("a", True, 500), ("b", None, 0)]
    values = [{"id": name, "v": value, "q": True, "t": MS + at} for name, value, at in tags]
    assert Probe().read({"timestamp": MS + 900, "values": values}) == [
        (0, {"a": 1, "b": MISSING}),
        (0.5, {"a": 1, "b": 2.5}),
    ]


def test_a_field_that_comes_twice_with_one_time_is_counted():
    probe = Probe()
    assert probe.read([{"ts": T, "a": 1}, {"ts": T, "a": 2}]) == [(0, {"a": 2})]
    assert probe.reasons == ["repeated_field"]


def test_opc_ua_field_encodings():
    payload = {
        "raw": 1,
        "reversible": {"Value": {"Type": 11, "Body": 2}},
        "variant": {"Type": 9, "Body": "3"},
        "early": {"Value": 4, "SourceTimestamp": f"{ISO}0.5000000Z"},
        "good": {"Value": 5, "StatusCode": {"Symbol": "GoodClamped", "Code": 0x300000}},
        "bad": {"Value": 0, "StatusCode": {"Symbol": "BadTimeout"}},
        "uncertain": {"Value": 6, "Status": 0x40000000},
        "nan": {"UaType": 11, "Value": "NaN"},
        "status_code": {"UaType": 19, "Value": 0},
    }
    message = {
        "DataSetWriterId": 1,
        "SequenceNumber": 8,
        "Timestamp": f"{ISO}1Z",
        "Payload": payload,
    }
    later = {"raw": 1, "reversible": 2, "variant": 3, "good": 5}
    later |= dict.fromkeys(("bad", "uncertain", "nan"), MISSING)
    for document in (message, [message], {"Messages": [message]}):
        assert Probe().read(document) == [(0.5, {"early": 4}), (1, later)]


def test_opc_ua_writers_are_series_and_a_bad_set_is_missing():
    sets = [
        {"DataSetWriterId": n, "Status": code, "Payload": {"x": 1}}
        for n, code in ((1, 0), (2, 0x80000000))
    ]
    frames = Probe().frames({"MessageType": "ua-data", "Messages": sets})
    assert series(frames) == {"1": {"x": 1}, "2": {"x": MISSING}}


@pytest.mark.parametrize(
    "message",
    [
        {"MessageType": "ua-metadata", "DataSetWriterId": 1, "MetaData": {"MajorVersion": 3}},
        {"MessageType": "ua-data", "Messages": [{"MessageType": "ua-keepalive", "Status": 0}]},
    ],
)
def test_opc_ua_messages_without_data_are_no_fault(message):
    probe = Probe()
    assert (probe.read(message), probe.reasons) == ([], [])


def test_senml_base_fields_hold_until_they_are_replaced():
    pack = [
        {"bn": "a/", "bt": T, "bv": 10, "bs": 100},
        {"n": "x", "v": 1},
        {"n": "total", "s": 5},
        {"n": "open", "vb": True, "t": 1},
        {"bn": "b/x", "bv": 0, "v": 2, "t": 1},
    ]
    assert Probe().read(pack) == [(0, {"a/x": 11, "a/total": 105}), (1, {"a/open": 1, "b/x": 2})]


def test_small_senml_times_count_from_arrival():
    pack = [{"n": "x", "v": 2}, {"n": "x", "t": -8, "v": 1}]
    assert Probe().read(pack, arrival=T) == [(-8, {"x": 1}), (None, {"x": 2})]


def test_ids_and_dates_among_tags_are_no_sensors():
    tags = {"Press.Cycle.Time": 12.5, "Press.BatchId": 77, "Press.Time": T}
    for payload in (
        {"values": [{"id": name, "v": value} for name, value in tags.items()]},
        {"node": "s7", "group": "g", "values": tags},
        {"DataSetWriterId": 1, "Payload": tags},
        [{"n": name, "v": value} for name, value in tags.items()],
        "m Press.Cycle.Time=12.5,seq=4",
    ):
        assert Probe().read(payload) == [(None, {"Press.Cycle.Time": 12.5})]


def test_neuron_tag_lists():
    tags = [{"name": "oil", "value": 54}, {"name": "ram", "error": 3008}]
    message = {"node": "s7", "group": "g", "timestamp": MS, "tags": tags}
    assert Probe().read(message) == [(0, {"oil": 54, "ram": MISSING})]


@pytest.mark.parametrize(
    ("name", "payload"),
    [("number", '{"a": 1}'), ("influx", "12"), ("kepware", '{"a": 1}'), ("sparkplug", "12")],
)
def test_a_forced_format_reads_no_other(name, payload):
    probe = Probe(format=name)
    assert probe.read(payload) == []
    assert len(probe.reasons) == 1


@pytest.mark.parametrize(
    ("paths", "document", "expected"),
    [
        ({"value_path": "a.rssi"}, {"a": {"rssi": -60}, "b": 1}, [(None, {"rssi": -60})]),
        ({"value_path": "a.1"}, {"a": [5, 6]}, [(None, {"": 6})]),
        ({"value_path": "a.*"}, {"a": [5, 6]}, [(None, {"0": 5, "1": 6})]),
        ({"value_path": "a.b.c"}, {"a.b": {"c": 1}}, [(None, {"c": 1})]),
        ({"value_path": "d"}, {"d": {"x": 1}, "e": 2}, [(None, {"x": 1})]),
        ({"value_path": "d"}, {"timestamp": T, "d": {"x": 1}}, [(0, {"x": 1})]),
        ({"value_path": "*.pv"}, {"a": {"pv": 1, "sp": 2}}, [(None, {"a": 1})]),
        ({"time_path": "when"}, {"when": T, "time": 5, "x": 1}, [(0, {"x": 1})]),
        ({"value_path": "*", "time_path": "when"}, {"when": T, "x": 1}, [(0, {"x": 1})]),
        ({"name_path": "unit"}, {"unit": "p1", "flow": 3, "ts": T}, [(0, {"p1.flow": 3})]),
        ({"quality_path": "ok"}, {"ok": True, "x": 0}, [(None, {"x": 0})]),
        (
            {"value_path": "*.1", "time_path": "*.0"},
            [[T + 1, 6], [T, 5]],
            [(0, {"": 5}), (1, {"": 6})],
        ),
        (
            {"value_path": "v.*", "name_path": "n.*"},
            {"n": ["a", "b"], "v": [1, 2]},
            [(None, {"a": 1, "b": 2})],
        ),
    ],
)
def test_explicit_paths(paths, document, expected):
    probe = Probe(**paths)
    assert (probe.read(document), probe.reasons) == (expected, [])


def test_a_path_that_leads_nowhere_names_what_is_there():
    probe = Probe(value_path="level")
    assert probe.read({"Level": 1, "Flow": 2}) == []
    assert probe.rejects == [
        ("no_readings", "value_path 'level' leads to nothing in an object with 'Level', 'Flow'")
    ]


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"format": "xml"}, "choose from auto"),
        ({"timezone": "Mars/Olympus"}, "Europe/Berlin"),
        ({"format": "senml", "value_path": "a"}, "remove one"),
        ({"value_path": ""}, "is empty"),
        ({"value_path": "a", "name_path": "*.b"}, "more"),
    ],
)
def test_settings_that_cannot_work_say_what_to_do(settings, advice):
    with pytest.raises(InputError, match=advice):
        DecodeSettings(**settings)
