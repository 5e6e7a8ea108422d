"""Which sensor some evidence is about, and since when."""

import math
from statistics import median

import numpy as np

from hankelwatch_detector.arrays import Array, Singles
from hankelwatch_detector.evidence import (
    INNOVATION,
    LEVEL,
    LOUD,
    NOISE,
    OFFSET,
    QUICK,
    SLOW,
    SLOW_LAG,
    SPREAD,
    STEADY,
    TICK,
)
from hankelwatch_detector.judging.cases import FROZEN, Case, Moment
from hankelwatch_detector.judging.view import Assessment, View
from hankelwatch_detector.tuning import Tuning

_SHARPNESS = 6
"""Guilt is this power of the evidence, since a lie in one sensor also shows in its neighbours."""
_BETTER = 2.0
"""Twice the logarithm of the likelihood ratio, for each sample, at which blame moves."""


def guilt_of(ratios: Array | Singles, values: Array | Singles, variances: Array) -> Array:
    """Rank the sensors that are near their limit by the likelihood ratio of a lie in each alone."""
    deviations = np.where(ratios > 0.5, np.fmax(np.abs(values) / np.sqrt(variances), 1e-9), 0)
    guilt: Array = (deviations / deviations.max()) ** _SHARPNESS
    return guilt


def keener_signal(limits: Singles) -> int:
    """Return the signal by which to follow a shift, given one sensor's limits."""
    return LEVEL if 2 * limits[SLOW + 1] < limits[SLOW] else OFFSET


def sudden_case(
    now: int, ratios: Array, seen: Assessment, view: View, before: Singles
) -> tuple[Case, Array]:
    """Return the case that a sample's (2, p) ratios make, given the readings `before` it."""
    row, width = now - 1 - seen.start, ratios.shape[1]
    guilt = guilt_of(ratios.ravel(), seen.jumps[row], view.predictor.variances)
    signal, sensor = divmod(int(guilt.argmax()), width)
    offset = float(seen.references[row, width + sensor])
    offset = 0.0 if math.isnan(offset) else offset
    case = Case(sensor, OFFSET, now - 1, now, offset, offset, float(ratios.max()))
    case.shift = case.jump = float(seen.jumps[row, signal * width + sensor])
    known = [reading for reading in before[:, sensor].tolist() if not math.isnan(reading)]
    limits = view.limits[:, sensor]
    if known and (limits[QUICK + 1] < limits[QUICK] or keener_signal(limits) == LEVEL):
        case.kind, case.anchor = LEVEL, median(known)
    return case, guilt.reshape(2, -1)[signal]


def gradual_case(moment: Moment, ratios: Singles, variances: Array) -> tuple[Case, Array | None]:
    """Return the case that the strongest of these ratios makes, and each sensor's guilt."""
    test, sensor = divmod(int(ratios.argmax()), ratios.shape[1])
    strength, guilt = float(ratios[test, sensor]), None
    if test in (QUICK, SLOW, STEADY):
        guilt = guilt_of(ratios[test], moment.values[test], variances[ratios.shape[1] :])
        sensor = int(guilt.argmax())
    own = moment.medians[..., sensor]
    if test == SPREAD:
        offset = float(np.nan_to_num(own[3, -10, OFFSET]))
        return Case(sensor, FROZEN, moment.now - 9 * TICK, moment.now, 0, offset, strength), None
    signal = NOISE if test == LOUD else OFFSET + test % 2
    kind, before = signal, own[2, -4] if test < SLOW else own[3, -13]
    if test >= STEADY:
        before = np.append(0, own[2, -1, OFFSET:] - moment.values[STEADY:SPREAD, sensor])
    elif signal == OFFSET or ratios[test - 1, sensor] > 0.5:
        kind = keener_signal(moment.limits[:, sensor])
    if np.isnan(before[kind]):
        kind = signal
    # The likeliest change point maximises the squared sum since it, over the count (Page, 1955).
    moved = np.nan_to_num(own[0, -6 if test < SLOW else -18 :, signal] - before[signal])[::-1]
    ticks = 1 + int(np.argmax(np.cumsum(moved) ** 2 / np.arange(1, len(moved) + 1)))
    anchor, offset = np.nan_to_num(before[[kind, OFFSET]]).tolist()
    onset = moment.now - ticks * TICK
    shift = float(np.nan_to_num(own[1, -1, kind] - anchor))
    return Case(
        sensor, kind, onset, moment.now, anchor, offset, strength, test >= STEADY, shift
    ), guilt


def reconsider(case: Case, moment: Moment, tuning: Tuning) -> bool:
    """Move a young case to a neighbour whose lie has come to fit far better, if there is one."""
    if case.kind != OFFSET or case.steady or moment.now - case.opened > SLOW_LAG:
        return False
    if abs(case.jump) > tuning.plain * moment.limits[INNOVATION, case.sensor]:
        return False
    before = moment.whole_medians[3, -13, OFFSET]
    change = moment.whole_medians[2, -1, OFFSET] - before
    fits = np.nan_to_num(change**2 / moment.whole_variances[len(change) :])
    best = int(fits.argmax())
    # Evidence that the second view shows too is a further attack.
    if fits[best] - fits[case.sensor] < _BETTER or moment.ratios[:, best].max() > 1:
        return False
    if abs(change[best]) < moment.whole_limits[SLOW, best]:
        return False
    case.sensor, case.shift, case.peak, case.jump = best, float(change[best]), 0.0, 0.0
    case.anchor = case.offset = float(before[best])
    return True
