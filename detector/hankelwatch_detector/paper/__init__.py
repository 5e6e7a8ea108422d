"""The paper as a library."""

from hankelwatch_detector.paper.system import System, example_plant

__all__ = ["System", "example_plant"]
