import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hankelwatch.bus.packets import MAX_PACKET_BYTES, MalformedStreamError, PacketReader

CONNACK = b"\x20\x02\x00\x00"
PINGRESP = b"\xd0\x00"


def length(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + length(value >> 7)


def publish(topic, payload, packet_id=None, retained=False, properties=None):
    body = len(topic.encode()).to_bytes(2) + topic.encode()
    body += packet_id.to_bytes(2) if packet_id else b""
    body += b"" if properties is None else length(len(properties)) + properties
    kind = 0x30 | (2 if packet_id else 0) | retained
    return bytes([kind]) + length(len(body) + len(payload)) + body + payload


def opened(has_properties=False):
    reader = PacketReader(has_properties)
    reader.feed(CONNACK, 0)
    reader.control.clear()
    return reader


def test_a_packet_written_out_by_hand_is_read():
    reader = opened(has_properties=True)
    packet = b"\x3b\x0e\x00\x03a/b\x01\x02\x02\x01\x0121.5"
    assert reader.feed(packet, 7.0) == [("a/b", b"21.5", True, 7.0)]
    assert reader.acknowledgements == b"\x40\x02\x01\x02"


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(
            st.text("ab/ü", min_size=1, max_size=8),
            st.sampled_from([0, 1, 5, 120, 127, 128, 300, 17000]).map(lambda size: b"0" * size),
            st.none() | st.integers(1, 65535),
            st.booleans(),
            st.sampled_from([b"", b"\x01\x01", b"\x26" * 200]),
        ),
        max_size=8,
    ),
    st.booleans(),
    st.sampled_from([1, 2, 3, 7, 129, 5000, 10**6]),
)
def test_messages_are_the_same_however_the_stream_is_cut(sent, modern, piece):
    stream = b"".join(publish(*each[:4], each[4] if modern else None) + PINGRESP for each in sent)
    reader, messages = opened(modern), []
    for start in range(0, len(stream), piece):
        messages += reader.feed(stream[start : start + piece], 1.0)
    assert messages == [(topic, payload, retained, 1.0) for topic, payload, _, retained, _ in sent]
    assert reader.control == PINGRESP * len(sent)
    ids = [each[2] for each in sent if each[2]]
    assert reader.acknowledgements == b"".join(b"\x40\x02" + each.to_bytes(2) for each in ids)


@pytest.mark.parametrize("piece", [999, 100_000])
def test_an_oversized_message_is_acknowledged_and_skipped_without_being_held(piece):
    stream = publish("big", bytes(2 * MAX_PACKET_BYTES), 9) + publish("next", b"1")
    reader, messages = opened(), []
    tracemalloc.start()
    for start in range(0, len(stream), piece):
        messages += reader.feed(stream[start : start + piece], 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert messages == [("next", b"1", False, 0)]
    assert (reader.oversized, reader.acknowledgements) == (["big"], b"\x40\x02\x00\x09")
    assert peak < MAX_PACKET_BYTES / 4


def test_a_message_at_the_limit_is_read():
    payload = bytes(MAX_PACKET_BYTES - 3)
    assert opened().feed(publish("t", payload), 0) == [("t", payload, False, 0)]


@pytest.mark.parametrize(
    "stream",
    [
        b"\x30\xff\xff\xff\xff\x01",
        b"\x30\x02\x00\x09" + PINGRESP * 9,
        b"\x30\x00",
        b"\x30\x04\x00\x01a\x7f",
        b"\x90\xff\xff\xff\x7f",
    ],
    ids=["long length", "long topic", "empty", "long properties", "huge SUBACK"],
)
def test_a_malformed_packet_is_refused(stream):
    with pytest.raises(MalformedStreamError):
        opened(has_properties=True).feed(stream, 0)


def test_another_protocol_is_refused_at_its_first_byte():
    with pytest.raises(MalformedStreamError, match="CONNACK"):
        PacketReader(False).feed(b"HTTP/1.1 400", 0)


def test_a_topic_that_is_not_utf8_is_still_delivered():
    assert opened().feed(b"\x30\x04\x00\x01\xff1", 0) == [("\ufffd", b"1", False, 0)]
