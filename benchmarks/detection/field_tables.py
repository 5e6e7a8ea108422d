"""The tables about real plants: beside peers, at other rates, without parts, and cross-checked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.detection import peers
from benchmarks.detection.field import ATTACKS, Outcome, Plant, learned, measure, watching
from hankelwatch_detector import Model
from hankelwatch_detector.parameters import Parameters

ABLATIONS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "Sudden tests": {"without": ("sudden innovation", "sudden offset")},
    "Changes of offset": {"without": ("quick offset", "slow offset")},
    "Changes of level": {"without": ("quick level", "slow level")},
    "Steady offset and range": {"without": ("steady offset", "range")},
    "Noise and spread": {"without": ("noise", "spread")},
    "Replay search": {"without": ("replay",)},
    "Heavy tails in the limits": {"heaviest": 0.0},
    "Widening for near misses": {"widest": 1.0},
    "Delays for chatter": {"patience": 0},
}
MARGINS = (1.3, 1.6, 1.9)
"""The values of `Tuning.margin` among which five plants choose."""
_RATES = (0.1, 1, 10)
"""Times the default."""


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _head(*cells: str) -> None:
    _row(*cells)
    print("|---" * len(cells) + "|")


def _tuned(model: Model, **changes: Any) -> Model:
    assert isinstance(model.parameters, Parameters)
    tuning = replace(model.parameters.tuning, **changes)
    return replace(model, parameters=replace(model.parameters, tuning=tuning))


def print_field(plants: Sequence[Plant], rivals: dict[str, peers.Peer], each: int) -> None:
    _head("Plant", "Alerts (budget)", "Standing", *ATTACKS, "Caught", *rivals)
    shares, alerts = [], 0
    for plant in plants:
        own = measure(plant, watching(learned(plant)), each)
        theirs = [peers.within_budget(peer, plant, each).caught for peer in rivals.values()]
        shares.append([own.standing, *own.by_kind.values(), own.caught, *theirs])
        alerts += own.alerts
        _row(plant.name, f"{own.alerts} ({plant.budget})", *(f"{x:.0%}" for x in shares[-1]))
    budget = sum(plant.budget for plant in plants)
    _row("All", f"{alerts} ({budget})", *(f"{x:.0%}" for x in np.mean(shares, axis=0)))


def print_rates(plants: Sequence[Plant]) -> None:
    _head("Plant", *(f"{factor:g} × the default: asked, obtained" for factor in _RATES))
    for plant in plants:
        model = learned(plant)
        rates = [factor * model.false_alert_rate for factor in _RATES]
        raised = [len(watching(model, rate)(plant.watched).rows) for rate in rates]
        asked = [rate * len(plant.watched) for rate in rates]
        _row(plant.name, *(f"{a:.3g}, {n}" for a, n in zip(asked, raised, strict=True)))


def print_ablation(plants: Sequence[Plant], each: int) -> None:
    _head("Left out", "Alerts", "Plants over budget", *ATTACKS, "Caught")
    models = [learned(plant) for plant in plants]
    for name, changes in ABLATIONS.items():
        results = _measured(plants, models, each, changes)
        over = sum(r.alerts > plant.budget for r, plant in zip(results, plants, strict=True))
        shares = np.mean([[*r.by_kind.values(), r.caught] for r in results], axis=0)
        _row(name, sum(r.alerts for r in results), over, *(f"{x:.0%}" for x in shares))


def print_choice(plants: Sequence[Plant], each: int) -> None:
    """Choose the margin that catches most within the other plants' budgets, and try it on each."""
    _head("Plant left out", "Margin chosen", "Its alerts (budget)", "Caught")
    models = [learned(plant) for plant in plants]
    results = {margin: _measured(plants, models, each, {"margin": margin}) for margin in MARGINS}
    for left, plant in enumerate(plants):
        merits = {}
        for margin, outcomes in results.items():
            others = [(o, p) for o, p in zip(outcomes, plants, strict=True) if p is not plant]
            excess = sum(max(o.alerts / p.budget - 1, 0) for o, p in others)
            merits[margin] = -excess, sum(o.caught for o, _ in others)
        chosen = max(merits, key=merits.__getitem__)
        own = results[chosen][left]
        _row(plant.name, chosen, f"{own.alerts} ({plant.budget})", f"{own.caught:.0%}")


def _measured(
    plants: Sequence[Plant], models: Sequence[Model], each: int, changes: dict[str, Any]
) -> list[Outcome]:
    return [
        measure(plant, watching(_tuned(model, **changes)), each)
        for plant, model in zip(plants, models, strict=True)
    ]
