"""Runs the command line in this process, and writes recordings of the simulated plant."""

import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import BytesIO, TextIOWrapper

import pytest

from hankelwatch.cli.main import main
from hankelwatch.simulation import SENSORS
from hankelwatch.units import format_time

START = 1_704_067_200


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def hankelwatch(*arguments):
    out, err = (TextIOWrapper(BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as end:
        main([str(argument) for argument in arguments])
    return Outcome(end.value.code or 0, *(each.buffer.getvalue().decode() for each in (out, err)))


def recording_lines(samples, names=SENSORS, first=0, timed=True):
    """A header, and a row a second from `first` seconds after START."""
    rows = [[format_time(START + first + n), *map(str, row)] for n, row in enumerate(samples)]
    return [",".join(row[not timed :]) for row in [["time", *names], *rows]]


def save(path, lines, encoding="utf-8"):
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path
