"""The connection against a real broker, on its own: no decoding and no detection."""

import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from hankelwatch.bus import (
    BrokerSettings,
    Connected,
    Dropped,
    Published,
    Publisher,
    Subscribed,
    Subscriber,
    Trouble,
)
from hankelwatch.bus.link import MAX_UNANSWERED
from hankelwatch.bus.packets import MAX_PACKET_BYTES, PacketReader
from hankelwatch.errors import InputError
from tests.integration.brokers import Broker, make_certificates
from tests.integration.consumer import both_protocols, numbers, publish_all
from tests.integration.waiting import reserve_port, wait_until


@pytest.fixture
def fake_broker(cleanup):
    """Serve one connection: answer each packet that comes with the next of the given replies."""

    def start(*replies):
        server = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        done = threading.Event()
        cleanup.callback(done.set)

        def serve():
            with server.accept()[0] as client:
                for reply in replies:
                    client.recv(1000)
                    client.sendall(reply)
                done.wait()

        threading.Thread(target=serve, daemon=True).start()
        return BrokerSettings(f"127.0.0.1:{server.getsockname()[1]}", protocol="5")

    return start


@both_protocols
@pytest.mark.parametrize("qos", [0, 1])
def test_messages_go_both_ways(mosquitto, connect, listen, protocol, qos):
    mosquitto.publish("plant/old", "0", retain=True)
    listener = listen(mosquitto, "alerts")
    agent = connect(mosquitto.settings(protocol=protocol, qos=qos), "plant/#")
    mosquitto.publish("plant/Füllstand", "1")
    agent.payloads(b"1")
    assert [message[:3] for message in agent.messages] == [
        ("plant/old", b"0", True),
        ("plant/Füllstand", b"1", False),
    ]
    assert agent.nth(Connected).protocol == protocol
    assert agent.link.publish("alerts", b'{"id": 1}', qos=qos, token="first")
    assert agent.nth(Published) == Published("first", "accepted")
    assert listener.wait_for("alerts") == {"id": 1}


def test_auto_takes_mqtt_5_where_it_can(mosquitto, connect):
    assert connect(mosquitto.settings()).nth(Connected).protocol == "5"


def test_auto_falls_back_for_the_embedded_broker_without_complaint(tmp_path, cleanup, connect):
    embedded = Broker(tmp_path, "embedded").start()
    cleanup.callback(embedded.kill)
    agent = connect(embedded.settings(protocol="auto"), "plant/#", will=("status", b"offline"))
    embedded.publish("plant/level", "1")
    assert agent.payloads(b"1") == [b"1"]
    assert (agent.nth(Connected).protocol, agent.seen(Trouble)) == ("3.1.1", [])


def test_it_may_start_before_the_broker_and_outlives_three_restarts(broker, connect):
    broker.stop()
    agent = connect(broker.settings(client_id="agent"), "plant/#", ready=False)
    assert agent.nth(Trouble).cause == "unreachable"
    assert not agent.link.publish("alerts", b"too early")
    for number, payload in enumerate(numbers(4), start=1):
        broker.restart()
        agent.nth(Subscribed, number)
        broker.publish("plant/level", payload)
        agent.payloads(payload)
    assert (agent.payloads(b"3"), agent.gaps) == (numbers(4), 3)
    assert agent.link.trouble is None


def test_a_retained_reading_is_marked_after_every_reconnect(start_broker, connect):
    broker = start_broker(persistence=True)
    broker.publish("plant/level", "1", retain=True)
    agent = connect(broker.settings(), "plant/#")
    for count in (2, 3):
        broker.restart()
        agent.until(lambda count=count: len(agent.messages) == count)
    assert [message[2] for message in agent.messages] == [True] * 3


@both_protocols
def test_a_persistent_session_keeps_what_is_sent_meanwhile(mosquitto, connect, protocol):
    settings = mosquitto.settings(protocol=protocol, client_id="agent", persistent=True)
    connect(settings, "plant/#").link.close()
    publish_all(mosquitto, "plant/level", numbers(100))
    agent = connect(settings, "plant/#")
    assert agent.nth(Connected).session_present
    assert agent.payloads(b"99") == numbers(100)


def test_filters_left_in_a_session_are_given_up(mosquitto, connect):
    settings = mosquitto.settings(client_id="agent", persistent=True)
    connect(settings, "plant/#").link.close()
    agent = connect(settings, "plant/new/#", previous=["plant/#"])
    for topic in ("plant/old/level", "plant/new/level", "plant/new/last"):
        mosquitto.publish(topic, topic)
    assert agent.payloads(b"plant/new/last") == [b"plant/new/level", b"plant/new/last"]


def test_subscriptions_change_without_a_reconnect(mosquitto, connect):
    mosquitto.publish("stays", "retained", retain=True)
    agent = connect(mosquitto.settings(), "stays", "goes")
    filters = ("stays", *(f"comes/{number}" for number in range(20)))
    agent.link.resubscribe(filters)
    assert agent.nth(Subscribed, 2).filters == filters
    for topic in ("goes", "stays", "comes/19"):
        mosquitto.publish(topic, topic)
    assert agent.payloads(b"comes/19") == [b"retained", b"stays", b"comes/19"]
    assert len(agent.seen(Connected)) == 1


def test_closing_delivers_the_last_publishes_and_sends_no_will(mosquitto, connect, listen):
    listener = listen(mosquitto, "#")
    agent = connect(mosquitto.settings(), will=("status", b"will"))
    for payload in numbers(100):
        assert agent.link.publish("alerts", payload)
    agent.link.close(60)
    mosquitto.publish("end", "{}")
    listener.wait_for("end")
    assert listener.payloads() == [*numbers(100), b"{}"]
    assert not agent.link.alive


def test_a_half_open_connection_is_named_and_nothing_is_sent_twice(mosquitto, connect, listen):
    listener = listen(mosquitto, "#")
    agent = connect(mosquitto.settings(keepalive=1), will=("status", b'{"will": true}'))
    mosquitto.pause()
    taken = sum(agent.link.publish("alerts", payload, token=payload) for payload in numbers(2000))
    trouble = agent.nth(Trouble)
    assert (trouble.cause, agent.link.connected) == ("no_answer", False)
    assert "did not answer a ping" in trouble.message
    assert taken == MAX_UNANSWERED
    assert agent.seen(Published) == [Published(payload, "lost") for payload in numbers(taken)]
    mosquitto.resume()
    wait_until(lambda: agent.link.connected)
    assert not agent.link.publish("alerts", b"would overtake what must be sent again")
    agent.nth(Connected, 2)
    assert agent.link.publish("end", b"{}")
    listener.wait_for("end")
    listener.wait_for("status", will=True)
    heard = listener.payloads("alerts")
    assert heard == numbers(len(heard))
    assert len(heard) <= 20


@both_protocols
def test_a_clash_of_client_ids_is_named(mosquitto, connect, protocol):
    settings = mosquitto.settings(client_id="twin", protocol=protocol)
    twins = [connect(settings, ready=False) for _ in range(2)]
    for twin in twins:
        twin.until(lambda link=twin.link: link.trouble and link.trouble.cause == "client_id_clash")
    twins[0].link.close()
    twins[1].until(lambda: twins[1].link.connected)
    assert "same client id ('twin')" in twins[1].link.trouble.message


@both_protocols
def test_a_wrong_password_is_named_and_not_shown(start_broker, connect, protocol):
    broker = start_broker(users={"agent": "pässword"})
    good = broker.settings(protocol=protocol)
    assert connect(good).link.trouble is None
    for settings, fix in [
        (replace(good, password="s3cret"), "check the username 'agent' and its password"),
        (replace(good, username=None, password=None), "set a username and a password"),
    ]:
        trouble = connect(settings, ready=False).nth(Trouble)
        assert trouble.cause == "credentials"
        assert fix in trouble.message
        assert "s3cret" not in trouble.message


def test_tls_with_a_client_certificate_carries_large_and_many_messages(start_broker, connect):
    broker = start_broker(client_certificates=True)
    agent = connect(broker.settings(), "plant/#")
    payloads = [bytes(range(256)) * 8000, *numbers(500)]
    publish_all(broker, "plant/data", payloads)
    assert agent.payloads(b"499") == payloads


def test_a_broker_that_cannot_be_verified_is_refused(start_broker, connect, tmp_path):
    long_ago = {"not_after": datetime(2020, 1, 1, tzinfo=UTC)}
    for certificates, changes, fix in [
        (True, {"ca_file": None}, "set ca_file"),
        (make_certificates(tmp_path / "name", "other.test"), {}, "use the host name"),
        (make_certificates(tmp_path / "old", **long_ago), {}, "renew"),
    ]:
        settings = start_broker(tls=certificates).settings(**changes)
        trouble = connect(settings, ready=False).nth(Trouble)
        assert trouble.cause == "certificate"
        assert fix in trouble.message


def test_a_missing_or_foreign_client_certificate_is_named(start_broker, connect, tmp_path):
    broker, foreign = start_broker(client_certificates=True), make_certificates(tmp_path)
    for cert_file, key_file, fix in [
        (None, None, "set cert_file and key_file"),
        (foreign.cert_file, foreign.key_file, "check that the broker trusts the signer"),
    ]:
        settings = broker.settings(cert_file=cert_file, key_file=key_file)
        trouble = connect(settings, ready=False).nth(Trouble)
        assert trouble.cause in ("certificate", "tls")  # a reset can overtake the broker's reason
        assert fix in trouble.message


def test_a_corrected_certificate_is_read_without_a_restart(start_broker, connect, tmp_path):
    broker, wrong = start_broker(tls=True), make_certificates(tmp_path)
    agent = connect(broker.settings(ca_file=wrong.ca_file), ready=False)
    assert agent.nth(Trouble).cause == "certificate"
    wrong.ca_file.write_text(broker.certificates.ca_file.read_text())
    agent.nth(Subscribed)
    assert agent.link.trouble is None


def test_tls_on_one_side_only_is_explained(mosquitto, start_broker, connect):
    for url, fix in [
        (f"mqtts://127.0.0.1:{mosquitto.port}", "begin the address with mqtt://"),
        (f"mqtt://127.0.0.1:{start_broker(tls=True).port}", "begin the address with mqtts://"),
    ]:
        assert fix in connect(BrokerSettings(url), ready=False).nth(Trouble).message


def test_a_refused_publish_is_reported_and_the_next_goes_through(start_broker, connect):
    broker = start_broker(acl="topic allowed\n", extra="max_packet_size 1000")
    agent = connect(broker.settings())
    attempts = [("denied", b""), ("allowed", bytes(1000)), ("bad/#", b""), ("allowed", b"")]
    for count, attempt in enumerate(attempts, start=1):
        assert agent.link.publish(*attempt)
        agent.nth(Published, count)
    denied, large, invalid, fine = agent.seen(Published)
    assert (denied.outcome, denied.detail) == ("refused", "Not authorized")
    assert (large.outcome, invalid.outcome, fine.outcome) == ("refused", "refused", "accepted")
    assert "1,000 bytes" in large.detail
    assert not agent.seen(Trouble)


CONNACK = b"\x20\x03\x00\x00\x00"


@pytest.mark.parametrize(
    ("replies", "cause", "words"),
    [
        ([CONNACK, b"\x90\x04\x00\x01\x00\x87"], "subscription_denied", "plant/# (Not auth"),
        ([CONNACK, b"\xe0\x02\x8e\x00"], "client_id_clash", "another client"),
        ([CONNACK, b"\xe0\x02\x8b\x00"], "closed", "Server shutting down"),
        ([CONNACK, b"\xe0\x09\x98\x07\x1f\x00\x04why\n"], "closed", 'action: "why\\n"'),
        ([CONNACK, b"\x90\x0a\x00\x01\x06\x1f\x00\x03why\x97"], "subscription_denied", '"why"'),
        ([b"\x20\x09\x00\x8a\x06\x1f\x00\x03why"], "refused", 'Banned: "why"'),
        ([b"\x20\x09\x00\x9c\x06\x1c\x00\x03b:1"], "refused", "it refers to b:1"),
        ([CONNACK, CONNACK], "protocol", "a second CONNACK"),
        ([CONNACK, b"\x90\x01\x00"], "protocol", "not valid MQTT"),
        ([b"\x20\x03\x00\x89\x00"], "refused", "Server busy"),
        ([b"\x20\x02\x00\x01"], "protocol", 'set protocol to "auto"'),
        ([b"HTTP/1.1 400 Bad Request\r\n\r\n"], "protocol", "check that this is an MQTT port"),
    ],
)
def test_what_other_servers_answer_is_explained(fake_broker, connect, replies, cause, words):
    agent = connect(fake_broker(*replies), "plant/#", ready=False)
    trouble = agent.nth(Trouble)
    assert trouble.cause == cause
    assert words in trouble.message
    assert agent.link.alive


def test_the_reason_for_a_refused_publish_is_passed_on(fake_broker, connect):
    agent = connect(fake_broker(CONNACK, b"\x40\x0a\x00\x01\x97\x06\x1f\x00\x03why"))
    assert agent.publish("alerts", b"1").detail == 'Quota exceeded: "why"'


def test_a_failure_of_the_network_thread_reaches_the_consumer(fake_broker, connect, monkeypatch):
    monkeypatch.setattr(PacketReader, "feed", lambda *_: 1 / 0)
    agent = connect(fake_broker(CONNACK), ready=False)
    wait_until(lambda: not agent.link.alive)
    with pytest.raises(RuntimeError, match="network thread"):
        agent.link.receive(0)


def test_an_oversized_message_is_counted_and_the_next_is_read(mosquitto, connect):
    agent = connect(mosquitto.settings(), "plant/#")
    publish_all(mosquitto, "plant/camera", [bytes(MAX_PACKET_BYTES), b"1"])
    assert agent.payloads(b"1") == [b"1"]
    assert agent.seen(Dropped) == [Dropped("oversized", "plant/camera", 1)]


@both_protocols
def test_a_burst_far_beyond_the_brokers_queue_waits_in_the_inbox(mosquitto, connect, protocol):
    agent = connect(mosquitto.settings(protocol=protocol), "plant/#")
    publish_all(mosquitto, "plant/level", numbers(12_000))
    assert agent.payloads(b"11999") == numbers(12_000)


def test_under_overload_the_noisy_topic_loses_and_the_connection_holds(mosquitto, connect):
    agent = connect(mosquitto.settings(), "plant/#", inbox_bytes=100_000)
    with Publisher(mosquitto.settings(), patience=30) as publisher:
        for index, payload in enumerate(numbers(3000)):
            publisher.publish("plant/noisy/level", payload)
            if index % 100 == 0:
                publisher.publish("plant/quiet/level", payload)
            assert agent.link.backlog < 1000
    kept = len(agent.payloads(b"2999"))
    quiet = [message[1] for message in agent.messages if "quiet" in message[0]]
    assert quiet == numbers(3000)[::100]
    assert sum(event.count for event in agent.seen(Dropped)) == 3030 - kept > 0
    assert not agent.seen(Trouble)


def test_a_publisher_sends_again_what_a_dead_broker_took(start_broker):
    broker, troubles = start_broker(needs_mosquitto=True), []
    with Publisher(broker.settings(), patience=None, on_trouble=troubles.append) as publisher:
        broker.pause()
        for payload in numbers(50):
            publisher.publish(f"plant/{payload.decode()}", payload, retain=True)
        broker.kill()
        broker.start()
    with Subscriber(broker.settings(), ["plant/#"]) as subscriber:
        heard = []
        wait_until(lambda: heard.extend(subscriber.receive(0.1)) or len(heard) == 50)
    assert {message[1] for message in heard} == set(numbers(50))
    assert (publisher.count, troubles[0].cause) == (50, "closed")


def test_ctrl_c_in_a_command_sends_no_message_twice(broker, listen, monkeypatch):
    heard, command, real = listen(broker, "plant/#"), threading.get_ident(), socket.socket.send

    def send(self, data):
        sent = real(self, data)
        if threading.get_ident() == command and b"plant/first" in data:
            raise KeyboardInterrupt  # Python raises it on this thread, as a system call returns
        return sent

    monkeypatch.setattr(socket.socket, "send", send)
    settings = broker.settings(protocol="3.1.1")
    with suppress(KeyboardInterrupt), Publisher(settings) as publisher:
        time.sleep(0.05)  # a network thread that is still busy would do the writing itself
        publisher.publish("plant/first", b"1")
        raise KeyboardInterrupt
    with Publisher(settings) as publisher:
        publisher.publish("plant/last", b"2")
    wait_until(lambda: b"2" in heard.payloads(), "the last message")
    assert heard.payloads() == [b"1", b"2"]


def test_commands_give_up_with_the_cause(start_broker):
    nowhere = BrokerSettings(f"127.0.0.1:{reserve_port()}")
    with pytest.raises(InputError, match="cannot reach the broker"), Publisher(nowhere, 0.1):
        pass
    broker = start_broker(users={"agent": "right"}, acl="user agent\ntopic read #\n")
    with pytest.raises(InputError, match="password"), Subscriber(broker.settings(password="x"), []):
        pass
    with pytest.raises(InputError, match=r"refused a message on 'plant/level'.*ACL"):
        broker.publish("plant/level", "1")


def test_a_publisher_gives_up_on_a_message_that_makes_the_broker_hang_up(start_broker):
    settings = start_broker(extra="max_packet_size 100").settings(protocol="3.1.1")
    with (
        pytest.raises(InputError, match="hangs up at a message of 200 bytes"),
        Publisher(settings, patience=30) as publisher,
    ):
        publisher.publish("plant/data", bytes(200))


def test_a_command_given_the_agents_settings_does_not_displace_it(mosquitto, connect):
    settings = mosquitto.settings(client_id="agent", persistent=True)
    agent = connect(settings, "control")
    with Subscriber(settings, []) as command:
        command.publish("control", b"1")
    assert (agent.payloads(b"1"), agent.gaps) == ([b"1"], 0)
