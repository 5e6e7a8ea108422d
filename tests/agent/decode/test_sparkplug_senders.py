"""Sparkplug as real senders and brokers deliver it: compressed, out of order, and interrupted."""

import random
import zlib

import pytest

from hankelwatch.decode import bounds
from tests.agent.decode import sparkplug_wire as wire
from tests.agent.decode.probe import Probe, T, readings
from tests.agent.decode.sparkplug_wire import birth_number, metric, payload, template
from tests.agent.decode.test_sparkplug import BIRTH, BORN, CHANGE, GONE, Edge

DATA = "spBv1.0/works/DDATA/e1/press"


@pytest.fixture
def edge():
    born = Edge(request_rebirth=True)
    born.be_born()
    return born


@pytest.mark.parametrize(
    ("framing", "algorithm"), [(15, None), (15, "DEFLATE"), (-15, "DEFLATE"), (31, "GZIP")]
)
@pytest.mark.parametrize("outer_seq", [False, True])
def test_a_compressed_payload_is_read(edge, framing, algorithm, outer_seq):
    body = zlib.compress(payload(T, None if outer_seq else 0, CHANGE), wbits=framing)
    data = wire.compressed(body, algorithm, 0 if outer_seq else None)
    assert edge.read(data, DATA) == [(0, {"Force": 14})]
    edge.seq = 0
    assert edge.send("DDATA", CHANGE) == [(0, {"Force": 14})]
    assert edge.reasons == []


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (wire.compressed(zlib.compress(bytes(10 * bounds.MAX_PAYLOAD_BYTES))), "too_large"),
        (wire.compressed(zlib.compress(payload(T, 0, CHANGE))[:-6]), "malformed"),
        (wire.compressed(zlib.compress(payload(T, 0, CHANGE)), "LZ4"), "malformed"),
        (wire.compressed(zlib.compress(wire.compressed(zlib.compress(b"")))), "malformed"),
        (wire.compressed(zlib.compress(b"\x12\x00" * 10 * bounds.MAX_ITEMS)), "too_large"),
    ],
    ids=["bomb", "cut", "unknown", "twice", "swarm"],
)
def test_a_compressed_payload_that_cannot_be_read_is_counted(edge, data, reason):
    assert (edge.read(data, DATA), edge.reasons) == ([], [reason])


def deliver(probe, messages):
    """Return the values of Force in the order in which they are read, and all complaints."""
    forces, reasons = [], []
    for topic, data in messages:
        forces += [readings(frame).get("Force") for frame in probe.frames(data, topic)]
        reasons += probe.reasons
    return [force for force in forces if isinstance(force, float)], reasons


def session(number, count, first=0):
    births = [
        ("spBv1.0/works/NBIRTH/e1", payload(T, first, birth_number(number))),
        ("spBv1.0/works/DBIRTH/e1/press", payload(T, (first + 1) % 256, *BIRTH)),
    ]
    changes = [metric(alias=1, single=step) for step in range(count)]
    return births + [(DATA, payload(T, (first + 2 + n) % 256, m)) for n, m in enumerate(changes)]


@pytest.mark.parametrize("order", [(0, 1, 3, 2, 4), (1, 0, 2, 3, 4), (1, 2, 0, 4, 3)])
@pytest.mark.parametrize("before", ["nothing", "a session", "a death"])
def test_messages_that_overtake_others_are_put_in_order(order, before):
    probe = Probe(request_rebirth=True)
    if before != "nothing":
        deliver(probe, session(6, 100))
    if before == "a death":
        probe.frames(payload(T, None, birth_number(6)), "spBv1.0/works/NDEATH/e1")
    messages = session(7, 3)
    assert deliver(probe, [messages[at] for at in order]) == ([12.5, 0, 1, 2], [])
    assert (probe.published, probe.decoder.waiting(), probe.decoder.is_holding) == ([], [], False)


def test_any_local_shuffle_is_undone_across_the_wrap():
    rng = random.Random(4)
    for _ in range(10):
        births, changes = (messages := session(7, 300, 200))[:2], messages[2:]
        shuffled = sorted(changes, key=lambda each: changes.index(each) + 10 * rng.random())
        assert deliver(Probe(), births + shuffled) == ([12.5, *range(300)], [])


def test_a_lost_message_is_one_gap_and_no_more_if_it_comes_after_all():
    probe, messages = Probe(request_rebirth=True), session(7, 40)
    lost = messages.pop(2)
    assert deliver(probe, [*messages[:35], lost]) == ([12.5, *range(1, 34), 0], ["sequence_gap"])
    assert len(probe.published) == 1


def test_members_of_a_template_are_known_by_their_aliases(edge):
    members = metric("Amps", 21, wire.INT8, int=255), metric("Rpm", 22, wire.FLOAT, single=900)
    twins = [metric(name, 30 + n, template=template(*members)) for n, name in enumerate("AB")]
    single = metric("C", 32, template=template(metric("Bar", 23, wire.FLOAT, single=1)))
    edge.send("DBIRTH", *twins, single, device="d")
    changed = template(metric(alias=21, int=254), metric(alias=22, single=7), metric(alias=9))
    data = metric(alias=31, template=changed), metric(alias=23, single=2)
    assert edge.send("DDATA", *data, device="d") == [(0, {"B.Amps": -2, "B.Rpm": 7, "C.Bar": 2})]
    assert edge.reasons == ["unknown_alias"]


def test_members_that_never_had_names_are_still_a_sensor_each(edge):
    nameless = template(metric(alias=5, double=1), metric(alias=6, double=2))
    motor = metric("Motor", 4, wire.TEMPLATE, template=nameless)
    assert edge.send("DBIRTH", motor, device="d") == [(0, {"Motor.5": 1, "Motor.6": 2})]


@pytest.mark.parametrize("death_is_first", [True, False])
def test_a_death_that_comes_with_the_brokers_own_end_keeps_the_aliases(edge, death_is_first):
    if death_is_first:
        assert edge.send("NDEATH", birth_number(7)) == [(None, GONE)]
    edge.decoder.disconnected(T + 101)
    if not death_is_first:
        edge.send("NDEATH", birth_number(7))
    assert edge.send("DDATA", CHANGE) == [(0, {"Force": 14})]
    assert len(edge.decoder.waiting()) == 1


def test_aliases_do_not_outlive_a_death_of_the_nodes_own():
    edge = Edge()
    assert edge.be_born() == [(0, BORN)]
    edge.send("NDEATH", birth_number(7))
    edge.decoder.disconnected(T + 200)
    assert (edge.send("DDATA", CHANGE), edge.reasons) == ([], ["no_birth"])
    assert "request_rebirth = true" in edge.decoder.waiting()[0]


def test_old_aliases_are_dropped_when_the_data_no_longer_fit_them(edge):
    edge.decoder.disconnected(T)
    assert edge.send("DDATA", CHANGE, metric(alias=2, double=0.5)) == []
    assert edge.reasons == ["no_birth"] * 2
