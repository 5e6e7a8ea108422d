"""Opens the models and the snapshots of earlier format versions.

A model of version 1 has the same predictor, and limits for exponential averages of the same
residuals. Those become the least limits here. The rest is measured on the model's excerpt.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hankelwatch_detector.arrays import Array
from hankelwatch_detector.conditioning import Scaling
from hankelwatch_detector.errors import DataError
from hankelwatch_detector.evidence import LOUD, OFFSET, QUICK, RANGE, SLOW, SPREAD, STEADY, TICK
from hankelwatch_detector.exact import ExactPredictor
from hankelwatch_detector.judging.cases import FROZEN, REPLAYED, Case
from hankelwatch_detector.judging.docket import Docket
from hankelwatch_detector.judging.findings import State
from hankelwatch_detector.judging.intake import HISTORY, ROUND
from hankelwatch_detector.learning.calibration import extents_of, floors_of, least_limits
from hankelwatch_detector.learning.repeats import Sketcher
from hankelwatch_detector.learning.survey import measures_of
from hankelwatch_detector.parameters import Parameters, factor_of
from hankelwatch_detector.predictor import Predictor
from hankelwatch_detector.replay_memory import WORD, landmarks_of
from hankelwatch_detector.tuning import TUNING

_UNSEEN = 4.0
"""The deviations by which a level may move, since the excerpt is only part of what was learned."""
_MEDIAN = 1.3
"""The standard error of a remedian over that of the exponential average that it replaces."""
_AGE = 1 << 20
"""The samples that a migrated stream is taken to have seen, so that it may have drifted."""
_ROWS = 288
"""The recent samples of a version 1 snapshot."""


def parameters_from_version_1(old: Mapping[str, NDArray[Any]], excerpt: Array) -> Parameters:
    """Return the parameters that a version 1 model's checked arrays give."""
    width, counters, precision = excerpt.shape[1], old["counters"], old["precision"]
    none = np.zeros(width, bool)
    scaling = Scaling(
        old["centre"], old["scale"], counters, counters, none, none, np.full(width, np.nan)
    )
    values = scaling.applied_to(excerpt)
    resolution = np.array([measures_of(column, 0)[2] for column in values.T])
    floors = floors_of(precision, values, resolution, TUNING)
    extents = extents_of(Predictor(precision.copy, none), floors, values, TUNING.parts)

    limits = (old["limits"][:, : 2 * width] * old["spread"]).reshape(-1, 2, width)
    least = least_limits(resolution, TUNING)
    least[:QUICK] = limits[0]
    least[[QUICK, SLOW, STEADY]] = _MEDIAN * limits[[2, 3, 3], OFFSET]
    least[STEADY] += np.maximum(old["allowance"] - TUNING.allowance, 0)
    least[[QUICK + 1, SLOW + 1]] = _UNSEEN
    least[RANGE] = 2 * _UNSEEN + old["allowance"]
    least[LOUD] *= 2
    least[SPREAD, np.isinf(old["still_limits"])] = np.inf
    seen = extents.calibration(max(len(values), 1), least, TUNING)
    seen.centres[RANGE], seen.least[:LOUD] = 0, least[:LOUD]

    sketcher = Sketcher(values, resolution)
    sketcher.add(values)
    sketch = sketcher.sketch(old["unrepeating"], landmarks_of(excerpt[::TICK]))
    still_limits = np.maximum(old["still_limits"], WORD)
    return Parameters(
        scaling,
        old["judged"],
        factor_of(np.linalg.inv(precision)),
        floors,
        still_limits,
        seen,
        sketch,
    )


def upgraded_snapshot(
    given: Mapping[str, NDArray[Any]], parameters: Parameters | ExactPredictor, own: State
) -> Mapping[str, NDArray[Any]]:
    """Return a snapshot in today's form. `own` is one of today's, under the same model."""
    if isinstance(parameters, ExactPredictor):
        return {"episode": np.array([1]), **given}
    if "averages" not in given:
        return given if "version" in given else _from_version_2(given, own)
    scaling, width = parameters.scaling, len(parameters.judged)
    shapes = {
        "rows": (_ROWS, width),
        "filled": (2,),
        "counts": (int(scaling.counters.sum()),),
        "centre": (width,),
        "averages": (4, 3 * width),
        "repeats": (3, width),
        "round": (3,),
        "alarm": (6,),
    }
    for name, shape in shapes.items():
        if name not in given or given[name].shape != shape:
            raise DataError(f"the snapshot is not of this model: its {name!r} does not fit")
    written = int(np.clip(given["filled"][0], 1, _ROWS))
    state = {name: np.zeros_like(array) for name, array in own.items()}
    state["history"][:] = state["latest"][:2] = np.nan
    state["version"], state["misses"][0] = own["version"], 1
    state["history"][HISTORY - written :] = scaling.standardised(given["rows"][:written])
    state["latest"][:2, scaling.counters] = given["counts"]
    state["still"], state["matches"] = given["repeats"][1].astype(float), state["matches"][:0]
    state["now"][0] = now = _AGE // ROUND * ROUND
    docket = Docket(width, parameters.tuning)
    if given["alarm"][0]:
        onset = now - max(written - 1 - int(given["round"][1]), 1)
        docket.open(replace(_standing_case(given, parameters, now), onset=onset))
        docket.sum_up(now)
    return state | docket.snapshot()


def _from_version_2(given: Mapping[str, NDArray[Any]], own: State) -> Mapping[str, NDArray[Any]]:
    """Complete a snapshot of version 2, which has no near misses and no case with a jump."""
    state = {**given, "version": own["version"], "misses": np.zeros_like(own["misses"])}
    state["misses"][0] = 1
    if "cases" in given and given["cases"].ndim == 2:
        state["cases"] = np.pad(given["cases"], ((0, 0), (0, 1)))
    return state


def _standing_case(old: Mapping[str, NDArray[Any]], parameters: Parameters, now: int) -> Case:
    """Return the case against the sensor that a standing alarm is most about."""
    scaling = parameters.scaling
    _, still, replaying = old["repeats"]
    sizes = np.abs(np.nan_to_num(old["averages"][1:])).max(axis=0).reshape(3, -1)
    kind, sensor = OFFSET, int((sizes[:2].max(axis=0) * parameters.judged).argmax())
    if (frozen := still > parameters.still_limits).any():
        kind, sensor = FROZEN, int(frozen.argmax())
    elif replaying.any():
        kind, sensor = REPLAYED, int(replaying.argmax())
    followed = float(np.nan_to_num(scaling.standardised(old["centre"]))[sensor])
    # It stands for two ticks at least, in which any other evidence joins it.
    return Case(sensor, kind, now, now, followed, followed, 2.0, patience=TICK)
