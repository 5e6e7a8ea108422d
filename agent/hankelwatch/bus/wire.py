"""The socket under paho: it reads and writes in large pieces, and keeps the messages from it.

This is the only file that relies on anything private in paho, and on one thing only: that
`Client._create_socket` supplies the socket. pyproject.toml admits only the versions tested with it.
"""

import re
import socket
import ssl
import time
from typing import TYPE_CHECKING

from paho.mqtt import __version__ as paho_version
from paho.mqtt.client import Client

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.events import Message
from hankelwatch.bus.packets import PacketReader
from hankelwatch.errors import InputError

if TYPE_CHECKING:
    from hankelwatch.bus.websocket import WebSocket

CONNECT_TIMEOUT = 5.0
"""Seconds for each of TCP, TLS, HTTP and MQTT to answer: ample over a mobile or satellite link."""
READ_BYTES = 120 * 1024  # thousands of readings, yet under the size that malloc maps afresh
_WRITE_BYTES = 64 * 1024  # a TLS write that must be repeated has to be given the same bytes
_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)  # Linux only
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


def open_wire(settings: BrokerSettings, tls: ssl.SSLContext | None, protocol: str) -> "Wire":
    """Connect, and finish the handshakes of TLS and WebSocket. Raises OSError."""
    stream = socket.create_connection((settings.host, settings.port), CONNECT_TIMEOUT)
    websocket = None
    try:
        # Otherwise an alert can wait 40 ms for the broker to acknowledge the packet before it.
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            stream = tls.wrap_socket(stream, server_hostname=settings.host)
        if settings.websocket:
            from hankelwatch.bus.websocket import WebSocket

            websocket = WebSocket(settings)
            websocket.shake_hands(stream, CONNECT_TIMEOUT)
    except BaseException:
        stream.close()
        raise
    stream.setblocking(False)
    return Wire(stream, protocol == "5", websocket)


class Wire:
    """Its owner moves bytes with `read` and `flush`. paho's calls touch only the buffers."""

    def __init__(
        self, stream: socket.socket, has_properties: bool, websocket: "WebSocket | None" = None
    ) -> None:
        self.stream = stream
        self.reader = PacketReader(has_properties)
        self.unsent = bytearray()
        """Whole packets."""
        self._websocket = websocket
        self._framed = bytearray() if websocket else self.unsent
        # TLS gives one record at a time, and Mosquitto writes a record for every message.
        self._encrypted = isinstance(stream, ssl.SSLSocket)

    @property
    def backlog(self) -> int:
        """How many bytes the socket has yet to take."""
        return len(self._framed) + (len(self.unsent) if self._websocket else 0)

    def read(self) -> tuple[list[Message], int]:
        """Return the messages that have come, and the bytes read. Raises OSError at the end."""
        chunks: list[bytes] = []
        size = 0
        while size < READ_BYTES and (self._encrypted or not chunks):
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
        data = b"".join(chunks)
        if self._websocket:
            data = self._websocket.unwrap(data)
        messages = self.reader.feed(data, time.time())
        if _QUICK_ACK and not self.reader.acknowledgements:
            # Mosquitto holds back its next small packet until TCP has acknowledged this one,
            # which the kernel would put off for 40 ms in the hope of a reply to ride on.
            self.stream.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        self.unsent += self.reader.acknowledgements
        self.reader.acknowledgements.clear()
        return messages, size

    def check_open(self) -> None:
        """Raise OSError if the broker has closed its WebSocket, with TCP still standing."""
        if self._websocket and self._websocket.closed:
            raise ConnectionResetError("the broker closed the WebSocket")

    def flush(self) -> None:
        """Send what the socket will take without waiting."""
        framed = self._framed
        if self._websocket:
            framed += self._websocket.wrap(self.unsent)
            self.unsent.clear()
        while framed:
            try:
                del framed[: self.stream.send(framed[:_WRITE_BYTES])]
            except OSError:  # the next read sees it too, after whatever the broker said last
                return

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


def check_paho() -> None:
    """Raise InputError unless paho would use the Wire. It would else connect without TLS."""
    caller = getattr(getattr(Client, "reconnect", None), "__code__", None)
    if not hasattr(Client, "_create_socket") or "_create_socket" not in getattr(
        caller, "co_names", ()
    ):
        problem = "no longer lets Hankelwatch supply its socket"
    elif tuple(map(int, re.findall(r"\d+", paho_version)[:2])) < (2, 2):
        problem = "is too old"
    else:
        return
    raise InputError(f"paho-mqtt {paho_version} {problem}: pip install 'paho-mqtt>=2.2,<2.3'")
