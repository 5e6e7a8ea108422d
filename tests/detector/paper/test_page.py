"""The page on the paper stays in step with the library and its tests."""

import doctest
import re
from pathlib import Path

from hankelwatch_detector import paper

HERE = Path(__file__).parent
PAGE = HERE.parents[2] / "docs" / "paper.md"


def test_its_examples_run():
    result = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0


def test_it_names_every_function_and_only_tests_that_exist():
    named = set(re.findall(r"`(\w+)`", PAGE.read_text(encoding="utf-8")))
    sources = "".join(path.read_text(encoding="utf-8") for path in HERE.glob("test_*.py"))
    tests = set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))
    assert set(paper.__all__) <= named
    assert {name for name in named if name.startswith("test_")} <= tests
