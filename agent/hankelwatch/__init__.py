"""The Hankelwatch daemon and command line.

The supported interface of this package is the `hankelwatch` command, with its config, topics and
metrics. Its modules are internal; the Python library is `hankelwatch_detector`.
"""

from importlib.metadata import version

__all__ = ["__version__"]
__version__ = version("hankelwatch")
