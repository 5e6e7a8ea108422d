"""The sentence of each alert."""

import math
from collections.abc import Mapping, Sequence

from hankelwatch.pipeline.score.scored import Blind, Finding
from hankelwatch.text import listed
from hankelwatch.units import format_duration
from hankelwatch_detector import Suspect

_EVIDENCE = {
    "noise": "scatters unlike what was learned",
    "frozen": "has stopped changing",
    "replayed": "repeats earlier readings",
}
_BLINDNESS = {
    Blind.SILENT: "no usable readings from {}",
    Blind.LATE: "the readings of {} are being judged ever later",
    Blind.OVERFLOW: "readings of {} came faster than they could be judged, and some were left out",
    Blind.THIN: "too few readings of {} can be judged: check the link, the clock and the period",
}


def accusation(suspects: Sequence[Suspect], alone: bool) -> str:
    """`alone` says that the monitor has a single sensor."""
    if not suspects:
        return "the plant has stopped behaving as learned"
    first = suspects[0]
    if first.evidence in _EVIDENCE:
        return f"{first.sensor} {_EVIDENCE[first.evidence]}"
    error = first.observed - first.expected
    if not math.isfinite(error) or error == 0:
        return f"{first.sensor} has stopped behaving as learned"
    basis = "its own past implies" if alone else "the other sensors imply"
    side = "above" if error > 0 else "below"
    return f"{first.sensor} reads {abs(error):.3g} {side} what {basis}"


def contradiction(finding: Finding) -> str:
    first = finding.suspects[0]
    if first.evidence != "conflict":
        others = listed(finding.witnesses, 3) or "the other sensors"
        return (
            f"{first.sensor} says that the machine is off, but {others} read as if it were running"
        )
    return (
        f"{first.sensor} gives two readings for one time, {first.expected:.6g} and "
        f"{first.observed:.6g}: one is forged, or two devices share its name"
    )


def blindness(causes: Mapping[str, Blind]) -> str:
    groups: dict[Blind, list[str]] = {}
    for sensor, cause in causes.items():
        groups.setdefault(Blind.SILENT if cause == Blind.FADING else cause, []).append(sensor)
    return "; ".join(_BLINDNESS[cause].format(listed(names)) for cause, names in groups.items())


def all_clear(news: str, length: float, timed: bool) -> str:
    after = format_duration(length) if timed else f"{length:.0f} rows"
    return f"{news}, after {after}" if length else news
