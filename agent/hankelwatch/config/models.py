"""Reads the model files that a config names."""

from hankelwatch.config.validated import Config
from hankelwatch.errors import InputError
from hankelwatch.pipeline import mismatch
from hankelwatch_detector import Model, ModelFileError


def load_configured_models(config: Config) -> dict[str, Model]:
    """Return this shard's models by monitor. Raises InputError."""
    models = {}
    for spec in config.own_monitors:
        if spec.model is None:
            continue
        place = f"{config.path}: monitors.{spec.name}.model"
        try:
            models[spec.name] = Model.load(spec.model)
        except ModelFileError as error:
            raise InputError(
                f"{place}: {str(error).rstrip('.')}. Make one with `hankelwatch fit`, "
                "or remove the key to learn from the bus"
            ) from None
        if problem := mismatch(models[spec.name], spec.settings):
            raise InputError(f"{place}: {problem}. Change the config, or fit the model again")
    return models
