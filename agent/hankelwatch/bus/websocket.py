"""MQTT inside a WebSocket. The `websockets` library does the framing, and touches no socket."""

import logging
import re
import socket
import time

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.diagnosis import UpgradeError
from hankelwatch.bus.packets import MAX_FRAME_BYTES, MalformedStreamError

_DATA = (Opcode.BINARY, Opcode.CONT)
_SENT_FRAME_BYTES = 16 * 1024  # proxies and brokers limit frames, some to 64 kB
_MAX_ANSWER_BYTES = 64 * 1024  # of the headers that answer the handshake
_STATUS_LINE = re.compile(rb"HTTP/\S+ ((\d{3})[^\r\n]*)")
_QUIET = logging.Logger(__name__, logging.CRITICAL)  # the library would log the address's query


class WebSocket:
    def __init__(self, settings: BrokerSettings) -> None:
        host = settings.host.encode("idna").decode()
        uri = WebSocketURI(settings.tls, host, settings.port, settings.path, settings.query)
        self._protocol = ClientProtocol(
            uri, subprotocols=[Subprotocol("mqtt")], max_size=MAX_FRAME_BYTES, logger=_QUIET
        )

    @property
    def closed(self) -> bool:
        return self._protocol.state is not State.OPEN

    def shake_hands(self, stream: socket.socket, timeout: float) -> None:
        """Ask for the WebSocket on a blocking stream. Raises OSError."""
        protocol, deadline, answer = self._protocol, time.monotonic() + timeout, b""
        protocol.send_request(protocol.connect())
        stream.sendall(b"".join(protocol.data_to_send()))
        while b"\r\n\r\n" not in answer and len(answer) < _MAX_ANSWER_BYTES:
            stream.settimeout(max(deadline - time.monotonic(), 0.001))
            try:
                data = stream.recv(_MAX_ANSWER_BYTES)
            except TimeoutError:
                raise UpgradeError("it does not answer") from None
            if not (data or answer):
                raise ConnectionResetError("the broker closed the connection")
            if not data:
                break
            answer += data
        # The library reads no refusal in HTTP/1.0, and waits for the whole page of any other.
        if not (line := _STATUS_LINE.match(answer)):
            raise UpgradeError("its answer is not HTTP")
        if line[2] != b"101":
            raise UpgradeError(f"HTTP {line[1].decode(errors='replace')}", int(line[2]))
        protocol.receive_data(answer)
        if self.closed:
            raise UpgradeError(str(protocol.handshake_exc or "its answer is cut short"))

    def unwrap(self, data: bytes) -> bytes:
        """Return the bytes of MQTT in the frames that `data` completes."""
        protocol = self._protocol
        protocol.receive_data(data)
        frames = [each for each in protocol.events_received() if isinstance(each, Frame)]
        if protocol.parser_exc:
            raise MalformedStreamError(f"in the WebSocket: {protocol.parser_exc}")
        return b"".join([frame.data for frame in frames if frame.opcode in _DATA])

    def wrap(self, packets: bytearray) -> bytes:
        """Return the packets in frames, after any answer that is owed to a ping or a close."""
        if not self.closed:
            for start in range(0, len(packets), _SENT_FRAME_BYTES):
                self._protocol.send_binary(bytes(packets[start : start + _SENT_FRAME_BYTES]))
        return b"".join(self._protocol.data_to_send())
