from hankelwatch.bus import Publisher
from tests.integration.brokers import Broker
from tests.integration.waiting import wait_until


def test_a_burst_is_passed_on_whole_though_its_sender_leaves_at_once(tmp_path, cleanup, listen):
    broker = Broker(tmp_path, "embedded")
    cleanup.callback(broker.kill)
    heard = listen(broker.start(), "plant/#")
    burst = [b"%d" % number for number in range(600)]
    with Publisher(broker.settings()) as publisher:
        for payload in burst:
            publisher.publish("plant/level", payload)
    wait_until(lambda: len(heard.messages) >= len(burst), "the whole burst")
    assert heard.payloads() == burst
