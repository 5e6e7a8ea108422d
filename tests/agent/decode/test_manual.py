"""The page on inputs says what the decoder does."""

import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest

from hankelwatch.config import MAX_MONITORS
from hankelwatch.decode import FORMATS, REJECT_REASONS, bounds
from hankelwatch.pipeline.settings import MAX_SENSORS
from hankelwatch.topics import MAX_TOPIC_LENGTH
from tests.agent.decode.probe import MISSING, Probe, T

PAGE = (Path(__file__).parents[3] / "docs" / "inputs.md").read_text(encoding="utf-8")
EXAMPLE = r"```(?:json|text)\n([^`]*)\n```\n\nGives (.*?) (?:on arrival|at ([\d:.]+\d))"
EXAMPLES = {
    name: rest for name, *rest in re.findall(rf"### [^\n]*: `(\w+)`\n\n{EXAMPLE}", PAGE, re.DOTALL)
}


def promised(text, clock):
    pairs = re.findall(r"(?:`([^`]+)`|the topic's sensor) = ([\w.-]+)", text)
    values = {name: value if value == MISSING else float(value) for name, value in pairs}
    day = datetime.fromtimestamp(T, UTC).date()
    time = datetime.fromisoformat(f"{day}T{clock}Z").timestamp() - T if clock else None
    return [(time, values)]


def test_every_format_has_an_example():
    assert set(EXAMPLES) == set(FORMATS) - {"auto", "sparkplug"}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("forced", [False, True])
def test_each_example_gives_what_the_page_says(name, forced):
    payload, *promise = EXAMPLES[name]
    probe = Probe(format=name if forced else "auto")
    for _ in range(2):
        assert probe.read(payload) == promised(*promise)
        assert probe.decoder.last_format == (name if forced else name.replace("esphome", "number"))
        assert set(probe.reasons) <= {"bad_quality"}


def test_the_example_of_explicit_paths_gives_what_the_page_says():
    section = PAGE.partition("## Explicit paths")[2]
    table = tomllib.loads(re.search(r"```toml\n([^`]*)", section)[1])["monitors"]["furnace"]
    del table["topics"]
    payload, *promise = re.search(EXAMPLE, section, re.DOTALL).groups()
    assert Probe(**table).read(payload) == promised(*promise)


def test_the_limits_and_reasons_are_those_of_the_code():
    section, _, reasons = PAGE.partition("## Limits")[2].partition("## What is not read")
    stated = [float(x.replace(",", "")) for x in re.findall(r"\| (?:Under )?(\d[\d,e]*)", section)]
    assert stated == [
        bounds.MAX_PAYLOAD_BYTES / 2**20,
        MAX_TOPIC_LENGTH,
        bounds.MAX_LINE_LENGTH,
        bounds.MAX_DEPTH,
        bounds.MAX_ITEMS,
        bounds.MAX_NAME_LENGTH,
        bounds.MAX_MAGNITUDE,
        bounds.MAX_SPARKPLUG_METRICS,
        MAX_SENSORS,
        MAX_MONITORS,
    ]
    first_cells = "".join(re.findall(r"^\|([^|]*)", reasons, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(REJECT_REASONS)
