"""One number or ON/OFF, named by its topic, as from ESPHome and first-generation Shelly devices."""

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.names import Kind, is_housekeeping, kind_of


def recognises(text: str) -> bool:
    return True


def read(text: str, out: Collector) -> None:
    text = text.removeprefix('"').removesuffix('"')
    # With a decimal point, a value under a name like an id's is a measurement after all.
    value = (
        float(text) if "." in text and text.replace(".", "", 1).lstrip("-").isdecimal() else text
    )
    if is_housekeeping(_kind(out.topic), value):
        out.explained = True
    else:
        out.add("", text, None)


def names_a_sensor(topic: str) -> bool:
    """Whether any number at all on this topic is a reading."""
    return _kind(topic) is Kind.SENSOR


def _kind(topic: str) -> Kind:
    return kind_of(topic.removesuffix("/state").rpartition("/")[2])
