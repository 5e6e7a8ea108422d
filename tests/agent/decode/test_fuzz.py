"""Seeded mutations of valid payloads. FUZZ_ROUNDS=40000 with --timeout=0 makes a long run."""

import copy
import json
import math
import os
import random
import zlib

import pytest

from hankelwatch.decode import FORMATS, Named, bounds, decoder
from tests.agent.decode import sparkplug_wire as wire
from tests.agent.decode.probe import Probe, T, readings
from tests.agent.decode.test_manual import EXAMPLES

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "500"))
TEXTS = [payload for payload, *_ in EXAMPLES.values()]
DOCUMENTS = [json.loads(text) for text in TEXTS if text[0] in "[{"] + [{"ts": T, "a": 1, "b": 2.5}]
ODD_VALUES = [
    *(None, True, 0, -1, 1.5, 1e308, -1e99, 10**400, 2**64, math.nan, math.inf, T, T * 10**9),
    *("", "1e999", "²", "ON", "bad", "\ud800", "\x1b[2J", "x" * 300, "0001-01-01T00:00:00+23:59"),
    *("9999-12-31T23:59:59", "2026-10-25T02:30:00", [], {}, [[]], [{}], [1, "a"], {"value": {}}),
]
SPLICES = [*(bytes([byte]) for byte in b'\0\xff\n\\"=, _.-e[{'), b"NaN", b"9" * 30, "²".encode()]
OTHER_SETTINGS = [
    {"timezone": "Europe/Berlin"},
    {"series_by": ("seq", "drum.level", "id"), "good_quality": ("0", "fine")},
    {"named": Named(["", "seq", "rxInfo.0.rssi", "object.level"], ["*.id", "rssi"], (), None)},
]
PATHS = [
    {"value_path": "*"},
    {"value_path": "values.*.v", "name_path": "values.*.id", "time_path": "values.*.t"},
    {"value_path": "*.*", "name_path": "*.0", "quality_path": "*.*.q"},
    {"name_path": "node", "time_path": "timestamp", "quality_path": "a"},
]


def slots(node):
    """Yield (container, key) for every value in a document."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from slots(node[key])


KEYS = sorted({key for _, key in slots(DOCUMENTS) if isinstance(key, str)} | {"\ud800", "k" * 300})


def mutate_bytes(rng, data):
    for _ in range(rng.randrange(1, 4)):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([b"", rng.randbytes(1), rng.choice(SPLICES), data[at : at + 20]])
        data = data[:at] + new + data[at + rng.randrange(3) :]
    return data


def text_message(rng):
    if rng.random() < 0.4:
        return mutate_bytes(rng, rng.choice(TEXTS).encode())
    root = [copy.deepcopy(rng.choice(DOCUMENTS))]
    for _ in range(rng.randrange(4)):
        container, key = rng.choice(list(slots(root)))
        if isinstance(container, dict) and rng.random() < 0.3:
            container[rng.choice(KEYS)] = container.pop(key)
        else:
            container[key] = copy.deepcopy(rng.choice(rng.choice([ODD_VALUES] * 3 + [DOCUMENTS])))
    return json.dumps(root[0]).encode()


FLAT = [
    "1",
    {"a": 1, "b": 2.5},
    {"ts": T, "a": 1, "b": 2.5},
    {"ts": T, "value": 1, "device_id": "d7", "seq": 3, "rssi": -60},
    {"ts": T, "value": 1, "status": 0, "name": "flow", "unit": "m"},
    {"ts": T, "val": 1, "qc": 3},
]


def mutate_flat(rng, usual):
    if isinstance(usual, str):
        return mutate_bytes(rng, rng.choice([b"158", b"2.5", b"0158", b"1E05", b"-7", b"0"]))
    changed = {
        rng.choice([*usual, *usual, *KEYS]): rng.choice([*ODD_VALUES, *[2.5, 7] * 9, "d8", False])
    }
    return json.dumps(usual | changed).encode()


def sparkplug_metric(rng, depth=0):
    slot, values = rng.choice(
        [
            ("int", [0, 200, 2**32 - 1]),
            ("long", [3, 2**64 - 1]),
            ("double", [1.5, 1e308, math.nan]),
            ("text", ["1", "x", b"\xff"]),
            ("null", [True]),
            ("historical", [True]),
            ("template", [wire.template(sparkplug_metric(rng, 1)) if not depth else b""]),
        ]
    )
    return wire.metric(
        rng.choice([None, None, "a", "b", "bdSeq", b"\xfe", "n" * 300]),
        rng.choice([None, 0, 1, 2**63]),
        rng.choice([None, rng.randrange(36)]),
        at=rng.choice([None, T, 1.8e16]),
        quality=rng.choice([None, None, 0, 192]),
        **{slot: rng.choice(values)},
    )


def check(frames, probe):
    """Beyond this, the probe itself fails on any error inside the decoder."""
    for frame in frames:
        assert len(frame.fields) == len(set(frame.fields)) == len(frame.values) > 0
        assert all(math.isnan(value) or abs(value) < bounds.MAX_MAGNITUDE for value in frame.values)
        assert frame.time is None or abs(frame.time) <= 1e11
        for name in (*frame.fields, frame.device or ""):
            assert len(name.encode().decode()) <= bounds.MAX_NAME_LENGTH
    for _, detail in probe.rejects:
        assert detail.isprintable()
        assert len(detail) < 10_000


@pytest.mark.parametrize(
    "settings",
    [*({"format": name} for name in FORMATS), *OTHER_SETTINGS, *PATHS],
    ids=lambda settings: "-".join(each for each in settings.values() if type(each) is str),
)
def test_no_text_breaks_a_decoder(settings):
    rng, probe = (
        random.Random(str((settings.get("named") and "named") or settings)),
        Probe(**settings),
    )
    read = 0
    for _ in range(ROUNDS):
        frames = probe.frames(text_message(rng), rng.choice(["a/level", "a/seq", "a/t"]))
        check(frames, probe)
        times = [frame.time for frame in frames if frame.time is not None]
        assert times == sorted(times) or "named" in settings  # which holds messages back
        read += bool(frames)
    assert (read > 0) == (settings.get("format") != "sparkplug")


def test_a_shortcut_changes_no_result(monkeypatch):
    monkeypatch.setattr(decoder, "MESSAGES_WATCHED", 1)
    rng, taken = random.Random(1), 0
    for round_number in range(4 * ROUNDS):
        usual = rng.choice(FLAT)
        message = mutate_flat(rng, usual) if rng.random() < 0.8 else text_message(rng)
        results = []
        for is_quick in (True, False):
            probe = Probe()
            for step in range(3):
                probe.read(usual | {"ts": T + step} if "ts" in usual else usual)
            shortcut = probe.decoder.shortcut("plant/unit/data")
            assert shortcut
            if is_quick:
                taken += shortcut(message) is not None
            else:
                probe.decoder.look_again()
            frames = [(each.time, each.device, readings(each)) for each in probe.frames(message)]
            results.append((frames, probe.reasons))
        assert results[0] == results[1], (round_number, message)
    assert taken > ROUNDS / 5


def test_no_message_breaks_a_sparkplug_session_or_outlives_its_death():
    rng, probe = random.Random(2), Probe(request_rebirth=True)
    kinds = [
        "NBIRTH/n",
        "NDATA/n",
        "NDEATH/n",
        "DBIRTH/n/d",
        "DDATA/n/d",
        "DDATA/n/e",
        "DDEATH/n/d",
    ]
    standing, seen = {}, 0
    for step in range(4 * ROUNDS):
        metrics = [sparkplug_metric(rng) for _ in range(rng.randrange(5))]
        data = wire.payload(rng.choice([None, T]), rng.choice([None, step % 256, 2**60]), *metrics)
        if rng.random() < 0.3:
            body = zlib.compress(data, wbits=rng.choice([15, 31, -15]))
            data = wire.compressed(body, rng.choice([None, "DEFLATE", "GZIP", "LZ4"]))
        data = mutate_bytes(rng, data) if rng.random() < 0.3 else data
        frames = probe.frames(data, f"spBv1.0/g/{rng.choice(kinds)}", T + step, rng.random() < 0.1)
        check(frames, probe)
        ending = rng.random() < 0.05
        if ending:
            frames = [*frames, *probe.frames(b"", "spBv1.0/g/NDEATH/n")]
        for frame in frames:
            standing |= {(frame.device, name): value for name, value in readings(frame).items()}
            seen += 1
        if ending:
            assert set(standing.values()) <= {"missing"}
    assert seen > ROUNDS / 10
