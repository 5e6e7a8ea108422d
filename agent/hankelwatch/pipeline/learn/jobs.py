"""The fits that a monitor can ask for. Each runs on another thread, and changes nothing."""

from collections.abc import Sequence
from dataclasses import replace

from hankelwatch.errors import InputError
from hankelwatch.pipeline.align.channels import Channel
from hankelwatch.pipeline.learn.commissioning import CommissioningStamp
from hankelwatch.pipeline.learn.margins import with_margins
from hankelwatch.pipeline.learn.modelling import extend_by, fit_again, fit_selection, is_straight
from hankelwatch.pipeline.learn.recorded import Selection, find_marked, find_spans
from hankelwatch.pipeline.learn.spans import joined, newest
from hankelwatch.pipeline.samples import TIME, Table
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.units import format_duration
from hankelwatch_detector import Model
from hankelwatch_detector.exact import ExactPredictor

_LITTLE = 0.5
"""A share of the commissioning time, and of a model's samples, that is too little to go by."""


def first_model(
    selection: Selection,
    channels: Sequence[Channel],
    settings: MonitorSettings,
    commissioning: float | None,
) -> Model:
    """Learn from scratch. With a commissioning time, and noise, the model is provisional."""
    period = selection.layout.period
    model, parts = fit_selection(selection, channels, period, settings)
    if commissioning is None:
        return model
    if isinstance(model.parameters, ExactPredictor):
        if is_straight(model.excerpt):
            raise InputError("every sensor has only followed a straight line")
        return model
    # The newest that is recorded, should the very last have been lost.
    time = float(selection._replace(spans=newest(selection.spans, 1000)).table()[-1, TIME])
    stamp = CommissioningStamp(time, time, 0.0, tuple(selection.spans))
    return stamp.put_on(with_margins(model, parts, model.samples * period / commissioning))


def refit(
    model: Model,
    stamp: CommissioningStamp,
    selection: Selection,
    settings: MonitorSettings,
    commissioning: float,
) -> Model:
    """Learn again from all that commissioning has gathered."""
    try:
        new, parts = fit_again(model, selection, settings)
        if new.samples < _LITTLE * model.samples:
            raise InputError("most of the samples to learn from are no longer in the recording")
    except Exception as error:
        if stamp.provisional:
            raise
        # Whatever went wrong, commissioning must end.
        warning = f"commissioning ended with its provisional limits: the last refit failed: {error}"
        return stamp.put_on(replace(model, warnings=(*model.warnings, warning)))
    if isinstance(new.parameters, ExactPredictor):
        return replace(stamp, provisional=False).put_on(new)
    seconds = new.samples * selection.layout.period
    if stamp.provisional:
        return stamp.put_on(with_margins(new, parts, seconds / commissioning))
    if seconds < _LITTLE * commissioning:
        warning = (
            f"only {format_duration(seconds)} of the commissioning time could be learned, so the "
            "limits stay wide: `ctl relearn` commissions the monitor again"
        )
        new = with_margins(new, parts, seconds / commissioning)
        new = replace(new, warnings=(*new.warnings, warning))
    return stamp.put_on(new)


def acceptance(
    model: Model,
    selection: Selection,
    settings: MonitorSettings,
    alert_id: str,
    times: tuple[float, float],
) -> Model:
    """Extend a model by an alert's samples. Later refits of that model learn them too."""
    span = find_marked(selection.archive, *times, alert_id)
    if span is None:
        raise InputError(
            f"the samples of the alert {alert_id} are no longer recorded: recording.max_age and "
            "recording.max_size say how much is kept"
        )
    # The samples before the onset show how the plant got there.
    led = selection._replace(spans=[(max(0, span[0] - 2 * model.window), span[1])])
    new = extend_by(model, led, settings)
    if stamp := CommissioningStamp.of(model):
        accepted = tuple(joined([*stamp.accepted, *led.spans]))
        return replace(stamp, accepted=accepted, refit=False).put_on(new)
    return new


def around(selection: Selection, alert_id: str, times: tuple[float, float]) -> Table:
    span = find_marked(selection.archive, *times, alert_id)
    return selection._replace(spans=[span] if span else []).table()


def from_stretch(
    selection: Selection,
    channels: Sequence[Channel],
    settings: MonitorSettings,
    times: tuple[float, float],
) -> Model:
    """Learn from scratch, from the recorded samples of a time that an operator vouches for."""
    spans = find_spans(selection.archive, *times)
    if not spans:
        raise InputError("nothing is recorded for that time")
    chosen = selection._replace(spans=spans)
    return fit_selection(chosen, channels, selection.layout.period, settings)[0]
