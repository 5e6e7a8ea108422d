"""The errors that the library raises."""


class DetectorError(Exception):
    """Base of every error of this library."""


class DataError(DetectorError, ValueError):
    """An argument has the wrong shape, or values that cannot be used."""


class TooLittleDataError(DataError):
    """There are too few samples. `needed` is how many it would take."""

    def __init__(self, message: str, needed: int) -> None:
        super().__init__(message)
        self.needed = needed


class ModelFileError(DetectorError):
    """A model file cannot be read: it is absent, damaged, or from a later release."""
