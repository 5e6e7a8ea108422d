"""The `hankelwatch` command: one module for each subcommand."""
