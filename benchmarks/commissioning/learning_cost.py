"""The memory, processor time and disk that learning from the bus takes.

Each row is a process of its own, with monitors on a recording on disk and no broker. Readings
come once a second, and have two decimals and a noise of about a tenth of their deviation.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hankelwatch.config import RecordingSettings
from hankelwatch.pipeline import Monitor, MonitorSettings
from hankelwatch.readings import Frame
from hankelwatch.recording import Recorder
from hankelwatch.units import format_duration

DAY = 86400
EPOCH = 1_700_000_000.0
BATCH = 120
"""Rows that arrive together: as many as gather for one write."""


def table(scale: float) -> Iterator[str]:
    yield (
        "| Monitors × sensors | Learn for | Memory while learning | While judging "
        "| Peak, with the fit | Fit, in CPU seconds | Written a day, for each monitor |"
    )
    yield "|---" * 7 + "|"
    for monitors, sensors, days in ((1, 50, 0.7), (1, 50, 7), (200, 25, 1)):
        rows = max(1000, round(days * DAY * scale))
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            cells = pool.apply(measure, (monitors, sensors, rows))
        yield f"| {monitors} × {sensors} | {format_duration(rows)} | {' | '.join(cells)} |"


def measure(count: int, sensors: int, rows: int) -> tuple[str, ...]:
    names, bounds = tuple(f"sensor{index}" for index in range(sensors)), RecordingSettings()
    settings, plant = MonitorSettings(period=1, learn=rows), _plant(sensors)

    def feed(start: int) -> None:
        frames = [Frame(names, row, EPOCH + i) for i, row in enumerate(next(plant), start)]
        for monitor in monitors:
            for frame in frames:
                monitor.push("", frame, EPOCH + start + BATCH, "plant")
            monitor.advance(EPOCH + start + BATCH)
        recorder.flush()

    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        recorder = Recorder(Path(folder) / "monitors", bounds.max_age, bounds.max_size)
        monitors = [
            Monitor(name, settings, None, lambda *_: None, recorder.open(name))
            for name in map(str, range(count))
        ]
        starts = range(0, rows + 2 * BATCH, BATCH)
        for start in starts:
            feed(start)
        learning, written = _megabytes("VmRSS"), recorder.bytes / count / starts.stop * DAY
        began = time.process_time()
        # All have the same readings, so one fit serves. Each gets a copy, as it would have its own.
        job = monitors[0].take_job()
        assert job
        model, path = job(), Path(folder) / "model.npz"
        seconds = time.process_time() - began
        model.save(path)
        for monitor in monitors:
            monitor.adopt(type(model).load(path))
        for start in range(starts[-1] + BATCH, starts[-1] + 10 * BATCH, BATCH):
            feed(start)
        assert all(monitor.status().score is not None for monitor in monitors)
        memory = (f"{size:.0f} MB" for size in (learning, _megabytes("VmRSS"), _megabytes("VmHWM")))
        return *memory, f"{seconds:.1f}", f"{written / 1e6:.1f} MB"


def _plant(sensors: int) -> Iterator[list[list[float]]]:
    random = np.random.default_rng(0)
    mixing, state = random.normal(size=(5, sensors)), np.zeros(5)
    while True:
        states = [state := 0.98 * state + 0.1 * drive for drive in random.normal(size=(BATCH, 5))]
        readings = 50 + np.array(states) @ mixing + 0.1 * random.normal(size=(BATCH, sensors))
        yield readings.round(2).tolist()


def _megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
