"""Turns recorded samples into a model. All of this may run on any thread."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hankelwatch.errors import InputError
from hankelwatch.pipeline.align.cadence import Cadence
from hankelwatch.pipeline.align.channels import Channel
from hankelwatch.pipeline.align.metadata import Metadata
from hankelwatch.pipeline.learn.cadences import learn_cadences
from hankelwatch.pipeline.learn.off import Switch, with_rest
from hankelwatch.pipeline.learn.recorded import Selection
from hankelwatch.pipeline.learn.spacing import Part, Spaced
from hankelwatch.pipeline.learn.spans import size_of
from hankelwatch.pipeline.samples import Table
from hankelwatch.pipeline.settings import MAX_SENSORS, MonitorSettings
from hankelwatch.text import listed
from hankelwatch_detector import Model, extend, fit

MIN_COVERAGE = 0.3
"""A sensor with a usable value in less of the learning data than this is left out."""
MAX_ACCEPTED_READINGS = 1_000_000
"""Of a longer alert, the newest so many are accepted."""
_NOTABLE_LOSS = 0.01
_STRAIGHT = 1e-3
"""Of a line's rise: more than the rounding of any data that pass for noise-free."""


def switch_of(
    sensors: tuple[str, ...], metadata: Metadata, settings: MonitorSettings
) -> Switch | None:
    """Return `off_when`, if it names exactly one of the sensors."""
    if (condition := metadata.switch(sensors, settings)) is None:
        return None
    return Switch(condition, sensors.index(condition.sensor), metadata.period or 1.0)


def switch_among(
    channels: Sequence[Channel], settings: MonitorSettings, period: float | None
) -> Switch | None:
    names = tuple(channel.name or "" for channel in channels)
    origins = {c.name: c.origin for c in channels if c.name and c.origin}
    return switch_of(names, Metadata(period, origins=origins), settings)


def is_straight(values: ArrayLike) -> bool:
    """Say whether every sensor lies on a line, as between two points that a historian has stored.

    That is free of noise too, but it is no law of the plant: the next bend would break it.
    """
    rows = np.asarray(values, float)
    chord = np.linspace(rows[0], rows[-1], len(rows))
    return not (np.abs(rows - chord) > _STRAIGHT * np.abs(rows[-1] - rows[0])).any()


def spaced_samples(
    selection: Selection,
    channels: Sequence[Channel],
    settings: MonitorSettings,
    period: float | None,
) -> tuple[Spaced, Sequence[Cadence]]:
    """Return the samples as the detector takes them, and their cadences."""
    cadences = learn_cadences(selection, [channel.on_change for channel in channels])
    return Spaced(selection, cadences, switch_among(channels, settings, period)), cadences


def fit_selection(
    selection: Selection,
    channels: Sequence[Channel],
    period: float | None,
    settings: MonitorSettings,
) -> tuple[Model, list[Part]]:
    """Learn from samples with a cell for each channel. Return also what the model was given."""
    spaced, cadences = spaced_samples(selection, channels, settings, period)
    if not spaced.recorded:
        raise InputError("the samples to learn from are not in the recording")
    if settings.off_when and not spaced.parts():
        raise InputError(f"the machine never ran for long: it is off while {settings.off_when}")
    if not spaced.usable.any():
        raise InputError("no sensor has a usable value: every reading is missing or bad")
    good = spaced.usable >= MIN_COVERAGE * spaced.usable.max()
    kept = {c.name: i for i, c in enumerate(channels) if c.name is not None and good[i]}
    if len(kept) > MAX_SENSORS:
        raise InputError(
            f"{len(kept)} sensors are more than the {MAX_SENSORS} that a model takes: "
            "split them into groups that are physically related"
        )
    origins = {name: origin for name, i in kept.items() if (origin := channels[i].origin)}
    own = {name: cadences[i] for name, i in kept.items()}
    metadata = Metadata(period, own, origins, settings.missing_values, settings.off_when)
    model, parts = _fit(spaced, kept, metadata, settings)
    warnings = _losses(selection, spaced)
    if sparse := [c.name for c in channels if c.name is not None and c.name not in kept]:
        warnings.append(f"left out for having too few usable values: {listed(sparse, 20)}")
    return replace(model, warnings=(*model.warnings, *warnings)), parts


def fit_again(
    model: Model, selection: Selection, settings: MonitorSettings
) -> tuple[Model, list[Part]]:
    """Learn a model's sensors afresh. Their cadences stay, so that silence is never learned."""
    metadata = Metadata.of(model)
    spaced = Spaced(selection, _cadences_of(model), switch_of(model.sensors, metadata, settings))
    if not spaced.parts():
        raise InputError("the samples to learn from are no longer in the recording")
    new, parts = _fit(spaced, {s: i for i, s in enumerate(model.sensors)}, metadata, settings)
    return replace(new, warnings=(*new.warnings, *_losses(selection, spaced))), parts


def extend_by(model: Model, selection: Selection, settings: MonitorSettings) -> Model:
    """Return a model that takes the longest unbroken run of these samples as normal, too."""
    parts = Spaced(selection, _cadences_of(model)).parts()
    if not parts:
        raise InputError("the samples to accept are no longer in the recording")
    samples = max(parts, key=len)[-MAX_ACCEPTED_READINGS // len(model.sensors) :]
    return extended(model, samples, switch_of(model.sensors, Metadata.of(model), settings))


def extended(model: Model, samples: Table, switch: Switch | None) -> Model:
    """Return a model that takes consecutive samples as normal, too: running, or else at rest."""
    if switch:
        resting, near = switch.at_rest(samples), switch.near_stop(samples)
        runs = np.flatnonzero(np.diff(~near, prepend=False, append=False)).reshape(-1, 2)
        samples = max((samples[first:stop] for first, stop in runs), key=len, default=samples[:0])
        if len(resting) > len(samples):
            return with_rest(model, switch, resting)
        if not len(samples):
            raise InputError("the machine had only just stopped or started, which is never learned")
    return replace(extend(model, samples), metadata=model.metadata)


def _cadences_of(model: Model) -> list[Cadence]:
    cadences = Metadata.of(model).cadences
    return [cadences.get(name, Cadence()) for name in model.sensors]


def _fit(
    spaced: Spaced, columns: dict[str, int], metadata: Metadata, settings: MonitorSettings
) -> tuple[Model, list[Part]]:
    sensors, parts = tuple(columns), spaced.parts(list(columns.values()))
    budget = settings.false_alerts
    model = fit(
        parts,
        list(sensors),
        inputs=metadata.among(sensors, settings.inputs, settings),
        angles=metadata.among(sensors, settings.angles, settings),
        period=metadata.period,
        false_alert_rate=budget.per_sample(metadata.period) if budget else None,
    )
    if switch := switch_of(sensors, metadata, settings):
        model = with_rest(model, switch, spaced.resting[:, list(columns.values())])
    return metadata.stored_in(model), parts


def _losses(selection: Selection, spaced: Spaced) -> list[str]:
    wanted = size_of(selection.spans)
    if spaced.recorded >= (1 - _NOTABLE_LOSS) * wanted:
        return []
    return [
        f"{wanted - spaced.recorded:,} of the {wanted:,} samples to learn from were no longer "
        "recorded: raise recording.max_size, or free some of the disk"
    ]
