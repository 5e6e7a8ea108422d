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


def restored(name, kind):
    detector = Detector(Model.load(FIXTURES / f"model-1-{kind}.npz"))
    with np.load(FIXTURES / f"snapshot-1-{name}.npz") as snapshot:
        detector.restore(dict(snapshot))
    return detector


@pytest.mark.parametrize("name", ["calm", "bias", "freeze"])
def test_a_snapshot_of_format_1_goes_on_with_its_alarm(name):
    """Each was taken after 500 of these samples."""
    readings = noisy(900, 1)
    lie = readings[400:700, 1]
    lie[:] = {"calm": lie, "bias": lie + 3, "freeze": readings[399, 1]}[name]
    verdicts = restored(name, "noisy").run(readings[500:])
    assert set(verdicts.episodes[:200]) == {0 if name == "calm" else 1}
    assert [s.sensor for s in verdicts[100].suspects[:1]] == ([] if name == "calm" else ["b"])
    assert not verdicts.alarms[260:].any()


def test_a_noise_free_snapshot_of_format_1_goes_on_with_its_alarm():
    assert restored("exact", "exact").step(exact(402)[-1] + [0, 3]).episode == 1


def test_a_file_of_format_2_still_judges():
    readings = noisy(200, 1)
    readings[150:, 1] += 3
    verdicts = Detector(Model.load(FIXTURES / "model-2-noisy.npz")).run(readings)
    assert verdicts.alarms.argmax() == 150


def test_a_snapshot_of_format_2_goes_on_with_its_alarm():
    readings, detector = noisy(900, 1), Detector(Model.load(FIXTURES / "model-2-noisy.npz"))
    readings[400:700, 1] += 3
    with np.load(FIXTURES / "snapshot-2-bias.npz") as snapshot:
        detector.restore(dict(snapshot))
    verdicts = detector.run(readings[500:])
    assert set(verdicts.episodes[:200]) == {1}
    assert not verdicts.alarms[260:].any()


def test_a_snapshot_of_a_later_release_is_refused(saved):
    detector = Detector(Model.load(saved))
    with pytest.raises(DataError, match="version 99"):
        detector.restore(detector.snapshot() | {"version": np.array([99])})


def test_the_digest_follows_what_judges_and_survives_saving(saved):
    model = Model.load(FIXTURES / "model-1-noisy.npz")
    model.save(saved)
    assert Model.load(saved).digest == replace(model, metadata={"a": 1}).digest == model.digest
    assert replace(model, margins=(1, 2, 1)).digest != model.digest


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
    rewrite(saved, {"version": 3})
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
        {"peaks": np.ones(5)},
        {"words": np.ones((2, 1), np.uint16)},
        {"header": {"margins": [1.0, 0.0, 1.0]}},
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
