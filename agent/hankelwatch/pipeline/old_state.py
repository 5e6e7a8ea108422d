"""Brings a monitor's saved state up from the formats of earlier releases."""

import math
from typing import Any

from hankelwatch.errors import InputError
from hankelwatch.pipeline.align.metadata import fingerprint
from hankelwatch.pipeline.state import Snapshot
from hankelwatch_detector import Model

FORMAT = 2


def migrated(snapshot: Snapshot, model: Model | None) -> Snapshot:
    """Return a snapshot in today's format. `model` is the one that was stored beside it."""
    found = snapshot.facts["format"]
    if found > FORMAT:
        raise InputError("the saved state is from a later release: upgrade Hankelwatch")
    return _from_1(snapshot, model) if found == 1 else snapshot


def _from_1(snapshot: Snapshot, model: Model | None) -> Snapshot:
    old, arrays = snapshot.facts, dict(snapshot.arrays)
    same = model is not None and old["model"] == fingerprint(model)
    standing = {alert["kind"]: _alert(alert) for alert in old["alerts"]["standing"]}
    facts = {
        "format": FORMAT,
        "model": model.digest if model and same else old["model"],
        "period": old["aligner"]["period"],
        "time": old["time"],
        "aligner": _aligner(old["aligner"], arrays),
        "learner": {"active": old["learning"]},
        "alerter": {
            "standing": standing,
            "peak": old["alerts"]["peak"] or 0.0,
            "episode": -1 if "attack" in standing else 0,
            "blind": [s["sensor"] for s in standing.get("blind", {}).get("suspects", ())],
        },
    }
    if "learner" in old:
        facts["learner"]["collection"] = {**old["learner"], "unrecorded": "learner.samples"}
    if "watcher" in old:
        prefix = "watcher.detector."
        detector = {key.removeprefix(prefix): key for key in arrays if key.startswith(prefix)}
        facts["scorer"] = {"detector": detector}
        if "watcher.position" in arrays:
            step, time = arrays["watcher.position"].tolist()
            names = ("value", "read_at", "good_at", "shaky")
            arrays.update(zip(names, arrays["watcher.sensors"], strict=True))
            arrays["shaky"] = arrays["shaky"].astype(bool)
            facts["scorer"]["hold"] = {"step": step, "time": time} | {name: name for name in names}
    return Snapshot(facts, arrays)


def _aligner(old: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    channels = [
        {
            "origin": origin and dict(zip(("device", "source", "field"), origin, strict=True)),
            "name": name,
            "on_change": on_change,
        }
        for origin, name, on_change in old["channels"]
    ]
    early = [
        [
            device,
            {"time": t, "arrival": arrival, "cells": cells, "values": _nan(values), "held": held},
        ]
        for device, t, arrival, cells, values, held in old["early"]
    ]
    facts = {"channels": {"all": channels}, "finder": {"waiting": early}}
    if "timeline" in old:
        timeline, rows = old["timeline"], arrays["aligner.open"]
        facts["timeline"] = {
            "clocks": {clock["device"]: clock for clock in timeline["clocks"]},
            "origin": math.nan if timeline["origin"] is None else timeline["origin"],
            "head": timeline["head"],
            "head_arrival": timeline["arrival"],
        }
        facts["buffer"] = {
            "width": rows.shape[1],
            "floor": old["floor"],
            "open": {int(row[0]): {"row": row, "arrival": 0} for row in rows.tolist()},
        }
    return facts


def _alert(old: dict[str, Any]) -> dict[str, Any]:
    suspects = [dict(zip(each, _nan(list(each.values())), strict=True)) for each in old["suspects"]]
    return {**old, "suspects": suspects}


def _nan(values: list[Any]) -> list[Any]:
    return [math.nan if value is None else value for value in values]
