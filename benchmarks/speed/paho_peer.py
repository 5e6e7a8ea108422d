"""The bare paho loop. Usage: paho_peer.py PORT PROTOCOL QOS count|echo

It prints a line once it has subscribed, and its count for every line on its input. With `echo`
it sends each message that is marked as deciding straight back.
"""

import socket
import sys
import threading

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv311

MARK = b"9999"
count = 0


def on_count(client, _, message):
    global count
    count += 1


def on_echo(client, _, message):
    if MARK + b"}" in message.payload[-5:]:
        client.publish("echo", message.payload, qos=1)


def main(port: str, protocol: str, qos: str, mode: str) -> None:
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5 if protocol == "5" else MQTTv311)
    client.on_connect = lambda *_: client.subscribe("plant/#", int(qos))
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = on_echo if mode == "echo" else on_count
    client.connect("127.0.0.1", int(port))
    if mode == "echo":  # as the agent does
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=client.loop_forever, daemon=True).start()
    for _ in sys.stdin:
        print(count, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
