"""A model's blind spots, put into words and tables."""

from hankelwatch.report.page import Cell, Value, figure
from hankelwatch.report.sections import AuditReport, Section, counted, samples_and_time, span
from hankelwatch_detector import Model
from hankelwatch_detector.audit import BlindSpots, SensorLimits

_SLOWEST = 6
"""Modes listed. The faster ones of a large plant say little, and are in the JSON."""
_RATE_UNITS = (("day", 86400), ("hour", 3600), ("min", 60), ("sec", 1))


def describe_blind_spots(
    name: str, model: Model, spots: BlindSpots, period: float | None, warnings: list[str]
) -> AuditReport:
    """Return what `inspect` shows for the model in the file `name`."""
    inputs = f" and {counted(len(model.inputs), 'input')}" if model.inputs else ""
    return AuditReport(
        f"Blind spots of {name}",
        {
            "Sensors": f"{len(model.sensors) - len(model.inputs)}{inputs}",
            "Learned from": samples_and_time(model.samples, period),
            "Window": samples_and_time(model.window, period),
            "Order": spots.order,
        },
        [
            _unvouched(spots),
            _groups(spots),
            _sensitivity(spots, period),
            _vouching(spots),
            _modes(spots, period),
        ],
        warnings,
    )


def _in_samples(period: float | None) -> str:
    return "" if period else " Times are in samples."


def _modes(spots: BlindSpots, period: float | None) -> Section:
    if not spots.modes:
        return Section("Time constants", "No dynamics show above the noise.")
    shown = spots.modes[:_SLOWEST]
    which = "The" if shown == spots.modes else f"The slowest {_SLOWEST} of the {len(spots.modes)}"
    return Section(
        "Time constants",
        f"{which} ways in which the readings move by themselves.{_in_samples(period)}",
        ("time constant", "oscillates every"),
        [
            (
                span(mode.time_constant, period) if mode.time_constant else "does not fade",
                span(mode.period, period) if mode.period else None,
            )
            for mode in shown
        ],
    )


def _sensitivity(spots: BlindSpots, period: float | None) -> Section:
    unit, per_unit = "sample", 1.0
    if period:
        fitting = (pair for pair in _RATE_UNITS if pair[1] <= spots.horizon * period)
        unit, seconds = next(fitting, _RATE_UNITS[-1])
        per_unit = seconds / period

    def size(value: float | None, factor: float = 1.0) -> Value:
        if value is None:
            return Cell("none", "bad")
        return value * factor if value else Cell("any", "good")

    def row(limits: SensorLimits) -> list[Value]:
        if limits.deviation is None:
            return [limits.sensor, Cell("no readings", "muted"), None, None, None, None]
        return [
            limits.sensor,
            limits.deviation or Cell("constant", "muted"),
            size(limits.step),
            span(limits.step_delay, period) if limits.step_delay else None,
            size(limits.ramp, per_unit),
            span(limits.ramp_delay, period) if limits.ramp_delay else None,
        ]

    return Section(
        "What would be caught",
        "The smallest step and the slowest ramp on one sensor, in its own units, that are caught "
        f"half the time within {samples_and_time(spots.horizon, period)}; and how soon twice as "
        f"much is caught. Trust them to a factor of two.{_in_samples(period)}",
        ("sensor", "deviation", "step", "2x caught in", f"ramp per {unit}", "2x caught in"),
        [row(limits) for limits in spots.sensors],
    )


def _vouching(spots: BlindSpots) -> Section:
    return Section(
        "Who vouches for whom",
        "How much of each sensor's movement the other sensors explain, and to within how much "
        "they tell its reading without hearing from it.",
        ("sensor", "explained", "to within", "mostly by"),
        [
            (
                limits.sensor,
                Cell(
                    _percent(limits.vouched),
                    None if limits.witnesses else "bad",
                    share=limits.vouched,
                ),
                limits.vouched_within,
                ", ".join(limits.witnesses) or Cell("nothing", "bad"),
            )
            for limits in spots.sensors
            if limits.vouched is not None
        ],
    )


def _percent(share: float) -> str:
    return f"{figure(round(100 * share, 1 if share > 0.99 else None))}%"


def _unvouched(spots: BlindSpots) -> Section:
    still = [limits.sensor for limits in spots.sensors if limits.deviation == 0]
    text = "None: every sensor that moves is tied to others."
    if spots.unvouched:
        text = (
            f"{', '.join(spots.unvouched)}. Only its own past speaks for such a sensor, so a "
            "lifelike forgery of it passes. Add a physically related sensor to the monitor."
        )
    if still:
        names = ", ".join(still)
        text += f" These stand still in the model's excerpt, so a freeze of them passes: {names}."
    return Section("Sensors that nothing vouches for", text)


def _groups(spots: BlindSpots) -> Section:
    title = "Groups that could lie together"
    if not spots.groups:
        return Section(title, "No small group was found. All the sensors together always could.")
    return Section(
        title,
        "These vouch only for each other. Whoever controls a whole group can feed it lifelike "
        "readings unseen, so keep its members on separate devices and credentials.",
        ("size", "sensors"),
        [(len(group), ", ".join(group)) for group in spots.groups],
    )
