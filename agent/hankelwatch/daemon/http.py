"""Serves /metrics, /healthz and /readyz."""

import logging
import socket
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from hankelwatch.daemon.serving import CLIENT_SECONDS, ThreadedServer
from hankelwatch.errors import InputError
from hankelwatch.text import printable

log = logging.getLogger(__name__)

Check = Callable[[], list[str]]
"""Returns what is wrong; nothing means that all is well."""


class _Handler(BaseHTTPRequestHandler):
    server: "HttpServer"
    timeout = CLIENT_SECONDS
    server_version, sys_version = "hankelwatch", ""

    def do_GET(self) -> None:
        route = self.path.partition("?")[0]
        status, content_type = HTTPStatus.OK, "text/plain; charset=utf-8"
        if route == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            with self.server.scraping:
                body = encode(self.server.registry)
        elif route in self.server.checks:
            problems = self.server.checks[route]()
            status = HTTPStatus.SERVICE_UNAVAILABLE if problems else status
            body = "".join(f"{printable(line)}\n" for line in problems or ["ok"]).encode()
        else:
            status, body = HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n"
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)


class HttpServer(ThreadedServer):
    allow_reuse_address = True

    def __init__(self, listen: tuple[str, int]) -> None:
        """Take the port, so that a clash ends the agent before it has done anything."""
        self.scraping = threading.Lock()
        """One at a time, so that a crowd of scrapers takes no more from detection than one."""
        self.address_family = socket.AF_INET6 if ":" in listen[0] else socket.AF_INET
        try:
            super().__init__(listen, _Handler)
        except (OSError, TypeError) as error:
            raise InputError(
                f"cannot serve metrics on {listen[0]}:{listen[1]} "
                f"({getattr(error, 'strerror', error)}): choose another metrics.listen "
                '(HANKELWATCH_METRICS__LISTEN), or set it to "off"'
            ) from None

    def expose(self, registry: CollectorRegistry, health: Check, readiness: Check) -> None:
        self.registry = registry
        self.checks = {"/healthz": health, "/readyz": readiness}

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
