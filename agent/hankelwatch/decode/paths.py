"""JSON read by explicit paths to its values, names, times and qualities."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.context import identify, time_of
from hankelwatch.decode.decode_settings import DecodeSettings
from hankelwatch.decode.formats.nested import Walk
from hankelwatch.decode.reasons import Unreadable, excerpt

_Steps = tuple[str, ...]
_KEYS_SHOWN = 10


class _Place(NamedTuple):
    """Where a path leads: `parent[key]`, by way of these `choices` for its stars."""

    parent: Any
    key: str | int
    choices: tuple[str | int, ...]


class ExplicitPaths:
    """Reads what `value_path` leads to, or else the whole document, with the other paths' help.

    Each "*" in the other paths stands for the same key or position as its match in `value_path`.
    """

    def __init__(self, settings: DecodeSettings) -> None:
        self._paths = {key: tuple(path.split(".")) for key, path in settings.paths.items()}
        self._value = self._paths.pop("value_path", ())
        self._quality_key = self._paths.get("quality_path", ("",))[-1]

    def read(self, document: Any, out: Collector) -> None:
        """Collect the readings of one document."""
        root = _Place([document], 0, ())
        found = [
            (place, {key: _find(root, steps, place, out) for key, steps in self._paths.items()})
            for place in out.paced(_follow(root, self._value, None, out))
        ]
        if not found:
            raise Unreadable("no_readings", _absence("value_path", self._value, document))
        labels = [
            {key: at.parent[at.key] for key, at in each.items() if at}
            for _, each in out.paced(found)
        ]
        # A time, name or quality that lies among the values is not one of them.
        for _, each in out.paced(found):
            for at in each.values():
                if at and isinstance(at.parent, dict):
                    at.parent.pop(at.key, None)
        sent = None
        if "time_path" not in self._paths and self._value and isinstance(document, dict):
            sent = time_of(document, out.shape(document), "", None, out)
        outer = out.labels
        for (place, _), label in out.paced(zip(found, labels, strict=True)):
            out.labels = outer
            if place.choices and isinstance(place.parent, dict) and place.parent is not document:
                identify(place.parent, out, by_itself=False)
            if isinstance(place.parent, list) or place.key in place.parent:
                self._read_one(place, label, sent, document, out)

    def _read_one(
        self,
        place: _Place,
        label: dict[str, Any],
        sent: float | None,
        document: Any,
        out: Collector,
    ) -> None:
        for key, reason in (("name_path", "bad_name"), ("time_path", "bad_time")):
            if key in self._paths and key not in label:
                out.reject(reason, _absence(key, self._paths[key], document))
                return
        value = place.parent[place.key]
        name = label.get("name_path", self._name(place))
        time = out.time(label.get("time_path"), sent)
        good = out.quality.is_good(label.get("quality_path"), self._quality_key)
        if not isinstance(name, str | int):
            out.reject("bad_name", f"name_path leads to {excerpt(name)}")
        elif isinstance(value, dict | list):
            Walk(out, own_times="time_path" not in label).read(value, str(name), time, good)
        else:
            out.add(str(name), value, time, good)

    def _name(self, place: _Place) -> str:
        """Name a value by what the stars stood for, or else by the key that holds it."""
        # Positions that each have their own time are a batch from one sensor.
        batched = self._paths.get("time_path", ()).count("*")
        parts = [
            str(choice)
            for star, choice in enumerate(place.choices)
            if isinstance(choice, str) or star >= batched
        ]
        if parts or isinstance(place.parent[place.key], dict | list) or place.key == "value":
            return ".".join(parts)
        return place.key if isinstance(place.key, str) else ""


def _find(root: _Place, steps: _Steps, like: _Place, out: Collector) -> _Place | None:
    return next(_follow(root, steps, like, out), None)


def _follow(place: _Place, steps: _Steps, like: _Place | None, out: Collector) -> Iterator[_Place]:
    """Yield every place that `steps` lead to, or only the one that makes the choices of `like`."""
    if not steps:
        yield place
        return
    node = place.parent[place.key]
    if not isinstance(node, dict | list):
        return
    keys = node if isinstance(node, dict) else range(len(node))
    if steps[0] == "*":
        if like is None:
            out.spend(len(node))
        for key in out.paced(keys) if like is None else [like.choices[len(place.choices)]]:
            if isinstance(key, str) == isinstance(node, dict) and key in keys:
                yield from _follow(_Place(node, key, (*place.choices, key)), steps[1:], like, out)
        return
    # A key may itself hold dots, so the longest run of steps that is one is taken.
    for length in range(len(steps), 0, -1):
        text = ".".join(steps[:length])
        key = int(text) if isinstance(node, list) and text.isdecimal() else text
        if isinstance(key, str) == isinstance(node, dict) and key in keys:
            yield from _follow(_Place(node, key, place.choices), steps[length:], like, out)
            return


def _absence(setting: str, steps: _Steps, document: Any) -> str:
    present = excerpt(document)
    if isinstance(document, dict):
        present = f"an object with {', '.join(map(excerpt, islice(document, _KEYS_SHOWN)))}"
    return f"{setting} {'.'.join(steps)!r} leads to nothing in {present}"
