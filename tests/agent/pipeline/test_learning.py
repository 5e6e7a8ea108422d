"""Learning reads the recording: in pieces, across restarts, and without the time that is off."""

import json
from pathlib import Path

import numpy as np
import pytest

from hankelwatch.errors import InputError
from hankelwatch.pipeline import MonitorSettings, Snapshot, learn_recordings
from hankelwatch.pipeline.align.cadence import ON_CHANGE, Cadence
from hankelwatch.pipeline.align.hold import ZeroOrderHold
from hankelwatch.pipeline.learn import spacing
from hankelwatch.pipeline.learn.cadences import learn_cadences
from hankelwatch.pipeline.learn.in_memory import MemoryRecording
from hankelwatch.pipeline.learn.off import Switch
from hankelwatch.pipeline.learn.recorded import RecordedColumn, RecordedLayout, Selection
from hankelwatch.pipeline.samples import ABSENT, FIRST
from hankelwatch.readings import Frame
from hankelwatch.simulation import SENSORS
from hankelwatch.units import Comparison
from tests.agent.pipeline.rig import (
    START,
    Bench,
    Message,
    learning_data,
    model,
    plant,
    rows_of,
    shared,
)

FIXTURES = Path(__file__).parent / "fixtures"
STOPPED = Comparison("pump_speed", "<", 1)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(spacing, "BLOCK_CELLS", 1)
    monkeypatch.setattr(spacing, "CACHED_BYTES", 0)


def selection_of(steps, values):
    table = np.column_stack([steps, START + steps, np.zeros(len(steps)), values])
    recording, layout = MemoryRecording(), RecordedLayout(1.0, tuple(map(RecordedColumn, "abc")))
    recording.describe(layout)
    for part in np.array_split(table, 17):
        recording.append(part)
    return Selection(recording.archive(), [(0, len(table))], layout)


@pytest.mark.parametrize("seed", range(3))
def test_samples_read_in_blocks_are_those_held_all_at_once(small_blocks, seed):
    random = np.random.default_rng(seed)
    steps = random.choice([1, 3, 40], 2000, p=[0.98, 0.017, 0.003]).cumsum()
    values = random.normal(size=(2000, 3))
    values[:, 0] = np.repeat(random.random(40) < 0.8, 50)
    values[random.random((2000, 3)) < [0.1, 0.7, 0.99]] = ABSENT
    cadences, off = [Cadence(), Cadence(hold=4), ON_CHANGE], Switch(Comparison("a", "<", 1), 0, 1.0)
    selection = selection_of(steps, values)
    stretches = list(ZeroOrderHold(cadences, 1.0).fill(selection.table()))
    whole = np.concatenate([stretch.rows[:, FIRST:] for stretch in stretches])
    parts = spacing.Spaced(selection, cadences).parts()
    assert len(parts) == 1 + sum(stretch.after_gap for stretch in stretches) > 1
    np.testing.assert_array_equal(np.concatenate([part[:] for part in parts]), whole)
    np.testing.assert_array_equal(parts[-1][-7:-2], whole[-7:-2])
    running = [part[:] for part in spacing.Spaced(selection, cadences, off).parts([1, 2])]
    wanted = whole[~off.near_stop(whole), 1:]
    np.testing.assert_array_equal(np.concatenate(running), wanted)


def test_cadences_are_learned_across_blocks_and_an_outage_is_no_part_of_them(small_blocks):
    steps, values = np.r_[0:1500, 9000:10500], np.ones((3000, 3))
    values[steps % 20 > 0, 1] = ABSENT
    values[np.delete(np.arange(3000), [5, 9, 700, 2900]), 2] = ABSENT
    cadences = learn_cadences(selection_of(steps, values), [False] * 3)
    assert cadences == [Cadence(), Cadence(30, 80, 0.05), Cadence(11000, 11000, 0)]


def test_steps_that_start_again_are_a_gap():
    selection = selection_of(np.r_[500:600, 0:100], np.ones((200, 3)))
    assert [len(part) for part in spacing.Spaced(selection, [Cadence()] * 3).parts()] == [100, 100]


def test_a_snapshot_holds_no_samples():
    bench = Bench(period=1, learn=9999).feed(shared(learning_data()))
    snapshot = bench.monitor.snapshot()
    assert len(json.dumps(snapshot.facts)) + sum(a.nbytes for a in snapshot.arrays.values()) < 5000


def test_samples_that_a_crash_cost_the_recording_are_made_up_for():
    messages = shared(learning_data())
    snapshot = Bench(period=1, learn=1000).feed(messages[:900]).monitor.snapshot()
    survived = Bench(period=1, learn=1000).feed(messages[:700]).recording
    again = Bench(recording=survived, period=1, learn=1000)
    again.monitor.restore(snapshot)
    assert again.monitor.status().learning.progress == 0.7
    assert again.feed(messages[900:]).monitor.model.samples == 1000


def test_a_version_1_progress_file_gives_its_samples_to_the_recording():
    with np.load(FIXTURES / "learning-1.npz") as file:
        arrays = dict(file)
    facts = json.loads(arrays.pop("header").tobytes())["facts"]
    bench = Bench(learn=600)
    bench.monitor.restore(Snapshot(facts, arrays))
    assert bench.monitor.status().learning.samples == bench.recording.end == 200
    learned = bench.feed(shared(learning_data())[200:700]).monitor.model
    assert learned.samples == 600
    np.testing.assert_allclose(learned.excerpt[:200], arrays["learner.samples"][:, FIRST:], 1e-6)


def with_a_stop():
    values = learning_data().copy()
    values[300:700] = 0
    return values


def test_time_that_is_off_is_neither_counted_nor_learned_on_the_bus():
    messages = shared(with_a_stop())
    bench = Bench(period=1, learn=900, off_when=STOPPED).feed(messages[:600])
    status = bench.monitor.status()
    assert (status.off, status.learning.progress) == (True, 300 / 900)
    learned = bench.feed(messages[600:]).monitor.model
    assert learned.samples == 900 - 70
    assert learned.excerpt[:, SENSORS.index("pump_speed")].min() > 1


def test_a_recording_in_which_the_machine_never_ran_is_refused():
    settings = MonitorSettings(off_when=Comparison("pump_speed", "<", 1e9))
    with pytest.raises(InputError, match="never ran"):
        learn_recordings(SENSORS, [[rows_of(learning_data())]], settings)


def test_a_value_that_stands_is_in_every_stretch_of_the_recording():
    frames = [(("a", "b"), [1.0, 7.0]), *((("a",), [float(n)]) for n in range(50))]
    messages = [Message(START + n, "t", Frame(*f, START + n, True)) for n, f in enumerate(frames)]
    bench = Bench(period=1).feed(messages, linger=5)
    layout = RecordedLayout(1.0, (RecordedColumn("b"),))
    assert Selection(bench.recording.archive(), [(40, 41)], layout).table()[0, FIRST] == 7


def test_an_alert_that_has_cleared_is_accepted_after_a_restart():
    attacked = plant().copy()
    attacked[200:400, SENSORS.index("inflow")] += 3 * learning_data()[:, 0].std() + 1
    first = Bench(model()).feed(shared(attacked))
    raised, cleared = first.alerts[0], first.alerts[-1]
    again = Bench(model(), recording=first.recording)
    accepted = again.monitor.extension(raised.id, raised.onset, cleared.time)()
    assert 200 <= accepted.samples - model().samples <= 400
    assert again.monitor.model is model()
    rows = again.monitor.recorded(raised.id, START + 190, START + 209)()
    np.testing.assert_array_equal(rows[:, FIRST:], attacked[190:210])
