"""Works out whose readings an object holds, and when they were taken."""

from hankelwatch.decode.clocks import Clocks, is_outvoted
from hankelwatch.decode.collector import Collector
from hankelwatch.decode.key_names import DATES
from hankelwatch.decode.series import Labels, Trial, identities, keys_in, labels_at, spell
from hankelwatch.decode.shapes import JsonObject, Shape, join
from hankelwatch.timestamps import parse_time


def identify(item: JsonObject, out: Collector, by_itself: bool = True) -> None:
    """Add to `out.labels` what an object says about its device.

    That is what `series_by` leads to. Where it leads nowhere, and `by_itself` allows it, it is
    the fields that are named like a device's id.
    """
    memory = out.memory
    if not out.rules.series_by:
        shape = out.shape(item) if by_itself else None
        if shape is None or not (shape.identities or shape.holders or memory.signs):
            return
    labels = labels_at(item, out.rules.series_by) if out.rules.series_by else {}
    likely: Labels = {}
    if by_itself:
        certain, likely = identities(item, out.shape(item), out.topic)
        if not labels:
            labels = certain
            if likely:
                labels |= _proven(likely, _extended(out.labels, certain), out)
    if labels:
        label(labels, out)
    if memory.signs and by_itself and not out.undecided:
        memory.signs.see_object(out.labels, item, likely)


def label(labels: Labels, out: Collector) -> None:
    """Add to `out.labels` what a format knows to tell its devices apart."""
    used = keys_in(out.labels)
    out.labels = _extended(out.labels, {key: labels[key] for key in labels if key not in used})


def _proven(likely: Labels, certain: str, out: Collector) -> Labels:
    memory = out.memory
    if memory.series_keys is None:
        out.undecided = True
        trial = memory.trial = memory.trial or Trial()
        if trial.add(certain, likely):
            memory.series_keys, memory.trial = trial.keys(), None
    keys = memory.series_keys or ()
    return {key: value for key, value in likely.items() if key in keys}


def _extended(spelled: str, labels: Labels) -> str:
    return ",".join(filter(None, (spelled, spell(labels))))


def time_of(
    item: JsonObject, shape: Shape, path: str, outer: float | None, out: Collector
) -> float | None:
    """Return the time that an object gives, if it can be believed, or else the `outer` one."""
    clocks = out.memory.clocks = out.memory.clocks or Clocks()
    for rank, key in enumerate(shape.clocks):
        at = key, not path
        verdict = clocks.verdicts.get(at)
        if verdict is False:
            continue
        stamp = out.time(item[key])
        if stamp is None:
            continue
        if verdict is None:
            if not DATES[0] <= stamp < DATES[1] and out.named.has(join(path, key)):
                continue  # It is a sensor, such as a cycle's "time".
            is_number = not isinstance(item[key], str) or item[key].replace(".", "").isdecimal()
            others = [outer, *(parse_time(item[other]) for other in shape.clocks[rank + 1 :])]
            if is_number and any(is_outvoted(stamp, other, out.arrival) for other in others):
                clocks.settle(at, verdict := False)
            else:
                owner = f"{out.labels} {path}"
                verdict = clocks.judge(at, owner, stamp, out.arrival, is_number=is_number)
                if clocks.verdicts.get(at) is False:
                    out.rules.on_false_clock(out.topic, key)
        if verdict:
            return stamp
        if verdict is None and out.rules.may_hold and not clocks.is_hurried:
            out.undecided = True
            out.open_clocks.add(at)
    return outer


def message_time(item: JsonObject, shape: Shape, out: Collector) -> float | None:
    """Return the time that a message's header gives, for one that has no time at its top."""
    for holder in shape.holders:
        if type(inner := item[holder]) is dict and holder != "device":
            inner_shape = out.shape(inner)
            if inner_shape.clocks and (time := time_of(inner, inner_shape, holder, None, out)):
                return time
    return None
