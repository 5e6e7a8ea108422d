"""On noise-free data, `fit`, `scan` and a learning monitor are the paper's monitor, unasked."""

import csv

import numpy as np
import pytest

from hankelwatch.cli.main import main
from hankelwatch_detector import paper
from tests.agent.pipeline.rig import Bench, at_once, separate, shared

ATTACK_TIME = 249
ROWS = 380


def drawn(seed):
    places = np.random.default_rng(seed).permutation(50)
    return sorted(places[:10]), places[10]


PLACEMENTS = {
    "the example": (paper.example_plant().C.argmax(axis=1), 35),
    "side by side": (range(10), 30),
    "evenly spread": (range(0, 50, 5), 49),
    "one sensor": ([20], 24),
    "drawn": drawn(1),
}


def experiment(placement, offset=0.0):
    """Return names, outputs with an impulse of 1e-4, and the first row that it changes."""
    sensors, actuator = PLACEMENTS[placement]
    plant = paper.example_plant(sensors, [actuator])
    state = np.random.default_rng(0).normal(size=50)
    attacked = plant.simulate(state, ROWS, [0] * ATTACK_TIME + [1e-4])
    reached = int((np.abs(attacked - plant.simulate(state, ROWS)) > 1e-9).any(axis=1).argmax())
    assert reached == paper.model_based_monitor(plant).alarms(attacked).argmax()
    return [f"x{place}" for place in sensors], attacked + offset, reached


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    assert ended.value.code == 0


@pytest.mark.parametrize(
    ("placement", "learned", "form", "offset"),
    [
        *((placement, 200, "%.17g", 0) for placement in PLACEMENTS),
        ("the example", 164, "%.9g", 0),
        ("side by side", 240, "%.9f", 100),
    ],
)
def test_fit_and_scan_flag_the_first_row_that_an_impulse_reaches(
    tmp_path, placement, learned, form, offset
):
    names, outputs, reached = experiment(placement, offset)
    for name, rows in (("normal.csv", outputs[:learned]), ("attacked.csv", outputs)):
        np.savetxt(tmp_path / name, rows, form, ",", header=",".join(names), comments="")
    model, scores = tmp_path / "model.npz", tmp_path / "scores.csv"
    run("fit", tmp_path / "normal.csv", "--model", model)
    run("scan", tmp_path / "attacked.csv", "--model", model, "--scores", scores)
    alarms = [row["alarm"] for row in csv.DictReader(scores.read_text().splitlines())]
    assert alarms.index("1") == reached


@pytest.mark.parametrize(
    ("placement", "publish"),
    [*((placement, shared) for placement in PLACEMENTS), ("drawn", separate)],
)
def test_a_monitor_that_learns_from_the_bus_flags_that_row_too(placement, publish):
    names, outputs, reached = experiment(placement)
    story = Bench(learn=200).feed(at_once(publish(outputs, names)), linger=3).story()
    assert story[0] == ("attack", "raised", reached)
    assert [event for _, event, _ in story] in (["raised"], ["raised", "cleared"])


def test_the_alert_clears_once_the_impulse_has_left_the_window():
    names, outputs, reached = experiment("the example")
    _, (_, event, when) = Bench(learn=200).feed(shared(outputs, names), linger=3).story()
    assert event == "cleared"
    assert when <= reached + 4 * 15
