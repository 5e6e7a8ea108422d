import csv
import gzip
import subprocess
import sys

import pytest

from hankelwatch.simulation import SENSORS, Attack, record
from hankelwatch.tables import source
from hankelwatch.units import format_time
from tests.agent.cli.commands import START, hankelwatch, recording_lines, save

SAMPLES = record(1700, seed=0, attacks=[Attack("bias", 1350, 60, sensor="tank1_level")])
NORMAL, ATTACKED = SAMPLES[:1200], SAMPLES[1200:]
HEADER, *ROWS = recording_lines(ATTACKED)


def fitted(folder, names=SENSORS):
    data = save(folder / "normal.csv", recording_lines(NORMAL, names))
    assert hankelwatch("fit", data, "--model", folder / "plant.npz").status == 0
    return folder / "plant.npz"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("model"))


@pytest.fixture
def scan(model, tmp_path):
    """Scan some lines, and return the outcome and the rows of the scores."""

    def run(lines, *options, model=model, encoding="utf-8"):
        data, scores = save(tmp_path / "data.csv", lines, encoding), tmp_path / "scores.csv"
        done = hankelwatch("scan", data, "--model", model, "--scores", scores, *options)
        assert done.status == 0, done.err
        header, *rows = csv.reader(scores.read_text("utf-8").splitlines())
        assert header == ["time", "score", "alarm", "suspects"]
        return done, rows

    return run


@pytest.fixture
def clean(scan):
    return scan([HEADER, *ROWS])[1]


def test_scan_lists_the_attack_and_scores_every_row(scan):
    done, rows = scan([HEADER, *ROWS])
    assert [row[0] for row in rows] == [format_time(START + n) for n in range(500)]
    assert (rows[0][1], {row[2] for row in rows[:150]}) == ("", {"0"})
    assert float(rows[160][1]) > 1
    assert (rows[160][2], rows[160][3].split("|")[0]) == ("1", "tank1_level")
    assert "1 attack alert in 500 rows" in done.out
    assert "tank1_level reads" in done.out


def test_json_agrees_with_the_scores(scan):
    done, rows = scan([HEADER, *ROWS], "--json")
    facts, alarmed = done.json(), [row[0] for row in rows if row[2] == "1"]
    assert (facts["rows"], facts["alarm_rows"]) == (500, len(alarmed))
    assert [alert["event"] for alert in facts["alerts"]] == ["raised", "cleared"]
    assert facts["alerts"][0]["time"] == alarmed[0]


def test_no_row_is_decided_by_a_later_one(scan, clean):
    assert scan([HEADER, *ROWS[:155]])[1] == clean[:155]


def test_scores_of_a_newest_first_file_run_newest_first(scan, clean):
    assert scan([HEADER, *ROWS[::-1]])[1] == clean[::-1]


def test_each_row_of_the_long_form_has_the_score_of_its_sample(scan, clean):
    cells = [row.split(",") for row in ROWS]
    lines = [f"{c[0]},{name},{c[n]}" for n, name in enumerate(SENSORS, 1) for c in cells]
    assert scan(["time,tag,value", *lines])[1] == clean * len(SENSORS)


def test_rows_that_are_repeated_each_have_a_score(scan, clean):
    rows = scan([HEADER, *(row for row in ROWS for _ in range(2))])[1]
    assert rows[::2] == rows[1::2] == clean


def test_without_times_rows_are_numbered(scan, clean):
    done, rows = scan(recording_lines(ATTACKED, timed=False), "--json")
    assert rows == [[str(n), *row[1:]] for n, row in enumerate(clean, 1)]
    assert done.json()["alerts"][0]["time"] == [row[2] for row in rows].index("1") + 1


def test_unknown_and_missing_columns_are_said(scan):
    done, _ = scan([HEADER.replace("outflow", "label"), *ROWS])
    assert "Passed over label" in done.out
    assert "lacks the model's outflow" in done.err


def test_names_are_matched_in_spite_of_case_and_units_or_by_place(scan, clean):
    done, rows = scan([HEADER.upper().replace("OUTFLOW", "Outflow [l/s]"), *ROWS])
    assert (rows, "PUMP_SPEED as pump_speed" in done.err) == (clean, True)
    done, rows = scan(ROWS)
    assert (rows, "matched by their order" in done.err) == (clean, True)


def test_the_model_tells_which_code_page_a_file_has(scan, clean, tmp_path):
    names = [name.replace("inflow", "Přítok") for name in SENSORS]
    lines = recording_lines(ATTACKED, names)
    assert scan(lines, model=fitted(tmp_path, names), encoding="cp1250")[1][149] == clean[149]


def test_names_stay_text(scan, tmp_path):
    names = [name.replace("tank1_level", '"=cmd(""x"",1)\x1b[2J[red]"') for name in SENSORS]
    done, rows = scan(recording_lines(ATTACKED, names), model=fitted(tmp_path, names))
    shown = '=cmd("x",1)\\x1b[2J[red]'
    assert rows[160][3].split("|")[0] == f"'{shown}"
    assert f"{shown} reads" in done.out


def test_report_is_written(scan, tmp_path):
    scan([HEADER, *ROWS], "--report", tmp_path / "scan.html")
    assert "tank1_level reads" in (tmp_path / "scan.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--scores", "data.csv"], "also the input"),
        (["--report", "./data.csv"], "also the input"),
        (["--scores", "out", "--report", "out"], "also the file of --scores"),
        (["--scores", "absent/out.csv"], "there is no folder absent"),
        (["--scores", "."], "it is a folder"),
        (["--scores", "-", "--json"], "standard output"),
    ],
)
def test_an_output_that_would_do_harm_is_refused(model, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    data = save(tmp_path / "data.csv", [HEADER, *ROWS])
    done = hankelwatch("scan", data, "--model", model, *options)
    assert (done.status, message in done.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]
    assert data.read_text().splitlines() == [HEADER, *ROWS]


def test_a_scan_that_fails_leaves_the_old_scores(model, tmp_path):
    lines = [HEADER, *ROWS * 3, "1" * 2_000_000]
    data, scores = save(tmp_path / "data.csv", lines), save(tmp_path / "scores.csv", ["old"])
    assert hankelwatch("scan", data, "--model", model, "--scores", scores).status == 2
    assert scores.read_text() == "old\n"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_recording_of_other_sensors_is_refused(model, tmp_path):
    done = hankelwatch("scan", save(tmp_path / "other.csv", ["a,b", "1,2"]), "--model", model)
    assert (done.status, "none of the model's sensors" in done.err) == (2, True)


def test_scan_works_between_pipes(model, clean):
    command = [sys.executable, "-m", "hankelwatch", "scan", "-", "--model", model, "--scores", "-"]
    packed = gzip.compress("\n".join([HEADER, *ROWS]).encode())
    done = subprocess.run(command, input=packed, capture_output=True, check=True)
    assert list(csv.reader(done.stdout.decode().splitlines()))[1:] == clean
    assert b"1 attack alert" in done.stderr


def test_scores_flow_before_the_recording_has_been_read(model, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 1 << 14)
    lines = recording_lines([*ATTACKED[:100]] * 60)
    data = save(tmp_path / "data.csv", [*lines, "1" * 2_000_000])
    done = hankelwatch("scan", data, "--model", model, "--scores", "-")
    assert done.status == 2
    assert done.out.count("\n") > 3000
