"""A drill's results, put into words and tables."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from statistics import median_high

from hankelwatch.report.page import Cell, Tone, Value, figure
from hankelwatch.report.sections import AuditReport, Section, counted, samples_and_time, span
from hankelwatch_detector.audit import Drill, Exercise
from hankelwatch_detector.audit.drill import KINDS, OFFSETS

_GOOD, _FAIR = 0.9, 0.5
"""The shares of trials at which a result is shown as good, and as fair."""


def describe_drill(
    name: str, drill: Drill, period: float | None, warnings: list[str]
) -> AuditReport:
    """Return what `drill` shows for the recording in the file `name`."""
    trials, caught, named = _totals(drill.exercises)
    share = f" ({drill.alarmed / drill.samples:.1%} of the time)" if drill.false_alerts else ""
    return AuditReport(
        f"Drill on {name}",
        {
            "Recording": samples_and_time(drill.samples, period),
            "False alerts": Cell(f"{drill.false_alerts}{share}", "warn" if share else "good"),
            "Attacks caught": f"{caught:,} of {trials:,}",
            "Right sensor named": f"{named:,} of {caught:,}",
        },
        [_by_kind(drill, period), _by_sensor(drill, period), _every_exercise(drill, period)],
        warnings,
    )


def _totals(exercises: Sequence[Exercise]) -> tuple[int, int, int]:
    return (
        sum(each.trials for each in exercises),
        sum(each.caught for each in exercises),
        sum(each.named for each in exercises),
    )


def _share(part: int, whole: int) -> Value:
    if not whole:
        return None
    tone: Tone = "good" if part >= _GOOD * whole else "warn" if part >= _FAIR * whole else "bad"
    return Cell(f"{part}/{whole}", tone, share=part / whole)


def _size(exercise: Exercise, period: float | None) -> str:
    if exercise.kind == "scaling":
        return f"{exercise.size:.0%}"
    if exercise.kind in ("freeze", "replay"):
        return span(exercise.size, period)
    return figure(exercise.size)


def _outcome(exercises: Sequence[Exercise], period: float | None) -> list[Value]:
    trials, caught, named = _totals(exercises)
    delays = [each.delay for each in exercises if each.delay]
    delay = span(median_high(delays), period) if delays else None
    return [_share(caught, trials), delay, _share(named, caught)]


def _ladders(drill: Drill) -> dict[str, dict[str, list[Exercise]]]:
    """Return the exercises by sensor and kind, smallest first."""
    return {
        sensor: {kind: list(sizes) for kind, sizes in groupby(its, attrgetter("kind"))}
        for sensor, its in groupby(drill.exercises, attrgetter("sensor"))
    }


def _by_kind(drill: Drill, period: float | None) -> Section:
    ladders = _ladders(drill).values()
    rows = []
    for kind in KINDS:
        for step, alike in enumerate(zip(*(ladder[kind] for ladder in ladders), strict=True)):
            in_units = kind in ("bias", "ramp")
            size = f"{OFFSETS[step]:g} x deviation" if in_units else _size(alike[0], period)
            rows.append([kind, size, *_outcome(alike, period)])
    return Section(
        "By attack",
        f"One sensor is attacked at a time. A bias, ramp or scaling lasts "
        f"{samples_and_time(drill.horizon, period)}, and a ramp's size is where it ends. The size "
        f"of a freeze or replay is how long it lasts.{'' if period else ' Times are in samples.'}",
        ("attack", "size", "caught", "typically in", "named"),
        rows,
    )


def _by_sensor(drill: Drill, period: float | None) -> Section:
    def least(ladder: list[Exercise]) -> Value:
        for each in ladder:
            if each.delay and 2 * each.caught > each.trials:
                return f"{_size(each, period)} in {span(each.delay, period)}"
        return Cell("missed", "bad") if any(each.trials for each in ladder) else None

    rows = []
    for sensor, ladders in _ladders(drill).items():
        _, caught, named = _totals([each for ladder in ladders.values() for each in ladder])
        rows.append([sensor, *map(least, ladders.values()), _share(named, caught)])
    return Section(
        "By sensor",
        "The smallest size caught in most trials, in the sensor's own units, and how soon; then "
        "how often a catch named this sensor first. A dash: the attack changed no reading.",
        ("sensor", *KINDS, "named"),
        rows,
    )


def _every_exercise(drill: Drill, period: float | None) -> Section:
    tried = [each for each in drill.exercises if each.trials]
    return Section(
        "Every attack",
        f"All {counted(len(tried), 'combination')} of sensor, attack and size.",
        ("sensor", "attack", "size", "caught", "typically in", "named"),
        [
            [each.sensor, each.kind, _size(each, period), *_outcome([each], period)]
            for each in tried
        ],
        detail=True,
    )
