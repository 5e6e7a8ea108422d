"""The socket under paho: it reads and writes in large pieces, and keeps the messages from it.

This is the only file that relies on anything private in paho, and on one thing only: that
`Client._create_socket` supplies the socket.
"""

import socket
import ssl
import time
from contextlib import suppress

from paho.mqtt.client import Client

from hankelwatch.bus.events import Message
from hankelwatch.bus.packets import PacketReader

CONNECT_TIMEOUT = 5.0
"""Seconds for each of TCP, TLS and MQTT to answer: ample over a mobile or satellite link."""
READ_BYTES = 120 * 1024  # thousands of readings, yet under the size that malloc maps afresh
_WRITE_BYTES = 64 * 1024  # a TLS write that must be repeated has to be given the same bytes
_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)  # Linux only
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


def open_socket(host: str, port: int, tls: ssl.SSLContext | None) -> socket.socket:
    """Connect, and finish the TLS handshake. Raises OSError."""
    stream = socket.create_connection((host, port), CONNECT_TIMEOUT)
    # Otherwise an alert can wait 40 ms for the broker to acknowledge the packet before it.
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if tls:
        with stream:
            stream = tls.wrap_socket(stream, server_hostname=host)
    stream.setblocking(False)
    return stream


class Wire:
    """Its owner moves bytes with `read` and `flush`. paho's calls touch only the buffers."""

    def __init__(self, stream: socket.socket, has_properties: bool) -> None:
        self.stream = stream
        self.reader = PacketReader(has_properties)
        self.unsent = bytearray()

    def read(self) -> tuple[list[Message], int]:
        """Return the messages that have come, and the bytes read. Raises OSError at the end."""
        chunks: list[bytes] = []
        size = 0
        # TLS gives one record at a time, and Mosquitto writes a record for every message.
        encrypted = isinstance(self.stream, ssl.SSLSocket)
        while size < READ_BYTES and (encrypted or not chunks):
            try:
                chunk = self.stream.recv(READ_BYTES)
                if not chunk:
                    raise ConnectionResetError("the broker closed the connection")
            except _WOULD_BLOCK:
                break
            except OSError:
                if chunks:  # the next read meets the end again
                    break
                raise
            chunks.append(chunk)
            size += len(chunk)
        messages = self.reader.feed(b"".join(chunks), time.time())
        if _QUICK_ACK and not self.reader.acknowledgements:
            # Mosquitto holds back its next small packet until TCP has acknowledged this one,
            # which the kernel would put off for 40 ms in the hope of a reply to ride on.
            self.stream.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        self.unsent += self.reader.acknowledgements
        self.reader.acknowledgements.clear()
        return messages, size

    def flush(self) -> None:
        """Send what the socket will take without waiting. Raises OSError."""
        with suppress(*_WOULD_BLOCK):
            while self.unsent:
                del self.unsent[: self.stream.send(self.unsent[:_WRITE_BYTES])]

    def recv(self, buffer_size: int) -> bytes:
        control = self.reader.control
        if not control:
            raise BlockingIOError
        data = bytes(control[:buffer_size])
        del control[:buffer_size]
        return data

    def send(self, buffer: bytes | bytearray) -> int:
        """Take whole packets, so that an acknowledgement never lands inside one."""
        self.unsent += buffer
        return len(buffer)

    def fileno(self) -> int:
        return self.stream.fileno()

    def setblocking(self, flag: bool) -> None:
        """The stream never blocks."""

    def close(self) -> None:
        """The owner closes the stream, once it has sent paho's last words."""


class WiredClient(Client):
    """A paho client that speaks through a Wire."""

    wire: Wire

    def _create_socket(self) -> Wire:
        return self.wire
