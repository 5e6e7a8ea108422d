"""What a user can choose about decoding."""

from dataclasses import dataclass

from hankelwatch.decode.formats import JSON_FORMATS, TEXT_FORMATS
from hankelwatch.errors import InputError
from hankelwatch.timestamps import find_zone

FORMATS = ("auto", *TEXT_FORMATS, *JSON_FORMATS, "sparkplug")


@dataclass(frozen=True)
class DecodeSettings:
    """A path is JSON keys or list positions joined by ".", where "*" stands for each of them."""

    format: str = "auto"
    timezone: str | None = None
    """The zone of times that carry no offset. None reads them as UTC."""
    value_path: str | None = None
    name_path: str | None = None
    time_path: str | None = None
    quality_path: str | None = None
    request_rebirth: bool = False
    """Ask a Sparkplug node to repeat its births when they were missed. This writes to the bus."""
    series_by: tuple[str, ...] = ()
    """The fields that tell apart the devices on one topic. Empty leaves that to be found out."""
    good_quality: tuple[str, ...] = ()
    """The only quality codes that mean good. Empty goes by the usual conventions."""

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            raise InputError(f"{self.format!r} is not a format: choose from {', '.join(FORMATS)}")
        if self.timezone is not None:
            find_zone(self.timezone)
        for path in self.series_by:
            if not path or "*" in path.split("."):
                raise InputError(
                    f'series_by cannot hold {path!r}: name a field, such as "id" or "device.serial"'
                    ". In a list, each member's own field of that name is used"
                )
        wildcards = (self.value_path or "").split(".").count("*")
        for key, path in self.paths.items():
            if self.format not in ("auto", "json"):
                raise InputError(f"{key} cannot be used with format {self.format!r}: remove one")
            if not path:
                raise InputError(f'{key} is empty: write keys joined by ".", such as "data.flow"')
            if path.split(".").count("*") > wildcards:
                raise InputError(
                    f'{key} has more "*" than value_path: each "*" follows the one in value_path, '
                    'as in value_path = "rows.*.reading" and name_path = "rows.*.label"'
                )

    @property
    def paths(self) -> dict[str, str]:
        """The explicit paths that are set, by the name of their setting."""
        keys = ("value_path", "name_path", "time_path", "quality_path")
        return {key: path for key in keys if (path := getattr(self, key)) is not None}
