"""The options that `run`, `check` and `ctl` share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("hankelwatch.toml")

ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config", "-c", metavar="FILE", envvar="HANKELWATCH_CONFIG", help="The config, in TOML."
    ),
]
ShardOption = Annotated[
    str | None,
    typer.Option(
        metavar="I/N",
        help="Be agent I of N, counted from 0, and watch only that share of the monitors. "
        "HANKELWATCH_SHARD does the same.",
    ),
]
