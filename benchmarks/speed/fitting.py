"""`hankelwatch fit` on a large CSV file, and on one ten times as long."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress

from benchmarks.speed.rig import Result, Rig, megabytes, one_core
from benchmarks.speed.traffic import plant, write_csv

_SENSORS = 100
_ROWS = 100_000
_LINEAR = 11  # ten times the rows, with a tenth to spare for the noise of timing


def fit_speed(rig: Rig) -> Iterator[Result]:
    rows = round(_ROWS * min(rig.scale, 1))
    seconds, peak = _fit(rig, rows)
    yield Result(
        f"`fit` on {_SENSORS} sensors × {rows:,} rows, on one core",
        f"{seconds:.1f} s, {peak:.0f} MB",
        "",
        "≤ 30 s",
        seconds <= 30 if rows == _ROWS else None,
    )
    longer, higher = _fit(rig, 10 * rows)
    yield Result(
        f"`fit` on {_SENSORS} sensors × {10 * rows:,} rows, on one core",
        f"{longer:.1f} s ({longer / seconds:.1f} ×), {higher:.0f} MB ({higher / peak:.1f} ×)",
        "",
        "no worse than linear",
        longer <= _LINEAR * seconds and higher <= _LINEAR * peak,
    )


def _fit(rig: Rig, rows: int) -> tuple[float, float]:
    """Return the CPU seconds, from start to exit, and the peak of memory."""
    data, model = write_csv(rig.folder / "long.csv", plant(rows, _SENSORS)), rig.folder / "long.npz"
    command = [sys.executable, "-m", "hankelwatch", "fit", data, "--model", model]
    before, peak = os.times(), 0.0
    with one_core():
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    # The peak that wait4(2) reports would include this process's, from before the fork.
    while process.returncode is None:
        peak = max(peak, megabytes(process.pid))
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
    after = os.times()
    if process.returncode:
        raise RuntimeError("hankelwatch fit failed")
    data.unlink()
    model.unlink()
    user, system = (after[index] - before[index] for index in (2, 3))
    return user + system, peak
