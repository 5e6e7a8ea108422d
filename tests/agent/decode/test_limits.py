import gc
import tracemalloc

import pytest

from hankelwatch.decode import bounds, decoder, formats, shapes
from tests.agent.decode import sparkplug_wire as wire
from tests.agent.decode.probe import Probe, T


def nested(depth):
    return '{"a":' * depth + "1" + "}" * depth


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"1" * (bounds.MAX_PAYLOAD_BYTES + 1), "too_large"),
        (b"[" * 100_000, "too_deep"),
        (b"[" * 500 + b"]" * 500, "too_deep"),
        (nested(bounds.MAX_DEPTH + 1), "too_deep"),
        (b"[" + b"{}," * bounds.MAX_ITEMS + b"{}]", "too_large"),
        (b"m a=1\n" * bounds.MAX_ITEMS, "too_large"),
        ({"k" * (bounds.MAX_NAME_LENGTH + 1): {"a": 1}}, "bad_name"),
        ("m,t=" + "x" * bounds.MAX_NAME_LENGTH + " a=1", "bad_name"),
        ("m" + ",a=b" * 20_000 + " =", "not_a_number"),
        ("m " + "a" * bounds.MAX_LINE_LENGTH + "=1", "too_large"),
        (b"{" + b'"a":1,' * 2 * bounds.MAX_ITEMS + b'"b":1}', "too_large"),
    ],
    ids=lambda value: repr(value)[:12],
)
def test_a_message_over_a_limit_is_refused_and_the_next_is_read(payload, reason):
    probe = Probe()
    probe.read("1")
    assert (probe.read(payload), probe.reasons) == ([], [reason])
    assert len(probe.rejects[0][1]) < 200
    assert probe.read("2") == [(None, {"": 2})]


def test_messages_at_the_limits_are_read():
    probe = Probe()
    assert probe.read(nested(bounds.MAX_DEPTH)) == [(None, {".".join("a" * bounds.MAX_DEPTH): 1})]
    tags = [{"id": f"Line.PLC.Tag{n}", "v": 1.5, "q": True, "t": T * 1000} for n in range(20_000)]
    assert len(probe.frames({"values": tags})[0].fields) == 20_000


def test_an_overlong_topic_is_refused():
    probe = Probe()
    assert (probe.read("1", "t" * 2000), probe.reasons) == ([], ["too_large"])


def test_sparkplug_templates_may_not_nest_without_end():
    member = wire.metric("x", double=1)
    for _ in range(bounds.MAX_DEPTH + 1):
        member = wire.metric("t", template=wire.template(member))
    probe = Probe()
    assert probe.read(wire.payload(T, 0, member), "spBv1.0/g/NBIRTH/n") == []
    assert probe.reasons == ["too_deep"]


def test_memory_stays_flat_under_ever_new_topics_and_keys(monkeypatch):
    monkeypatch.setattr(decoder, "MAX_REMEMBERED", 20)
    monkeypatch.setattr(shapes, "MAX_REMEMBERED_FIELDS", 200)
    probe = Probe(timezone="Asia/Tokyo")

    def read(numbers):
        for number in numbers:
            document = {"ts": T, f"a{number % 40}": 1, f"b{number // 40}": 2}
            assert probe.read(document, f"{'x' * 200}/{number}")
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        with_full_caches, later = read(range(600)), read(range(600, 1200))
    finally:
        tracemalloc.stop()
    assert later - with_full_caches < 50_000


def test_a_fault_in_a_format_costs_one_message(monkeypatch):
    monkeypatch.setattr(formats.kepware, "read", lambda *_: 1 / 0)
    probe = Probe()
    assert probe.decoder.decode("a", b'{"values": [{"id": "x", "v": 1}]}', T) == ()
    assert probe.reasons == ["decoder_error"]
    assert probe.read("2") == [(None, {"": 2})]
