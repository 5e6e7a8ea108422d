"""What the learning data cannot support, in words."""

from collections.abc import Sequence

import numpy as np

from hankelwatch_detector.arrays import Array, Mask, tamed
from hankelwatch_detector.baseline import Baseline
from hankelwatch_detector.learning.recordings import CHUNK_READINGS, Stream
from hankelwatch_detector.readiness import is_still_informative

FEW_SAMPLES = 1000
"""Below this, a plant's slowest swings may not have shown, and nothing in the data says so."""
_MOST_NAMES = 8
"""More names than this would bury the sentence."""


def caveats(
    names: Sequence[str],
    stream: Stream,
    baseline: Baseline,
    drifting: Mask,
    longest: Array,
    count: int,
    chosen_rate: float | None,
) -> tuple[str, ...]:
    """Return a sentence for each weakness of a model."""
    judged = baseline.judged
    notes = [
        (stream.wild > 0, "a few wild readings were left out of the learning data, for {}"),
        (
            stream.constant & judged & ~stream.counters,
            "any change will alert in what never changed while learning: {}",
        ),
        (
            stream.constant & ~judged,
            "an input that never changed has an unknown effect, so its first change may alert: {}",
        ),
        (
            drifting,
            "a slow change will go unseen in what drifted all through the learning data: {}; "
            "learn for longer to tighten the limits",
        ),
    ]
    warnings = [text.format(_listed(names, which)) for which, text in notes if which.any()]
    if is_still_informative(tamed(longest[-4 * CHUNK_READINGS // len(names) :])):
        warnings.append(
            "more data was still adding information when learning ended: "
            "a longer recording should give a keener model with fewer false alerts"
        )
    if count < FEW_SAMPLES:
        warnings.append(
            f"{count} samples are few: small changes will go unseen, "
            "and false alerts may come several times as often as tolerated"
        )
    if chosen_rate is not None and chosen_rate * count < 1:
        warnings.append(
            f"{count:,} samples cannot confirm one false alert in {1 / chosen_rate:,.0f}: "
            "the limits assume that the plant does nothing rarer than what they show"
        )
    return tuple(warnings)


def _listed(names: Sequence[str], which: Mask) -> str:
    chosen = [names[i] for i in np.flatnonzero(which).tolist()]
    more = len(chosen) - _MOST_NAMES
    return ", ".join(chosen[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
