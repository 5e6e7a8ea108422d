"""`inspect` and `drill` as a user meets them."""

import json
import re

import numpy as np
import pytest

from hankelwatch.cli.main import main
from tests.detector.audit.plants import wired

HOSTILE = "<b>[red]\x1b[2Jlone"
NAMES = ["left", "right", HOSTILE, "still"]
QUICK = ("--horizon", "30")


def save(path, samples, names=NAMES, timed=True):
    times = [1_800_000_000 + 10 * np.arange(len(samples))] if timed else []
    header = ",".join(["time"] * timed + names)
    np.savetxt(path, np.column_stack([*times, samples]), "%.10g", ",", header=header, comments="")
    return path


def status_of(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    save(folder / "later.csv", wired(300, 1)[:, 6:])
    for name, timed in (("timed", True), ("untimed", False)):
        data = save(folder / f"{name}.csv", wired(900, 0)[:, 6:], timed=timed)
        assert status_of("fit", data, "--model", folder / f"{name}.npz") == 0
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(*arguments, status=0):
        capsys.readouterr()
        assert status_of(*arguments) == status
        return capsys.readouterr()

    return run


def cells(text, start):
    """Return the cells of the first table row that begins with `start`."""
    line = next(line for line in text.splitlines() if line.startswith(f"  {start}  "))
    return re.split(r"\s{2,}", line.strip())


def test_inspect_prints_what_its_json_says_in_the_plants_own_time(run):
    asked = ("inspect", "timed.npz", "--sensor", "le*", "--horizon", "5m")
    result, text = json.loads(run(*asked, "--json").out), run(*asked).out
    (left,) = result["sensors"]
    assert (result["period"], result["horizon"], result["order"]) == (10, 30, 2)
    assert result["groups"] == [["left", "right"]]
    assert "30 samples (5m)" in " ".join(text.split())
    assert "ramp per min" in text
    _, _, step, _, ramp, _ = cells(text, "left")
    assert float(step) == pytest.approx(left["step"], rel=0.01)
    assert float(ramp) == pytest.approx(6 * left["ramp"], rel=0.01)
    assert cells(text, "2") == ["2", "left, right"]


def test_inspect_counts_in_samples_where_there_are_no_times(run):
    text = run("inspect", "untimed.npz", "--sensor", "still", *QUICK).out
    assert "ramp per sample" in text
    assert cells(text, "still")[1] == "constant"


def test_more_false_alerts_buy_smaller_steps(run):
    def step(rate):
        asked = ("--sensor", "left", "--false-alerts", rate, "--json", *QUICK)
        return json.loads(run("inspect", "timed.npz", *asked).out)["sensors"][0]["step"]

    assert step("1/300") < step("1/1000000000")


def test_drill_prints_what_its_json_says(run):
    asked = ("drill", "later.csv", "--model", "timed.npz", "--sensor", "left", *QUICK)
    result, text = json.loads(run(*asked, "--json").out), run(*asked).out
    assert (result["samples"], result["false_alerts"], result["warnings"]) == (300, 0, [])
    assert len(result["exercises"]) == 17
    caught, trials = (
        sum(each[key] for each in result["exercises"]) for key in ("caught", "trials")
    )
    assert cells(text, "Attacks caught")[1] == f"{caught} of {trials}"
    bias = next(each for each in result["exercises"] if each["caught"] >= 2)
    assert cells(text, "left")[1].startswith(f"{bias['size']:.3g} in ")


@pytest.mark.parametrize(
    "command", [("inspect", "timed.npz"), ("drill", "later.csv", "--model", "timed.npz")]
)
def test_names_stay_text_in_the_terminal_and_on_the_page(run, tmp_path, command):
    text = run(*command, "--sensor", "*lone", "--report", tmp_path / "page.html", *QUICK).out
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "\x1b" not in text + page
    assert "<b>[red]" in text
    assert "&lt;b&gt;[red]" in page
    assert "<b>[red]" not in page


def test_drill_warns_of_the_learning_data_a_cut_horizon_and_a_missing_sensor(run, tmp_path):
    data = save(tmp_path / "part.csv", wired(900, 0)[:, [6, 7, 9]], ["left", "right", "still"])
    asked = ("--model", "timed.npz", "--trials", "1", "--sensor", "*lone", "--sensor", "still")
    warnings = run("drill", data, *asked, "--horizon", "1d").err
    assert "no room for quiet stretches of 8,640 samples" in warnings
    assert "has no readings of <b>" in warnings
    assert "learned from this recording" in run("drill", "timed.csv", *asked, *QUICK).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect absent.npz", "absent.npz"),
        ("inspect later.csv", "later.csv"),
        ("inspect timed.npz --sensor nope", "--sensor nope matches no sensor"),
        ("inspect timed.npz --horizon soon", "is not a duration"),
        ("inspect timed.npz --horizon 20s", "at least 10 samples, not 2"),
        ("inspect untimed.npz --horizon 5m", "give --horizon in samples"),
        ("inspect timed.npz --report timed.npz", "it is also the input"),
        ("inspect timed.npz --report -", "must name a file"),
        ("drill absent.csv --model timed.npz", "absent.csv"),
        ("drill later.csv --model timed.npz --trials 99", "from 1 to 12"),
        ("drill later.csv --model timed.npz --report nowhere/page.html", "no folder nowhere"),
    ],
)
def test_bad_input_gets_one_message(run, arguments, message):
    printed = run(*arguments.split(), status=2)
    assert printed.out == ""
    assert printed.err.startswith("error: ")
    assert message in printed.err
