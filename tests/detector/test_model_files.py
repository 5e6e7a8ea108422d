"""Models are saved whole, and nothing but a sound model is loaded."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hankelwatch_detector import DataError, Detector, Model, ModelFileError, fit

FIXTURES = Path(__file__).parent / "fixtures"


def noisy(count, seed):
    """What the stored model learned: three noisy views of one swing."""
    # The stream of the legacy generator is the one that NumPy promises never to change.
    noise = np.random.RandomState(seed).normal(0, 0.1, (count, 3))
    return np.sin(np.arange(count) / 3)[:, None] * [1, 2, -1] + noise


def exact(count):
    return np.column_stack([np.sin(np.arange(count) / 3), np.cos(np.arange(count) / 7)])


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "model.npz"
    replace(fit(noisy(300, 0), ["a", "b", "c"]), metadata={"period": 1.5}).save(path)
    return path


def rewrite(path, header=None, **changes):
    with np.load(path) as file:
        arrays = dict(file) | changes
    text = json.dumps(json.loads(arrays["header"].tobytes()) | (header or {}))
    np.savez(path, **arrays | {"header": np.frombuffer(text.encode(), np.uint8)})


@pytest.mark.parametrize(("name", "readings"), [("noisy", noisy(200, 1)), ("exact", exact(200))])
def test_a_file_of_format_1_still_judges(name, readings):
    model = Model.load(FIXTURES / f"model-1-{name}.npz")
    readings[150:, 1] += 3
    verdicts = Detector(model).run(readings)
    assert verdicts.alarms.argmax() == 150
    assert verdicts[150].suspects[0].sensor == "b"


def test_a_file_of_format_1_still_knows_a_replay_of_its_learning_data():
    readings = np.vstack([noisy(200, 1), noisy(300, 0)[100:]])
    verdicts = Detector(Model.load(FIXTURES / "model-1-noisy.npz")).run(readings)
    assert verdicts[-1].suspects[0].evidence == "replayed"


def test_a_loaded_model_judges_as_the_saved_one_did(saved):
    model, readings = Model.load(saved), noisy(200, 1)
    assert (model.sensors, model.metadata) == (("a", "b", "c"), {"period": 1.5})
    scores = Detector(fit(noisy(300, 0))).run(readings).scores
    np.testing.assert_allclose(Detector(model).run(readings).scores, scores)
    assert saved.stat().st_mode & 0o777 == 0o600


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, monkeypatch):
    before, model = saved.read_bytes(), Model.load(saved)
    with pytest.raises(DataError, match="JSON"):
        replace(model, metadata={"bad": object()}).save(saved)

    def full(handle):
        raise OSError("no space")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="no space"):
        replace(model, metadata={}).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_newer_format_asks_for_an_upgrade(saved):
    rewrite(saved, {"version": 2})
    with pytest.raises(ModelFileError, match="upgrade"):
        Model.load(saved)


@pytest.mark.parametrize(
    "changes",
    [
        {"header": {"sensors": ["a", "b"]}},
        {"header": {"false_alert_rate": -1.0}},
        {"header": {"metadata": []}},
        {"scale": np.zeros(3)},
        {"centre": np.full(3, np.nan)},
        {"centre": np.array([object()] * 3)},
        {"limits": np.ones(5)},
        {"fingerprints": np.full((2, 1), 1 << 30, np.uint32)},
        {"surplus": np.ones(3)},
    ],
)
def test_a_file_that_was_tampered_with_is_refused(saved, changes):
    rewrite(saved, **changes)
    with pytest.raises(ModelFileError, match="damaged"):
        Model.load(saved)


def test_a_cut_or_corrupted_file_is_refused(saved):
    whole = saved.read_bytes()
    flipped = whole[:3000] + bytes([whole[3000] ^ 1]) + whole[3001:]
    for content in (b"", b"time,level\n", whole[:100], whole[:-30], flipped):
        saved.write_bytes(content)
        with pytest.raises(ModelFileError, match="damaged"):
            Model.load(saved)


def test_a_file_that_unpacks_to_too_much_is_refused(saved, monkeypatch):
    monkeypatch.setattr("hankelwatch_detector.model_file.MAX_BYTES", 1 << 20)
    with zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("bomb.npy", bytes(2 << 20))
    with pytest.raises(ModelFileError, match="more than 1 MB"):
        Model.load(saved)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(ModelFileError, match="cannot read"):
        Model.load(tmp_path / "absent.npz")
    with pytest.raises(ModelFileError, match="not a file"):
        Model.load(tmp_path)
