"""No message holds up the monitors that it is not for. Work is counted in Python calls."""

import json
import sys
import threading
import zlib
from importlib import import_module

import pytest

from hankelwatch.daemon import lanes
from hankelwatch.daemon.routing import Router
from tests.agent.daemon.rig import make_roster
from tests.agent.decode import sparkplug_wire as wire

T = 1.8e9
PARTS = 1200
TURN = 2_000
"""Calls that a turn is allowed: a few milliseconds."""
OVERRUN = 12_000
"""Calls by which it may run over, before the clock is next looked at."""
NODE = "spBv1.0/g/NBIRTH/n"
CONFIG = """
    monitors.victim.topics = ["heavy", "spBv1.0/g/NDATA/n"]
    monitors.other.topics = ["light"]
"""


def as_json(document):
    return "heavy", json.dumps(document).encode()


def births():
    return wire.payload(T, 0, *(wire.metric(f"m{n}", n, double=1) for n in range(PARTS)))


COSTLY = {
    "keys": lambda: as_json({f"key{n}": 1 for n in range(PARTS)}),
    "objects": lambda: as_json({f"o{n}": {f"k{n}_id": 1.5} for n in range(PARTS)}),
    "times": lambda: as_json([{"ts": T + n, "x": 1} for n in range(PARTS)]),
    "devices": lambda: as_json([{"mac": f"m{n}", "x": 1} for n in range(320)]),
    "texts": lambda: as_json({f"key{n}": f"{n} kW" for n in range(PARTS)}),
    "lenient json": lambda: ("heavy", b'{"a": [NaN' + b",1" * 20 * PARTS + b"]}"),
    "tags": lambda: as_json({"values": [{"id": f"t{n}.seq", "v": 1} for n in range(2 * PARTS)]}),
    "senml": lambda: as_json([{"bn": "a", "n": f"n{n}"} for n in range(4 * PARTS)]),
    "opc ua": lambda: as_json([{"NodeId": f"i={n}", "Value": 1} for n in range(PARTS)]),
    "uplinks": lambda: as_json([{"fCnt": 1, "fPort": 1, f"k{n}": 1} for n in range(PARTS)]),
    "lines": lambda: ("heavy", "\n".join(f"m,t={n} x=1" for n in range(650)).encode()),
    "one line": lambda: ("heavy", ("m " + ",".join(f"k{n}=1" for n in range(PARTS))).encode()),
    "sparkplug": lambda: (NODE, births()),
    "compressed": lambda: (NODE, wire.compressed(zlib.compress(births()))),
}


class Rig:
    def __init__(self, folder):
        self.calls = 0
        self.roster = make_roster(folder, CONFIG)
        self.router = Router(self.roster, "hankelwatch", lambda *_: None, lambda: self.calls)
        self.router.configure()
        self.victim, self.other = self.roster.supervisors.values()
        self.tracer = sys.gettrace()
        # What is loaded on first use is no message's work.
        import_module("hankelwatch.decode.sparkplug.sessions")

    def _count(self, frame, event, argument):
        self.calls += 1

    def turn(self, messages=()):
        """Return the monitors that got readings, having checked the work that it took."""
        before = self.calls
        threading.settrace(self._count)
        sys.settrace(self._count)
        try:
            touched = self.router.deliver([(*each, False, T) for each in messages], TURN)
        finally:
            sys.settrace(self.tracer)
            threading.settrace(self.tracer)
        assert self.calls - before < TURN + OVERRUN
        return touched


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


@pytest.mark.parametrize("kind", COSTLY)
def test_a_costly_message_is_read_in_slices_and_the_others_go_on(rig, kind):
    rig.turn([COSTLY[kind]()])
    assert rig.router.behind == {rig.victim: T}
    while rig.router.busy:
        assert rig.other in rig.turn([("light", b"1")])
    assert rig.calls > TURN + OVERRUN, "it would have fitted in one turn"
    assert (rig.router.behind, rig.router.rejected["decoder_error"]) == ({}, 0)


def test_a_run_of_small_costly_messages_does_not_hold_up_one_behind_it(rig):
    run = [as_json({f"o{m}_{n}": {"x": 1} for n in range(40)}) for m in range(60)]
    touched = rig.turn([*run, ("light", b"1")])
    assert rig.other in touched | rig.turn()
    assert rig.router.busy


def test_a_monitors_messages_keep_their_order_and_none_is_lost(rig):
    pushed = []
    rig.victim.push = lambda source, frame, arrival, topic: pushed.append(frame.values[0])
    batch = as_json([{"ts": T + n, "x": n} for n in range(1000)])
    rig.turn([batch, as_json({"ts": T + 1000, "x": 1000})])
    rig.turn([as_json({"ts": T + 1001, "x": 1001})])
    assert len(pushed) < 1000
    while rig.router.busy:
        rig.turn()
    assert pushed == list(range(1002))


def test_a_batch_is_handed_on_in_parts_however_much_time_there_is(rig):
    pushed = []
    rig.victim.push = lambda source, frame, arrival, topic: pushed.append(frame)
    rig.router.deliver([(*as_json([{"ts": T + n, "x": n} for n in range(1000)]), False, T)], 1e9)
    assert 0 < len(pushed) < 300


def test_what_waits_is_bounded_in_size_and_in_age(monkeypatch):
    monkeypatch.setattr(lanes, "MAX_BYTES", 20_000)
    shed = []
    queues = lanes.Lanes(shed.append)
    queues.add("modest", [("modest", b"1", False, T)])
    for _ in range(100):
        queues.add("greedy", [("greedy", bytes(1000), False, T)])
    assert set(shed) == {"greedy"}
    assert sum(lane.size for lane in queues.open.values()) <= 20_000
    queues.add("modest", [("modest", b"2", False, T + lanes.MAX_WAIT + 1)])
    assert (shed[-1], len(queues.open["modest"].messages)) == ("modest", 1)
