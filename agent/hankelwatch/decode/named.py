"""The fields that the user or a model asks for. They are sensors, whatever they are called."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cached_property

from hankelwatch.decode.key_names import is_envelope, last_part

_WILDCARDS = frozenset("*?[")


class Named:
    """What the monitors of one topic know of it.

    `fields` are the paths that they have had from this topic, and "" for a value that the topic
    itself names. `names` are sensors as a config or a file spells them, with patterns. `mentioned`
    are such names too, which ask for nothing, but must go on matching what they matched.
    """

    def __init__(
        self,
        fields: Iterable[str] = (),
        names: Iterable[str] = (),
        mentioned: Iterable[str] = (),
        series_keys: tuple[str, ...] | None = (),
        is_listed: bool = False,
    ) -> None:
        self.is_listed = is_listed
        """The config names this very topic, with no wildcard."""
        self.series_keys = series_keys
        """The fields by which its devices were told apart, or None if nothing is learned yet."""
        self._fields = frozenset(fields)
        self._names = frozenset(tail for name in names for tail in _tails(name))
        self._mentioned = tuple(mentioned)
        # "*" and "tank*" choose among the sensors. Only "*.rssi" asks for a field by its name.
        self._patterns = [
            name
            for name in self._names
            if not _WILDCARDS.isdisjoint(name) and _WILDCARDS.isdisjoint(last_part(name))
        ]
        self.is_empty = not (self._fields or self._names)

    def has(self, path: str) -> bool:
        """Whether the field at this path is asked for."""
        if path in self._fields or path in self._names:
            return True
        if not self._names or not path:
            return False
        key = last_part(path)
        # The "frequency" of a power meter does not ask for that of its radio.
        by_key = key in self._names and (is_envelope(key) or not is_envelope(path))
        return by_key or any(fnmatchcase(path, pattern) for pattern in self._patterns)

    def reaches(self, path: str) -> bool:
        """Whether the field at this path is asked for, or something under it may be."""
        return self.may_have_under(path) or self.has(path)

    def has_had(self, path: str) -> bool:
        """Whether a sensor goes by just this path, which must then not be shortened."""
        return path in self._fields or ("." in path and path in self._names)

    def begins(self, path: str) -> bool:
        """Whether a name begins with this path, which must then not be shortened."""
        return path in self._parents

    def may_have_under(self, path: str) -> bool:
        """Whether it is worth searching the object or list at this path."""
        return path in self._parents or self._is_anywhere

    @cached_property
    def _parents(self) -> frozenset[str]:
        mentioned = (tail for name in self._mentioned for tail in _tails(name))
        paths = (*self._fields, *self._names, *mentioned)
        return frozenset(p[:at] for p in paths if "." in p for at, c in enumerate(p) if c == ".")

    @cached_property
    def _is_anywhere(self) -> bool:
        return bool(self._patterns) or any(map(is_envelope, self._names))


NOTHING = Named()


def _tails(name: str) -> list[str]:
    """Return what may be the field path in a name such as "tank1/drum.level"."""
    levels = name.split("/")
    return [tail for at in range(len(levels)) if (tail := "/".join(levels[at:]))]
