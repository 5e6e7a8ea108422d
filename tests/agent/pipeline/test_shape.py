"""Data flow one way, and one mechanism saves what must outlive a restart."""

import json
import math
import re
from collections import deque
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import hankelwatch.pipeline
from hankelwatch.pipeline.samples import Table
from hankelwatch.pipeline.state import Saved, restore, save

FOLDER = Path(hankelwatch.pipeline.__file__).parent
IMPORTS = {
    ".".join(path.relative_to(FOLDER).with_suffix("").parts): set(
        re.findall(r"from hankelwatch\.pipeline\.([\w.]+) import", path.read_text())
    )
    for path in FOLDER.rglob("*.py")
}


@pytest.mark.parametrize(
    ("stage", "later"),
    [("align", "learn score alerts"), ("learn", "score alerts"), ("score", "alerts")],
)
def test_no_stage_imports_a_later_one(stage, later):
    used = {name for module in IMPORTS if module.startswith(stage) for name in IMPORTS[module]}
    assert used
    assert {name.partition(".")[0] for name in used}.isdisjoint(
        [*later.split(), "monitor", "file_scan"]
    )


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)


@dataclass
class Record:
    value: float
    note: str | None = None


class Inner:
    cells: Saved[Table]

    def __init__(self):
        self.cells, self.was_restored = np.zeros(2), False

    def restored(self):
        self.was_restored = True


class Outer:
    _records: Saved[dict[int, Record]]
    queue: Saved[deque[tuple[str, float]]]
    inner: Saved[Inner | None]

    def __init__(self):
        self._records, self.queue, self.inner, self.unsaved = {}, deque(), Inner(), 0


def test_marked_attributes_go_through_strict_json_and_come_back():
    old, new = Outer(), Outer()
    old._records, old.queue, old.unsaved = {7: Record(-math.inf)}, deque([("a", 1.5)]), 1
    old.inner.cells[:] = 1, math.nan
    snapshot = save(old)
    old.inner.cells[:] = 0
    restore(new, json.loads(json.dumps(snapshot.facts, allow_nan=False)), snapshot.arrays)
    assert (new._records, new.queue, new.unsaved) == (old._records, old.queue, 0)
    np.testing.assert_equal(new.inner.cells, [1, math.nan])
    assert new.inner.was_restored


def test_what_a_snapshot_lacks_keeps_its_first_value():
    new = Outer()
    restore(new, {"records": {"1": {"value": 2}}}, {})
    assert (new._records, new.queue) == ({1: Record(2.0)}, deque())
