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
from hankelwatch.pipeline.learn.recorded import Selection
from hankelwatch.pipeline.learn.spacing import Part, Spaced
from hankelwatch.pipeline.learn.spans import size_of
from hankelwatch.pipeline.samples import Table
from hankelwatch.pipeline.settings import MAX_SENSORS, MonitorSettings
from hankelwatch.text import listed
from hankelwatch.units import Comparison
from hankelwatch_detector import Model, extend, fit

MIN_COVERAGE = 0.3
"""A sensor with a usable value in less of the learning data than this is left out."""
MAX_ACCEPTED_READINGS = 1_000_000
"""Of a longer alert, the newest so many are accepted."""
_NOTABLE_LOSS = 0.01
_STRAIGHT = 1e-3
"""Of a line's rise: more than the rounding of any data that pass for noise-free."""


def switch_among(
    channels: Sequence[Channel], settings: MonitorSettings
) -> tuple[Comparison, int] | None:
    """Return `off_when` and the index of its channel, if it names exactly one."""
    names = tuple(channel.name or "" for channel in channels)
    origins = {c.name: c.origin for c in channels if c.name and c.origin}
    condition = Metadata(origins=origins).switch(names, settings)
    return (condition, names.index(condition.sensor)) if condition else None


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
    cadences: Sequence[Cadence] | None = None,
) -> tuple[Spaced, Sequence[Cadence]]:
    """Return the samples as the detector takes them, and the cadences: by default, their own."""
    cadences = cadences or learn_cadences(selection, [channel.on_change for channel in channels])
    return Spaced(selection, cadences, switch_among(channels, settings)), cadences


def fit_selection(
    selection: Selection,
    channels: Sequence[Channel],
    period: float | None,
    settings: MonitorSettings,
) -> tuple[Model, list[Part]]:
    """Learn from samples with a cell for each channel. Return also what the model was given."""
    spaced, cadences = spaced_samples(selection, channels, settings)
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
    parts = spaced.parts(list(kept.values()))
    model = _fit(parts, tuple(kept), metadata, settings)
    warnings = _losses(selection, spaced)
    if sparse := [c.name for c in channels if c.name is not None and c.name not in kept]:
        warnings.append(f"left out for having too few usable values: {listed(sparse, 20)}")
    return replace(model, warnings=(*model.warnings, *warnings)), parts


def fit_again(
    model: Model, selection: Selection, channels: Sequence[Channel], settings: MonitorSettings
) -> tuple[Model, list[Part]]:
    """Learn a model's sensors afresh. Their cadences stay, so that silence is never learned."""
    metadata, spaced = _spaced_for(model, selection, channels, settings)
    parts = spaced.parts()
    if not parts:
        raise InputError("the samples to learn from are no longer in the recording")
    new = _fit(parts, model.sensors, metadata, settings)
    return replace(new, warnings=(*new.warnings, *_losses(selection, spaced))), parts


def extend_by(
    model: Model, selection: Selection, channels: Sequence[Channel], settings: MonitorSettings
) -> Model:
    """Return a model that takes the longest unbroken run of these samples as normal, too."""
    parts = _spaced_for(model, selection, channels, settings)[1].parts()
    if not parts:
        raise InputError("the machine was off all that time, which is never learned")
    return extended(model, max(parts, key=len)[-MAX_ACCEPTED_READINGS // len(channels) :])


def extended(model: Model, samples: Table) -> Model:
    """Return a model that takes these samples as normal, too."""
    return replace(extend(model, samples), metadata=model.metadata)


def _spaced_for(
    model: Model, selection: Selection, channels: Sequence[Channel], settings: MonitorSettings
) -> tuple[Metadata, Spaced]:
    metadata = Metadata.of(model)
    settings = replace(settings, off_when=settings.off_when or metadata.off_when)
    cadences = [metadata.cadences.get(name, Cadence()) for name in model.sensors]
    return metadata, spaced_samples(selection, channels, settings, cadences)[0]


def _fit(
    parts: list[Part], sensors: tuple[str, ...], metadata: Metadata, settings: MonitorSettings
) -> Model:
    budget = settings.false_alerts
    model = fit(
        parts,
        list(sensors),
        inputs=metadata.among(sensors, settings.inputs, settings),
        angles=metadata.among(sensors, settings.angles, settings),
        period=metadata.period,
        false_alert_rate=budget.per_sample(metadata.period) if budget else None,
    )
    return metadata.stored_in(model)


def _losses(selection: Selection, spaced: Spaced) -> list[str]:
    wanted = size_of(selection.spans)
    if spaced.recorded >= (1 - _NOTABLE_LOSS) * wanted:
        return []
    return [
        f"{wanted - spaced.recorded:,} of the {wanted:,} samples to learn from were no longer "
        "recorded: raise recording.max_size, or free some of the disk"
    ]
