"""The paper's experiment gives the paper's numbers, and its figures are drawn."""

import pytest
from matplotlib.image import imread

from benchmarks import paper_figures
from hankelwatch_detector import paper


@pytest.fixture(scope="module")
def experiment():
    return paper_figures.run_experiment(samples=286)


def test_the_plant_has_the_papers_indices():
    plant = paper.example_plant()
    assert (paper.observability_index(plant), paper.excitability_index(plant)) == (15, 50)


def test_rank_fifty_is_first_reached_at_the_safe_horizon(experiment):
    assert (experiment.ranks.max(), experiment.ranks.argmax()) == (50, 164)


def test_a_rank_that_rests_is_no_proof_of_readiness(experiment):
    assert (experiment.ranks[153:164] == 49).all()
    assert experiment.errors["data-driven"][153:164].max() > 0.5


def test_both_monitors_become_ready_flag_the_first_sample_reached_and_recover(experiment):
    modelled, learned = map(paper_figures.timeline, experiment.errors.values())
    assert (modelled.ready, learned.ready) == (15, 164)
    assert modelled.flagged == learned.flagged == experiment.reached == 250
    assert modelled.recovered == 250 + 15
    assert 265 <= learned.recovered <= 280


def test_the_command_draws_both_figures(experiment, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(paper_figures, "run_experiment", lambda: experiment)
    monkeypatch.setattr("sys.argv", ["paper_figures.py", str(tmp_path / "new")])
    paper_figures.main()
    assert "Rank 50 is first reached at T = 164." in capsys.readouterr().out
    for name in ("paper-rank.png", "paper-monitors.png"):
        assert imread(tmp_path / "new" / name).std() > 0.01
