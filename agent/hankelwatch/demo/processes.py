"""A program that runs beside this one, with its output in a file."""

import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

_STOP_SECONDS = 5.0
"""How long a program has to stop cleanly before it is killed."""
_LAST_LINES = 8
"""Enough of a log to show why a program ended, and few enough to fit under the error."""


class DemoError(Exception):
    """A part of the demonstration failed, through no fault of the user's."""


class Child:
    """Started when it is made. Whoever makes it must call `stop`."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._name = name
        self._log = log
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment
            )

    def check(self) -> None:
        """Raise DemoError, with the program's last words, if it has ended."""
        status = self._process.poll()
        if status is not None:
            raise DemoError(f"{self._name} ended with status {status}.\n{self.last_words()}")

    def last_words(self) -> str:
        """Return the end of the program's output."""
        lines = self._log.read_text(errors="replace").splitlines()[-_LAST_LINES:]
        return "\n".join(f"  {line}" for line in lines)

    def stop(self) -> None:
        """End the program, and wait until it has gone."""
        self._process.terminate()
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:  # also on a second Ctrl-C
            self._process.kill()
            self._process.wait()
