"""What the pipeline keeps in a model's metadata. A model from the library has none of it."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from hankelwatch.errors import InputError
from hankelwatch.pipeline.align.cadence import LEFT_OUT, ON_CHANGE, Cadence
from hankelwatch.pipeline.align.names import Origin, is_selected, matches
from hankelwatch.pipeline.settings import MonitorSettings
from hankelwatch.text import listed
from hankelwatch.units import Comparison, format_duration, parse_comparison
from hankelwatch_detector import Model, ModelFileError

FORMAT = 1
_KEY = "pipeline"


@dataclass(frozen=True)
class Metadata:
    period: float | None = None
    cadences: Mapping[str, Cadence] = field(default_factory=dict)
    origins: Mapping[str, Origin] = field(default_factory=dict)
    missing_values: tuple[float, ...] = ()
    off_when: Comparison | None = None

    def stored_in(self, model: Model) -> Model:
        unusual = {name: c for name, c in self.cadences.items() if c != Cadence()}
        facts = {
            "format": FORMAT,
            "period": self.period,
            "habits": {
                name: [None if c.hold == math.inf else c.hold, c.stale]
                for name, c in unusual.items()
            },
            "rates": {name: c.rate for name, c in unusual.items()},
            "origins": {name: list(origin) for name, origin in self.origins.items()},
            "missing_values": list(self.missing_values),
            "off_when": self.off_when and str(self.off_when),
        }
        return replace(model, metadata={**model.metadata, _KEY: facts})

    @classmethod
    def of(cls, model: Model) -> "Metadata":
        facts = model.metadata.get(_KEY)
        if facts is None:
            return cls()
        try:
            if facts["format"] != FORMAT:
                raise ModelFileError("the model is from a later release: upgrade Hankelwatch")
            rates = facts.get("rates", {})
            return cls(
                None if facts["period"] is None else float(facts["period"]),
                {name: _cadence(rates.get(name), *each) for name, each in facts["habits"].items()},
                {name: Origin(*origin) for name, origin in facts["origins"].items()},
                tuple(map(float, facts.get("missing_values", ()))),
                parse_comparison(facts["off_when"]) if facts.get("off_when") else None,
            )
        except (AttributeError, InputError, KeyError, TypeError, ValueError) as error:
            raise ModelFileError(f"the model's list of sensors is damaged ({error!r})") from None

    def names(self, sensor: str, settings: MonitorSettings) -> list[str]:
        """Return every name by which the settings may refer to one of the model's sensors."""
        origin = self.origins.get(sensor)
        return [sensor, *origin.aliases(settings)] if origin else [sensor]

    def cadence(self, sensor: str, settings: MonitorSettings) -> Cadence:
        """Return how a sensor was learned to report, unless the settings say otherwise."""
        names = self.names(sensor, settings)
        if not is_selected(names, settings):
            return LEFT_OUT
        if matches(names, settings.on_change):
            return ON_CHANGE
        return self.cadences.get(sensor, Cadence())

    def among(
        self, sensors: tuple[str, ...], patterns: tuple[str, ...], settings: MonitorSettings
    ) -> list[str]:
        """Return the sensors that a list in the settings names."""
        return [name for name in sensors if matches(self.names(name, settings), patterns)]

    def switch(self, sensors: tuple[str, ...], settings: MonitorSettings) -> Comparison | None:
        """Return `off_when` under the model's own name for its sensor, if it has that sensor."""
        condition = settings.off_when or self.off_when
        if condition is None:
            return None
        exact = [name for name in sensors if name == condition.sensor]
        found = exact or self.among(sensors, (condition.sensor,), settings)
        return replace(condition, sensor=found[0]) if len(found) == 1 else None


def _cadence(rate: float | None, hold: float | None, stale: float) -> Cadence:
    cadence = Cadence(math.inf if hold is None else float(hold), float(stale))
    return replace(cadence, rate=cadence.least_rate() if rate is None else float(rate))


def model_period(model: Model) -> float | None:
    """Return the seconds between a model's samples, or None if it was learned without times."""
    return Metadata.of(model).period


def fingerprint(model: Model) -> str:
    """Return the name by which version 1 files know a model. It is blind to the limits."""
    digest = hashlib.sha256(repr((model.sensors, model.inputs, model.samples)).encode())
    digest.update(model.excerpt[:: max(1, len(model.excerpt) // 8)].tobytes())
    return digest.hexdigest()[:16]


def mismatch(model: Model, settings: MonitorSettings) -> str | None:
    """Say why a model cannot serve under these settings, if it cannot."""
    metadata = Metadata.of(model)
    learned, wanted = metadata.period, settings.period
    if learned and wanted and abs(learned - wanted) > 0.02 * wanted:
        return (
            f"it was learned at a period of {format_duration(learned)}, "
            f"and the period is set to {format_duration(wanted)}"
        )
    inputs = metadata.among(model.sensors, settings.inputs, settings)
    if judged := [name for name in inputs if name not in model.inputs]:
        return f"it was learned without {listed(judged)} among its inputs"
    return None
