"""A throwaway broker on a free loopback port."""

import os
import shutil
import socket
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, Self

from hankelwatch.demo.processes import Child, DemoError
from hankelwatch.errors import InputError

BrokerKind = Literal["mosquitto", "embedded"]

_START_SECONDS = 60.0
"""A first start on a slow machine has to compile the embedded broker's modules."""
_SERVER_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
"""Packages put Mosquitto here, which is not on an ordinary user's path."""


def find_mosquitto() -> str | None:
    """Return the path of the Mosquitto program, if it is installed."""
    folders = os.pathsep.join((os.environ.get("PATH", os.defpath), *_SERVER_FOLDERS))
    return shutil.which("mosquitto", path=folders)


def free_port() -> int:
    """Return a loopback port on which nothing listens just now."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class LocalBroker:
    """Serves anonymous clients and stores nothing. It can be stopped and started again."""

    def __init__(self, kind: BrokerKind, folder: Path, port: int | None = None) -> None:
        self.kind = kind
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder = folder
        self._child: Child | None = None

    def start(self) -> None:
        """Start the broker, and return once it takes connections."""
        self._child = Child("the broker", self._command(), self._folder / "broker.log")
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not self._listening():
                self.check()
                if time.monotonic() > deadline:
                    raise DemoError(f"the broker did not start.\n{self._child.last_words()}")
                time.sleep(0.02)
        except BaseException:
            self.stop()
            raise

    def check(self) -> None:
        """Raise DemoError if the broker has ended by itself."""
        if self._child:
            self._child.check()

    def stop(self) -> None:
        """End the broker, if it is running."""
        if self._child:
            self._child.stop()
            self._child = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _command(self) -> list[str]:
        if self.kind == "embedded":
            if find_spec("amqtt") is None:
                raise InputError(
                    "the embedded broker is not installed: add it with "
                    "`pip install 'amqtt>=0.12,<0.13'`, or install Mosquitto"
                )
            return [sys.executable, "-m", "hankelwatch.demo.embedded", str(self.port)]
        program = find_mosquitto()
        if program is None:
            raise InputError("Mosquitto is not installed: install it, or use the embedded broker")
        config = self._folder / "mosquitto.conf"
        config.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        return [program, "-c", str(config)]

    def _listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
