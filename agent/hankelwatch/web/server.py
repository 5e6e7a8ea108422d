"""Tornado on a thread of its own."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from prometheus_client import CollectorRegistry
from tornado.httpserver import HTTPServer
from tornado.web import Application

from hankelwatch.errors import InputError
from hankelwatch.web.clients import Clients
from hankelwatch.web.lenience import HalfClosableStream, HostlessServer
from hankelwatch.web.probes import (
    Check,
    Handler,
    MetricsHandler,
    NowhereHandler,
    ProbeHandler,
)
from hankelwatch.web.work_queue import Allowance, WorkQueue

log = logging.getLogger(__name__)

Route = tuple[str, type[Handler], dict[str, Any]]
"""A pattern for the path, its handler, and the arguments of the handler's `initialize`."""

MAX_HEADER_BYTES = MAX_BODY_BYTES = 32 << 10
_LOOP_SHARE = 0.1
"""Of one core. While the loop takes more, every answer waits a moment, which slows a crowd."""
_METRICS_SHARE = 0.3
"""Of one core: the most that scrapes can take from detection."""
_ACCEPTS = 8
"""Connections taken in one round of the loop, so that a crowd cannot push out one just taken."""
_BACKLOG = 1024
_TICK_SECONDS = 1.0
"""Between looks for clients whose time is up. Each costs as much as judging a sample."""
_STOP_SECONDS = 5.0


class HttpServer:
    """Use it in a `with` block: `expose`, perhaps `mount`, then `start` and `stop`."""

    def __init__(self, listen: tuple[str, int]) -> None:
        """Take the port, so that a clash ends the agent before it has done anything."""
        family = socket.AF_INET6 if ":" in listen[0] else socket.AF_INET
        self._socket = socket.socket(family)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(listen)
            self._socket.listen(_BACKLOG)
        except (OSError, TypeError) as error:
            self._socket.close()
            raise InputError(
                f"cannot serve metrics on {listen[0]}:{listen[1]} "
                f"({getattr(error, 'strerror', error)}): choose another metrics.listen "
                '(HANKELWATCH_METRICS__LISTEN), or set it to "off"'
            ) from None
        self._socket.setblocking(False)
        self._probes: list[Route] = []
        self._mounted: list[Route] = []
        self._clients = Clients()
        self._thread: threading.Thread | None = None
        self._stopping: Future[None] = Future()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def url(self) -> str:
        host, port = self._socket.getsockname()[:2]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def expose(self, registry: CollectorRegistry, health: Check, readiness: Check) -> None:
        queue = WorkQueue("metrics", _METRICS_SHARE)
        self._probes = [
            ("/metrics", MetricsHandler, {"registry": registry, "queue": queue}),
            ("/healthz", ProbeHandler, {"check": health}),
            ("/readyz", ProbeHandler, {"check": readiness}),
        ]

    def mount(self, routes: Iterable[Route]) -> None:
        self._mounted += routes

    def start(self, name: str) -> threading.Thread:
        # Tornado logs every malformed request, with which a client could flood the log.
        logging.getLogger("tornado.general").setLevel(logging.CRITICAL)
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve()), name=f"hankelwatch-{name}", daemon=True
        )
        self._thread.start()
        return self._thread

    def stop(self) -> None:
        self._stopping.cancel()
        if self._thread:
            self._thread.join(_STOP_SECONDS)
        self._socket.close()

    async def _serve(self) -> None:
        application = Application(
            [*self._probes, *self._mounted],
            default_handler_class=NowhereHandler,
            log_function=lambda it: log.debug("%s %.200s", it.get_status(), it.request.path),
            clients=self._clients,
            allowance=Allowance(_LOOP_SHARE),
        )
        server = HostlessServer(
            application,
            no_keep_alive=True,
            max_header_size=MAX_HEADER_BYTES,
            max_body_size=MAX_BODY_BYTES,
        )
        loop, stopping = asyncio.get_running_loop(), asyncio.wrap_future(self._stopping)
        while not stopping.done():
            loop.add_reader(self._socket, self._accept, server)
            await asyncio.wait([stopping], timeout=_TICK_SECONDS)
            self._clients.sweep()
        loop.remove_reader(self._socket)
        self._clients.sweep(everyone=True)
        with suppress(TimeoutError):
            await asyncio.wait_for(server.close_all_connections(), 1.0)

    def _accept(self, server: HTTPServer) -> None:
        for _ in range(_ACCEPTS):
            try:
                connection, address = self._socket.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError:  # out of files: try again at the next tick
                asyncio.get_running_loop().remove_reader(self._socket)
                return
            limit = MAX_HEADER_BYTES + MAX_BODY_BYTES
            stream = HalfClosableStream(connection, max_buffer_size=2 * limit, read_chunk_size=8192)
            self._clients.admit(stream, address[0])
            server.handle_stream(stream, address)
