"""Repeat the paper's experiment, and draw its two figures.

python benchmarks/paper_figures.py [FOLDER]
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector import paper

SAMPLES = 400
ATTACK_TIME = 249
ATTACKED_ACTUATOR = 3
"""The paper's u₄, counting from 0."""
ZERO = 1e-8
"""Errors below this are roundoff."""
RECOVERED = 0.03
"""The paper's level for having recovered from an impulse of 1."""
RECOVERED_FOR = 10
"""Samples that the error must stay below that level: it dips for a few while the window fills."""
BLUE, ORANGE, GREY = "#1f6fb4", "#d9650d", "#555555"

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Experiment:
    ranks: NDArray[np.intp]
    errors: dict[str, Array]
    """Each monitor's prediction error at every sample."""
    reached: int
    """The first sample that the attack changes."""


@dataclass(frozen=True)
class Timeline:
    ready: int
    flagged: int
    recovered: int


def run_experiment(samples: int = SAMPLES) -> Experiment:
    plant = paper.example_plant()
    state = np.random.default_rng(0).normal(size=plant.states)
    attack = np.zeros((samples, plant.actuators))
    attack[ATTACK_TIME, ATTACKED_ACTUATOR] = 1
    normal, attacked = plant.simulate(state, samples), plant.simulate(state, samples, attack)
    return Experiment(
        ranks=paper.rank_curve(normal[:ATTACK_TIME]),
        errors={
            "model-based": paper.model_based_monitor(plant).errors(attacked),
            "data-driven": paper.OnlineMonitor().run(attacked),
        },
        reached=int((attacked != normal).any(axis=1).argmax()),
    )


def timeline(errors: Array) -> Timeline:
    """Read off when the error fell to zero for good, rose again, and settled."""
    ready = int(np.flatnonzero(~(errors[:ATTACK_TIME] < ZERO))[-1]) + 1
    flagged = ready + int((errors[ready:] > ZERO).argmax())
    calm = np.lib.stride_tricks.sliding_window_view(errors[flagged:] < RECOVERED, RECOVERED_FOR)
    return Timeline(ready, flagged, flagged + int(calm.all(axis=1).argmax()))


def draw_rank(ranks: NDArray[np.intp], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.step(np.arange(len(ranks)), ranks, where="post", color=ORANGE)
    full, when = int(ranks.max()), int(ranks.argmax())
    axes.axvline(when, color=GREY, linestyle=":", linewidth=1)
    axes.text(when + 3, full / 2, f"rank {full} first at T = {when}", color=GREY)
    axes.set(xlabel="samples T", ylabel="rank of Y(N(T), T)", xlim=(0, len(ranks) - 1))
    axes.set_ylim(bottom=0)
    axes.set_title("Information in the outputs, with the heuristic window", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def draw_errors(errors: dict[str, Array], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.2), layout="constrained")
    panels = figure.subplots(len(errors), sharex=True, sharey=True)
    for axes, (name, error), colour in zip(panels, errors.items(), (BLUE, ORANGE), strict=True):
        axes.plot(error, color=colour, linewidth=1.2)
        events = timeline(error)
        for label, when, side, height in (
            ("ready", events.ready, "left", 8),
            ("flagged", events.flagged, "right", 2),
            ("recovered", events.recovered, "left", 8),
        ):
            axes.axvline(when, color=GREY, linestyle=":", linewidth=1)
            axes.text(when, height, f" {label}: {when} ", color=GREY, ha=side, fontsize=9)
        axes.set_yscale("symlog", linthresh=0.1)
        axes.set_yticks([0, 0.1, 1, 10], labels=["0", "0.1", "1", "10"])
        axes.set(ylabel="prediction error", xlim=(0, len(error)), ylim=(-0.01, 30))
        axes.set_title(f"The {name} monitor, with an impulse of 1 at {ATTACK_TIME}", loc="left")
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("sample")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the paper's two figures.")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="where to put them")
    folder = parser.parse_args().folder
    try:
        import matplotlib  # noqa: F401

        folder.mkdir(parents=True, exist_ok=True)
    except ImportError:
        sys.exit("the figures need matplotlib: install the plot extra, pip install '.[plot]'")
    except OSError as error:
        sys.exit(f"cannot make the folder {folder}: {error.strerror}")
    result = run_experiment()
    print(f"Rank {result.ranks.max()} is first reached at T = {result.ranks.argmax()}.")
    print(f"The impulse at {ATTACK_TIME} reaches the outputs at {result.reached}.")
    for name, errors in result.errors.items():
        events = timeline(errors)
        print(
            f"The {name} monitor is ready at {events.ready}, flags it at {events.flagged}, "
            f"and recovers at {events.recovered}."
        )
    draw_rank(result.ranks, folder / "paper-rank.png")
    draw_errors(result.errors, folder / "paper-monitors.png")
    print(f"Wrote paper-rank.png and paper-monitors.png in {folder.resolve()}")


if __name__ == "__main__":
    main()
