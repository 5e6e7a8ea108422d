"""The soak's verdict is worth something only if it can go against the agent."""

import json
from types import SimpleNamespace

import pytest

from benchmarks.soak import Bus


def faults(*events):
    messages = []
    for event in events:
        identity, what, *summary = event.split()
        alert = {
            "id": identity,
            "event": what,
            "monitor": "m",
            "kind": "attack",
            "summary": summary,
        }
        messages.append(("victim/monitors/m/alert", json.dumps(alert), False))
    bus = Bus(SimpleNamespace(messages=messages))
    bus.update()
    return bus.faults


def test_alerts_in_order_pass_with_their_repeats():
    assert faults("a raised", "a cleared", "a raised", "a cleared", "b raised") == []


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (["a cleared"], "without having been raised"),
        (["a raised", "b raised"], "before a had cleared"),
        (["a raised", "a cleared early", "a cleared late"], "other contents"),
    ],
)
def test_a_lost_or_changed_alert_is_a_fault(events, words):
    (fault,) = faults(*events)
    assert words in fault
