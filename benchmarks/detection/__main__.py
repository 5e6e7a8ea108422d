"""Print the detection tables as Markdown: `python -m benchmarks.detection DATA_FOLDER`."""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.detection import peers, simulated
from benchmarks.detection.sets import SETS, Run
from hankelwatch.errors import InputError
from hankelwatch.pipeline import MonitorSettings, Scan, learn_recordings


def hankelwatch_alarms(runs: list[Run]) -> list[list[bool]]:
    """Return the `alarm` column that `fit` and `scan` give with their defaults."""
    models, alarms = {}, []
    for run in runs:
        if id(run.learning) not in models:
            models[id(run.learning)] = learn_recordings(
                run.columns, [[run.learning]], MonitorSettings()
            )
        judged = Scan(models[id(run.learning)], run.columns).run([run.judged])
        alarms.append([alarm for block in judged for alarm in block.alarms.tolist()])
    return alarms


def print_public(folder: Path, rivals: dict[str, peers.Peer]) -> None:
    print(f"| {' | '.join(['Set', 'Target', 'Hankelwatch', *rivals])} |")
    print("|---" * (3 + len(rivals)) + "|")
    for public in SETS:
        runs = public.read(folder)
        own = public.score(runs, hankelwatch_alarms(runs))
        cells = [own.text + ("" if own.met else " (missed)")]
        cells += [peers.at_its_best(peer, public, runs).text for peer in rivals.values()]
        print(f"| {public.name} | {public.target} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="laid out as docs/method.md says")
    parser.add_argument("--only", choices=("public", "simulated"), help="print one table")
    parser.add_argument("--no-peers", action="store_true", help="leave out the other detectors")
    options = parser.parse_args()
    if options.only != "simulated" and options.folder is None:
        parser.error("give the data folder, or --only simulated")
    rivals = {} if options.no_peers else dict(peers.PEERS)
    if rivals and options.only != "simulated" and not find_spec("river"):
        print("Half-Space Trees are left out: pip install river", file=sys.stderr)
        del rivals["Half-Space Trees"]
    with threadpool_limits(1):
        try:
            if options.only != "simulated":
                print_public(options.folder, rivals)
        except InputError as error:
            parser.error(str(error))
        if options.only != "public":
            print()
            simulated.print_table()


if __name__ == "__main__":
    main()
