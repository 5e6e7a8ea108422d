"""What wraps the readings is not taken for them: radio, quality, counters, units."""

import json
from datetime import UTC, datetime

import pytest

from hankelwatch.decode import Named
from hankelwatch.decode.key_names import Identity, identity_of, is_envelope
from tests.agent.decode.probe import MISSING, Probe, T, readings

ISO = "2026-05-04T08:30:00Z"
VALUES = {"flow": 50.5, "frequency": 49.9}
RADIO = {"rssi": -100, "snr": 0.5, "timestamp": 425487886, "location": {"latitude": 52.1}}
THINGS_STACK = {
    "end_device_ids": {"device_id": "skid1", "dev_eui": "0004A30B00000001"},
    "received_at": ISO,
    "uplink_message": {
        "f_port": 1,
        "f_cnt": 7,
        "decoded_payload": VALUES,
        "rx_metadata": [RADIO, RADIO],
        "settings": {"frequency": "867500000", "timestamp": 425487886},
        "consumed_airtime": "0.056576s",
    },
}
UPLINKS = {
    "things stack": THINGS_STACK,
    "things network 2": {"dev_id": "skid1", "port": 1, "counter": 7, "payload_raw": "AQ=="}
    | {"payload_fields": VALUES, "metadata": {"time": ISO, "frequency": 868.1}},
    "chirpstack 4": {"time": ISO, "deviceInfo": {"deviceName": "skid1", "devEui": "01"}, "dr": 5}
    | {"fCnt": 7, "object": VALUES, "rxInfo": [RADIO], "txInfo": {"frequency": 868100000}},
    "chirpstack 3": {"deviceName": "skid1", "devEUI": "AQ==", "publishedAt": ISO, "fCnt": 7}
    | {"objectJSON": json.dumps(VALUES), "data": "1234"},
    "thingpark": {
        "DevEUI_uplink": {"Time": ISO, "DevEUI": "skid1", "FCntUp": 7, "LrrLAT": 52.1}
        | {"MeanPER": 0.5, "payload": VALUES}
    },
    "helium": {"dev_eui": "skid1", "fcnt": 7, "reported_at": T * 1000, "hotspots": [RADIO]}
    | {"decoded": {"payload": VALUES, "status": "success"}, "dc": {"balance": 9}},
    "loriot": {"cmd": "rx", "EUI": "skid1", "ts": T * 1000, "fcnt": 7, "port": 1, "toa": 61}
    | {"freq": 868100000, "bat": 254, "decoded": VALUES},
    "everynet": {"meta": {"device": "skid1", "time": T}}
    | {"params": {"port": 2, "counter_up": 7, "duplicate": False, "decoded": VALUES}},
    "unheard of": {"uplink": {"dev_eui": "skid1", "time": ISO, "f_cnt": 7, "boost": 3}}
    | {"values": VALUES, "credit": 12},
}


@pytest.mark.parametrize("server", UPLINKS)
def test_an_uplink_gives_its_decoded_fields_its_time_and_its_device(server):
    probe = Probe()
    [frame] = probe.frames(UPLINKS[server])
    assert (frame.time, readings(frame), probe.reasons) == (T, VALUES, [])
    assert frame.device.endswith("=skid1")
    assert Probe().frames(UPLINKS[server], "app/skid1/up")[0].device is None


def test_values_among_the_envelopes_own_keys():
    uplink = {"devEUI": "24e1", "fCnt": 7, "fPort": 85, "rssi": -57, "dr": 5, "data": "1234"}
    assert Probe().read(uplink | {"time": ISO, "humidity": 61.5}) == [(0, {"humidity": 61.5})]
    assert Probe().read(uplink | VALUES | {"freq": 868.1}) == [(None, VALUES)]
    probe = Probe()
    assert (probe.read(uplink), probe.reasons) == ([], ["no_readings"])


def test_any_gateways_own_objects_are_passed_over_and_its_header_gives_the_time():
    message = {"header": {"timestamp": T, "seq": 4}, "gateway": {"cpu": 0.3}, "rsrp": -90}
    assert Probe().read(message | {"radio": {"band": 20}, "flow": 3}) == [(0, {"flow": 3})]
    assert Probe().read({"header": {"bar": 9.5}, "gw": 1.2}) == [
        (None, {"gw": 1.2, "header.bar": 9.5})
    ]


def test_the_vocabulary_serves_columns_too():
    assert all(map(is_envelope, ["RECORD", "qc", "uplink_message.settings.frequency", "meta.x"]))
    assert not any(map(is_envelope, ["frequency", "uplink_message.decoded_payload.flow"]))
    assert [identity_of(key) for key in ("DevEUI", "pump_id", "batch_id", "humid")] == [
        Identity.CERTAIN,
        Identity.LIKELY,
        None,
        None,
    ]


@pytest.mark.parametrize(
    ("named", "document", "expected"),
    [
        ({"names": ["rssi"]}, {"rssi": -60, "snr": 1, "a": 1}, {"rssi": -60, "a": 1}),
        ({"names": ["*", "r*"]}, {"rssi": -60, "a": 1}, {"a": 1}),
        ({"names": ["unit/*.rssi"]}, {"wifi": {"rssi": -6, "ch": 1}}, {"wifi.rssi": -6}),
        ({"names": ["fan_id"]}, {"fan_id": 3, "linkquality": 9}, {"fan_id": 3}),
        ({"names": ["quality"]}, {"quality": 0, "a": 1}, {"quality": 0, "a": 1}),
        ({"names": ["time"]}, {"time": 12.5}, {"time": 12.5}),
        ({"names": ["Vcc"]}, {"Time": ISO, "UptimeSec": 1, "Vcc": 3.3}, {"Vcc": 3.3}),
        ({"names": ["P.Uptime"]}, {"values": [{"id": "P.Uptime", "v": 5}]}, {"P.Uptime": 5}),
        ({"names": ["snr"]}, "m snr=5,rssi=1", {"snr": 5}),
        ({"names": ["code"]}, {"code": "0158"}, {"code": 158}),
        ({"names": ["frequency"]}, THINGS_STACK, VALUES),
        ({"names": ["f_cnt"]}, THINGS_STACK, VALUES | {"uplink_message.f_cnt": 7}),
    ],
)
def test_a_field_that_is_named_is_a_sensor(named, document, expected):
    probe = Probe(Named(**named))
    for _ in range(2):
        assert [readings(frame) for frame in probe.frames(document)] == [expected]


def tags(qc, value=4.5, key="qc"):
    return {"seq": 1, "vals": [{"id": "103", key: qc, "ts": ISO, "val": value}]}


@pytest.mark.parametrize(
    ("document", "fields"),
    [
        (tags(3), ["vals.103.val", "vals.103.qc"]),
        (tags(3), ["vals.103.val"]),
        (
            THINGS_STACK,
            [
                *(f"uplink_message.decoded_payload.{key}" for key in VALUES),
                "uplink_message.settings.frequency",
            ],
        ),
        ({"NodeId": "ns=2;s=Flow", "Value": {"Value": 4.5}}, [""]),
        ({"n": "a", "v": 1, "site": "x"}, [""]),
        ({"on": [{"mac": "a", "x": 1}, {"mac": "b", "x": 2}]}, ["on.0.x", "on.1.x"]),
        ({"channel": 2, "battery_ok": 1, "meta": {"x": 1}}, ["channel", "battery_ok", "meta.x"]),
    ],
)
def test_a_model_of_the_first_release_finds_the_fields_that_it_learned(document, fields):
    frames = Probe(Named(fields)).frames(document)
    assert sorted(field for frame in frames for field in frame.fields) == sorted(fields)


@pytest.mark.parametrize("explicit", [False, True])
def test_qc_is_good_at_2_and_3(explicit):
    paths = {"value_path": "vals.*.val", "name_path": "vals.*.id", "quality_path": "vals.*.qc"}
    probe = Probe(**paths if explicit else {})
    read = [readings(probe.frames(tags(qc))[0]) for qc in range(4)]
    assert read == [{"103": MISSING}] * 2 + [{"103": 4.5}] * 2


@pytest.mark.parametrize("key", ["qc", "quality", "status"])
def test_good_quality_replaces_the_conventions(key):
    probe = Probe(good_quality=("0", "Fine", "0x40"))
    marks = [0, "0", "fine", 64, 3, 192, "Good", True]
    assert [probe.read(tags(mark, key=key))[0][1]["103"] for mark in marks] == [
        *[4.5] * 4,
        *[MISSING] * 4,
    ]
    assert "good_quality" in probe.rejects[0][1]


SAMPLES = [
    {"NodeId": "ns=2;s=Flow", "Value": {"Value": 4.5}},
    {"NodeId": "ns=2;s=Level", "Value": {"StatusCode": {"Code": 2147483648}}},
]


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        ('opc,id=a value=4.5,Quality="Fine. StatusGood (0x0)"', {"": 4.5}),
        (
            'opc,id=a flow=4.5,Quality="Old. StatusUncertainLastUsableValue (0x40900000)"',
            {"flow": MISSING},
        ),
        (r"opc,Quality=Gone.\ StatusBadTimeout\ (0x800A0000) flow=1", {"flow": MISSING}),
        (SAMPLES, {"ns=2;s=Flow": 4.5, "ns=2;s=Level": MISSING}),
        ({"a": 1, "a_quality": "bad", "b": 2, "b_qc": 3}, {"a": MISSING, "b": 2}),
        ({"air": 1, "air_quality": 57}, {"air": 1, "air_quality": 57}),
        ([{"n": "a", "v": 1, "site": "x"}, {"n": "b", "v": 2}], {"a": 1, "b": 2}),
        ([{"bu": "Cel"}, {"n": "a", "v": 1}, {"n": "b", "v": 2}], {"a": 1, "b": 2}),
        (
            {"on": [{"slave": 7, "x": 1}, {"mac": "b", "x": 2}]},
            {"on.slave=7.x": 1, "on.mac=b.x": 2},
        ),
        ({"state": "CLOSE"}, {"state": 0}),
        (
            {"Time": "2026-05-04T08:30:00", "Radar": {"Distance": [1.5, 2.5]}},
            {"Radar.Distance.0": 1.5, "Radar.Distance.1": 2.5},
        ),
        ({"p": "70.394 bar", "t": "34.5°C", "i": "12A"}, {"p": 70.394, "t": 34.5, "i": 12}),
        ({"a": "0x1F4", "b": "16#01F4", "minute": "05"}, {"a": 500, "b": 500, "minute": 5}),
    ],
)
def test_single_messages(payload, expected):
    assert [readings(frame) for frame in Probe().frames(payload)] == [expected]


def test_a_prefix_may_change_and_a_unit_may_not():
    probe = Probe()
    assert [probe.read(text) for text in ("950 W", "1.2 kW")] == [
        [(None, {"": 950})],
        [(None, {"": 1200})],
    ]
    assert (probe.read("3 hp"), probe.reasons) == ([], ["ambiguous_number"])


def test_unmarked_hexadecimal_is_refused_by_name_even_where_it_looks_decimal():
    probe = Probe()
    for texts in (["0158", "01E5", "01F4"], ["1234", "12E4", "2000"]):
        ports = {f"port{n}": {"data": text} for n, text in enumerate(texts)}
        assert probe.read(ports | {"flow": "1234"}) == [(None, {"flow": 1234})]
        assert probe.reasons == ["ambiguous_number"] * 3
        assert "'port0.data'" in probe.rejects[0][1]
    bare = Probe()
    assert [bare.read(text) for text in ("12", "01F4", "1234")] == [[(None, {"": 12})], [], []]


def test_a_zone_abbreviation_is_read_or_refused():
    probe = Probe()
    assert probe.read({"time": "2026-05-04 09:30:00 BST", "a": 1}) == [(0, {"a": 1})]
    assert probe.read({"time": "2026-05-04 09:30:00 IST", "a": 1}) == [(None, {"a": 1})]
    assert "IST" in probe.rejects[0][1]
    assert "timezone" in probe.rejects[0][1]


def times(stamps, apart, extra=lambda _: {}, **settings):
    probe = Probe(Named(), **settings)
    frames = [
        frame
        for at, stamp in enumerate(stamps)
        for frame in probe.frames({"timestamp": stamp, "a": at} | extra(at), "t", T + at * apart)
    ]
    assert [frame.values[0] for frame in frames] == list(range(len(stamps)))
    return [frame.time for frame in frames], probe.decoder.findings


@pytest.mark.parametrize(
    ("first", "step", "apart"),
    [
        (123456, 1000, 1),  # milliseconds since the start
        (123456, 20, 0.02),
        (425487886, 60e6, 60),  # a radio's microseconds
        (425487886, 60e6, 0),
        (3e9, 1e5, 0.1),
        (500, 1, 1),  # seconds since the start
        (1, 1, 10),  # a count of messages
    ],
)
def test_a_timestamp_that_counts_something_else_is_never_used(first, step, apart):
    used, findings = times([first + at * step for at in range(8)], apart)
    assert used == [None] * 8
    assert "time_path" in findings["t"].sentences("t")[0]


@pytest.mark.parametrize("stamps", [[T - 9e6] * 8, [1.2e9 + at * 1e6 for at in range(8)]])
def test_a_date_that_stands_or_races_is_soon_given_up(stamps):
    assert times(stamps, 1)[0][5:] == [None] * 3


@pytest.mark.parametrize(
    ("first", "step", "apart"),
    [(T, 1, 1), (T - 9e7, 3600, 0), (T - 9e7, 10, 0.01), (T + 7200, 5, 5), (0, 1, 0)],
)
def test_times_that_are_live_replayed_or_just_wrong_are_believed(first, step, apart):
    stamps = [first + at * step for at in range(8)]
    assert times(stamps, apart) == (stamps, {})


def test_a_clock_that_is_set_soon_after_its_start_is_believed_from_then_on():
    assert times([3, 13, T + 20, T + 30], 10)[0] == [None, None, T + 20, T + 30]


def test_a_believed_clock_stays_believed_and_time_path_is_never_doubted():
    stamps = [T, T + 1, 5, 1005, 2005, 3005, 4005]
    assert times(stamps, 1)[0] == stamps
    assert times(stamps[2:], 1, time_path="timestamp")[0] == stamps[2:]


def test_a_counter_gives_way_to_a_date_beside_it():
    def received(at):
        return {"received_at": datetime.fromtimestamp(T + 60 * at, UTC).isoformat()}

    used, _ = times([1.1e9 + at * 60e6 for at in range(6)], 0, received)
    assert used == [T + 60 * at for at in range(6)]
