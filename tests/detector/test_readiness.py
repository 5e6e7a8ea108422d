"""Learning knows when it has seen enough, and when more would help."""

import numpy as np
import pytest

from hankelwatch_detector import DataError, fit, paper, samples_needed
from hankelwatch_detector.readiness import PATIENCE, assess_readiness
from tests.detector.audit.plants import WIRED, wired

LEAST = samples_needed(len(WIRED))


def test_too_few_samples_say_how_many_it_takes():
    for count in (0, 10, LEAST - 1):
        readiness = assess_readiness(wired(LEAST, 0)[:count])
        assert (readiness.ready, readiness.needed) == (False, LEAST)
        assert f"{count} of at least {LEAST}" in readiness.reason
    assert assess_readiness(wired(10, 0)).still_informative is None


@pytest.mark.parametrize("seed", range(4))
def test_a_steady_plant_is_informative_at_first_and_then_no_longer(seed):
    samples = wired(3000, seed)
    early, late = assess_readiness(samples[:LEAST]), assess_readiness(samples)
    assert (early.ready, early.still_informative) == (False, True)
    assert early.needed > LEAST
    assert (late.ready, late.still_informative) == (True, False)


def test_a_new_way_of_operating_is_information():
    samples = wired(3000, 0)
    samples[2700:, WIRED.index("lone")] += 20
    assert assess_readiness(samples).still_informative


def test_a_counter_is_not():
    samples = np.column_stack([wired(3000, 0), np.arange(3000)])
    assert assess_readiness(samples).still_informative is False


def test_a_plant_that_never_settles_is_ready_in_the_end_and_says_so():
    samples = wired(PATIENCE * LEAST, 0)
    samples[:, 0] += np.linspace(0, 100, len(samples))
    assert assess_readiness(samples[:-1]).needed == len(samples)
    readiness = assess_readiness(samples)
    assert (readiness.ready, readiness.still_informative) == (True, True)


def test_noise_free_data_are_ready_once_they_predict_and_not_while_the_rank_only_rests():
    outputs = paper.example_plant(range(10)).simulate(np.random.default_rng(0).normal(size=50), 200)
    assert not assess_readiness(outputs[:90]).ready
    readiness = assess_readiness(outputs)
    assert (readiness.ready, readiness.still_informative) == (True, False)
    assert "noise-free" in readiness.reason


def test_missing_readings_are_tolerated_and_empty_rows_do_not_count():
    samples = wired(3000, 0)
    samples[np.random.default_rng(0).random(samples.shape) < 0.05] = np.nan
    samples[:, 0] = np.nan
    assert assess_readiness(samples).ready
    samples[10:] = np.nan
    assert assess_readiness(samples).needed == 2990 + LEAST


def test_a_model_that_has_seen_too_little_says_so():
    def asks_for_more(samples):
        return any("information" in warning for warning in fit(wired(samples, 0)).warnings)

    assert asks_for_more(LEAST + 10)
    assert not asks_for_more(3000)


@pytest.mark.parametrize("recording", [np.ones(100), np.ones((100, 0)), [["a"]]])
def test_a_wrong_shape_is_named(recording):
    with pytest.raises(DataError, match="samples must"):
        assess_readiness(recording)
