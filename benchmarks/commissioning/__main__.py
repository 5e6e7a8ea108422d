"""Run `python -m benchmarks.commissioning plants FOLDER`, or `... footprint`."""

import argparse
from pathlib import Path

from benchmarks.commissioning import learning_cost, trials


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.commissioning")
    commands = parser.add_subparsers(dest="command", required=True)
    trial = commands.add_parser("plants", help=trials.__doc__.splitlines()[0])
    trial.add_argument("folder", type=Path, help="NAME.csv.gz, and each period in plants.toml")
    trial.add_argument("names", nargs="*", metavar="PLANT")
    cost = commands.add_parser("footprint", help=learning_cost.__doc__.splitlines()[0])
    cost.add_argument("--scale", type=float, default=1.0, help="shortens every run")
    options = parser.parse_args()
    if options.command == "plants":
        lines = trials.table(options.folder, options.names)
    else:
        lines = learning_cost.table(options.scale)
    for line in lines:
        print(line, flush=True)


if __name__ == "__main__":
    main()
