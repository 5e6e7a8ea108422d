"""One number or ON/OFF, named by its topic, as from ESPHome and first-generation Shelly devices."""

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.key_names import Kind, is_housekeeping, kind_of


def recognises(text: str) -> bool:
    return True


def read(text: str, out: Collector) -> None:
    text = text.removeprefix('"').removesuffix('"')
    # With a decimal point, a value under a name like an id's is a measurement after all.
    value = (
        float(text) if "." in text and text.replace(".", "", 1).lstrip("-").isdecimal() else text
    )
    if is_housekeeping(_kind(out.topic), value) and not (out.named.is_listed or out.revives("")):
        out.explained = True
    else:
        out.add("", text, None)


def is_plain(text: str, out: Collector) -> bool:
    """Whether this is a plain number, and any other on its topic would be a reading too."""
    texts = out.memory.texts
    if not text[-1].isdigit() or (texts and texts.suspects_hexadecimal):
        return False
    return _kind(out.topic) is Kind.SENSOR or out.named.is_listed or out.named.has("")


def _kind(topic: str) -> Kind:
    return kind_of(topic.removesuffix("/state").rpartition("/")[2])
