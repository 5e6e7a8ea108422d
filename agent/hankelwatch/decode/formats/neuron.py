"""EMQX Neuron's uploads: `values` with `errors`, or a list of `tags`."""

from typing import Any

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.formats.nested import members
from hankelwatch.decode.shapes import JsonObject, is_usable_name


def recognises(item: JsonObject) -> bool:
    return "node" in item and "group" in item and ("values" in item or "tags" in item)


def read(document: Any, out: Collector) -> None:
    for message in members(document, out):
        time = out.time(message.get("timestamp"))
        node = message.get("node")
        out.device = node if isinstance(node, str) and is_usable_name(node) else None
        for key, good in (("values", True), ("errors", False)):
            for tags in members(message.get(key, []), out):
                for name, value in tags.items():
                    out.add_tag(name, value, time, good)
        for tag in members(message.get("tags", []), out):
            if isinstance(label := tag.get("name"), str):
                out.add_tag(label, tag.get("value"), time, good=not tag.get("error"))
            else:
                out.reject("bad_name", "a tag has no name")
