"""Lets `python -m hankelwatch` stand in for the `hankelwatch` command."""

from hankelwatch.cli.main import main

main()
