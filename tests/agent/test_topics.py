import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from hankelwatch.errors import InputError
from hankelwatch.topics import TopicFilter, TopicMatch, minimal_subscriptions

TOPICS = [
    "/".join((first, *rest))
    for first in ("a", "b", "$s")
    for length in range(4)
    for rest in itertools.product(("a", "b", ""), repeat=length)
]
FILTERS = st.builds(
    lambda first, rest, end: "/".join((first, *rest)) + end,
    st.sampled_from(["a", "b", "+", "$s"]),
    st.lists(st.sampled_from(["a", "b", "+", ""]), max_size=2),
    st.sampled_from(["", "/#"]),
) | st.just("#")


@pytest.mark.parametrize(
    ("text", "topic", "expected"),
    [
        ("plant/kiln/#", "plant/kiln/roof/heat", TopicMatch("roof/heat")),
        ("plant/kiln/#", "plant/kiln", TopicMatch("kiln")),
        ("plant/+/sensor/+/state", "plant/a/sensor/b/state", TopicMatch("a/b")),
        ("plant/kiln/heat", "plant/kiln/heat", TopicMatch("heat")),
        ("plant/{pump}/#", "plant/p7/flow", TopicMatch("flow", "p7")),
        ("plant/{pump}/flow", "plant/p7/flow", TopicMatch("flow", "p7")),
        ("plant/{pump}/flow", "plant/p7/head", None),
    ],
)
def test_a_match_names_the_wildcard_part(text, topic, expected):
    assert TopicFilter(text).match(topic) == expected


def test_a_series_extends_the_source():
    assert TopicFilter("t/#").match("t/gw", "oven,zone=1") == TopicMatch("gw/oven,zone=1")


@pytest.mark.parametrize("member", ["p7", "{odd}", "", "tab\there"])
def test_a_narrowed_template_matches_its_one_member(member):
    narrowed = TopicFilter("plant/{pump}/#").narrowed(member)
    assert narrowed.match(f"plant/{member}/flow") == TopicMatch("flow")
    assert narrowed.match("plant/other/flow") is None


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "is empty"),
        ("a/#/b", "whole last level"),
        ("a/b#", "whole last level"),
        ("a/b+", "whole level"),
        ("a/{x}/{y}", "one whole level"),
        ("a/pump{x}", "one whole level"),
        ("a\0", "control character"),
        ("a" * 2000, "longer than"),
        ("$share/g/a", "--shard"),
        ("spBv1.0/g/{kind}/n", "message type"),
    ],
    ids=lambda text: repr(text)[:20],
)
def test_a_bad_filter_says_how_to_write_it(text, advice):
    with pytest.raises(InputError, match=advice):
        TopicFilter(text)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(FILTERS, min_size=1, max_size=4))
def test_subscriptions_deliver_every_wanted_topic_exactly_once(texts):
    filters = [TopicFilter(text) for text in texts]
    subscriptions = minimal_subscriptions(filters)
    for topic in TOPICS:
        wanted = [topic_matches_sub(text, topic) for text in texts]
        assert [each.match(topic) is not None for each in filters] == wanted
        assert any(wanted) <= sum(topic_matches_sub(each, topic) for each in subscriptions) <= 1


def test_filters_that_do_not_overlap_are_not_widened():
    texts = ["a/b/#", "a/b/c", "a/c/{id}", "a/d"]
    assert minimal_subscriptions(map(TopicFilter, texts)) == ["a/b/#", "a/c/+", "a/d"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("spBv1.0/g/DDATA/n/press", TopicMatch("press")),
        ("spBv1.0/g/+/n/press", TopicMatch("press")),
        ("spBv1.0/g/DBIRTH/n/+", TopicMatch("press")),
        ("spBv1.0/g/DDATA/n/{device}", TopicMatch("press", "press")),
        ("spBv1.0/g/+/{node}/#", TopicMatch("press", "n")),
        ("spBv1.0/g/#", TopicMatch("n/press")),
        ("#", TopicMatch("spBv1.0/g/n/press")),
    ],
)
def test_all_of_a_sparkplug_devices_messages_reach_one_source(text, expected):
    chosen = TopicFilter(text)
    for kind in ("DBIRTH/n/press", "DDATA/n/press", "DDEATH/n/press", "NBIRTH/n", "NDEATH/n"):
        topic = f"spBv1.0/g/{kind}"
        assert chosen.wants(topic)
        assert any(topic_matches_sub(each, topic) for each in minimal_subscriptions([chosen]))
        assert chosen.match(topic, "g/n/press") == expected


def test_a_sparkplug_filter_hears_its_whole_node_but_takes_only_its_device():
    chosen = TopicFilter("spBv1.0/g/DDATA/n/press")
    assert minimal_subscriptions([chosen]) == [
        "$sparkplug/certificates/spBv1.0/g/+/n",
        "$sparkplug/certificates/spBv1.0/g/+/n/+",
        "spBv1.0/g/+/n",  # On AWS IoT Core, "n/#" would not match this.
        "spBv1.0/g/+/n/+",
    ]
    assert chosen.match("spBv1.0/g/NDEATH/n", "g/n/lathe") is None
    assert chosen.match("spBv1.0/g/NDEATH/n", "g/n") is None
    assert not chosen.wants("spBv1.0/g/NDEATH/other")
