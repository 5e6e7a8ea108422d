"""Telegraf's JSON: `name`, `tags`, `fields` and `timestamp`, alone or in a `metrics` list."""

from typing import Any

from hankelwatch.decode.bounds import MAX_NAME_LENGTH
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.context import identify
from hankelwatch.decode.formats.nested import Walk, members
from hankelwatch.decode.quality import quality_word
from hankelwatch.decode.shapes import JsonObject, is_usable_name


def recognises(item: JsonObject) -> bool:
    if "metrics" in item and type(batch := item["metrics"]) is list and batch:
        item = batch[0] if type(batch[0]) is dict else item
    return "fields" in item and "name" in item and type(item["fields"]) is dict


def read(document: Any, out: Collector) -> None:
    batch = document.get("metrics", document) if isinstance(document, dict) else document
    for metric in members(batch, out):
        name, tags, fields = metric.get("name"), metric.get("tags") or {}, metric.get("fields")
        if isinstance(name, str) and isinstance(tags, dict) and isinstance(fields, dict):
            read_metric(name, tags, fields, metric.get("timestamp"), out)
        else:
            out.reject("malformed", "a Telegraf metric needs a name and an object of fields")


def read_metric(
    name: str, tags: JsonObject, fields: JsonObject, stamp: object, out: Collector
) -> None:
    """Collect one metric, as a series of its own for each name and set of tags."""
    out.spend(len(tags))
    good = True
    labels = [name]
    for key, tag in out.paced(
        sorted(tags.items()) if len(tags) <= MAX_NAME_LENGTH else tags.items()
    ):
        if key.lower() == "quality" and (
            out.quality.is_configured or quality_word(tag) is not None
        ):
            good = out.quality.is_good(tag)
        elif isinstance(tag, str | int):
            labels.append(f"{key}={tag}")
    series = ",".join(labels)
    if not is_usable_name(series):
        out.reject_name(series)
        return
    out.device, out.labels = series, ""
    if out.rules.series_by:
        identify(fields, out, by_itself=False)
    # A field called "value" says nothing: it is the measurement that names it.
    path = name if fields.keys() == {"value"} else ""
    Walk(out, own_times=False).read(fields, path, out.time(stamp), good)
