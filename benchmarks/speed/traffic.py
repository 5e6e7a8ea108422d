"""Readings of a made-up plant, and a publisher that costs next to nothing."""

import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import orjson

START = 1_600_000_000
"""The time of a recording's first row. Rows are one second apart."""
_MODES = 6


def plant(rows: int, sensors: int, seed: int = 0) -> np.ndarray:
    """Return noisy readings of a few slow modes. Use each once: a repeat is a replay attack."""
    fixed, random = np.random.default_rng(sensors), np.random.default_rng(seed)
    poles = fixed.uniform(0.8, 0.98, _MODES)
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(rows))[:, None]
    shocks = np.fft.rfft(random.normal(size=(rows, _MODES)), axis=0)
    modes = np.fft.irfft(shocks / (1 - poles * delay), rows, axis=0)
    readings = 50 + modes @ fixed.normal(size=(_MODES, sensors))
    return (readings + random.normal(0, 0.2, readings.shape)).round(3)


def names(sensors: int) -> list[str]:
    return [f"sensor{index:02}" for index in range(sensors)]


def write_csv(path: Path, readings: np.ndarray, period: float = 1.0) -> Path:
    with path.open("wb") as file:
        file.write(",".join(["time", *names(readings.shape[1])]).encode() + b"\n")
        for first in range(0, len(readings), 10_000):
            block = readings[first : first + 10_000]
            times = START + period * np.arange(first, first + len(block))
            text = orjson.dumps(np.column_stack([times, block]), option=orjson.OPT_SERIALIZE_NUMPY)
            file.write(text[2:-2].replace(b"],[", b"\n") + b"\n")
    return path


def json_payloads(readings: np.ndarray, first: int = 0) -> list[bytes]:
    """Return each row as flat JSON, with its timestamp. `first` is the first row's number."""
    fields = names(readings.shape[1])
    return [
        orjson.dumps({"timestamp": stamp, **dict(zip(fields, row, strict=True))})
        for stamp, row in enumerate(readings.tolist(), START + first)
    ]


class Feeder:
    """Writes ready-made MQTT 3.1.1 packets to a socket, and discards the acknowledgements."""

    def __init__(self, port: int, qos: int) -> None:
        self._qos, self._count = qos, 0
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\xff\xff\x00\x00")
        self._socket.recv(4)
        threading.Thread(target=self._discard, daemon=True).start()

    def encode(self, messages: Iterable[tuple[str, bytes]]) -> bytes:
        packets = bytearray()
        for topic, payload in messages:
            self._count += 1
            packet_id = (self._count % 65535 + 1).to_bytes(2) if self._qos else b""
            body = len(topic).to_bytes(2) + topic.encode() + packet_id + payload
            packets.append(0x30 | self._qos << 1)
            length = len(body)
            while length > 127:
                packets.append(length & 127 | 128)
                length >>= 7
            packets.append(length)
            packets += body
        return bytes(packets)

    def send(self, packets: bytes) -> None:
        self._socket.sendall(packets)

    def close(self) -> None:
        self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _discard(self) -> None:
        with suppress(OSError):
            while self._socket.recv(2**16):
                pass


def paced(count: int, interval: float) -> Iterator[int]:
    """Count, taking `interval` seconds for each number."""
    start = time.monotonic()
    for index in range(count):
        if (wait := start + index * interval - time.monotonic()) > 0:
            time.sleep(wait)
        yield index
