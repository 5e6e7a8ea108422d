"""`hankelwatch scan`: judge a recording, and list its alerts."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from hankelwatch.cli.output import (
    JsonOption,
    check_outputs,
    print_json,
    print_lines,
    warn,
)
from hankelwatch.cli.progress import progress_bar
from hankelwatch.cli.table_options import DATA_HELP, reads_tables
from hankelwatch.errors import InputError
from hankelwatch.tables import TableOptions, match_sensors, open_table
from hankelwatch.text import listed
from hankelwatch.units import format_duration, parse_budget, parse_duration

if TYPE_CHECKING:
    from hankelwatch.pipeline import Alert, Judged

app = typer.Typer(add_completion=False)


@dataclass
class _RowCounts:
    rows: int = 0
    judged: int = 0
    alarmed: int = 0
    first: float | None = None
    last: float = 0.0


@app.command()
@reads_tables
def scan(
    data: Annotated[Path, typer.Argument(metavar="DATA", help=DATA_HELP)],
    model: Annotated[Path, typer.Option(metavar="FILE", help="A model from fit, or an agent's.")],
    table_options: TableOptions,
    scores: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.csv", help="Write time,score,alarm,suspects for every row. - is stdout."
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Write a page with the score and every alert drawn."),
    ] = None,
    false_alerts: Annotated[
        str | None,
        typer.Option(
            metavar="RATE",
            help="How many false alerts are tolerable, such as 1/month. Default: the model's.",
        ),
    ] = None,
    accept_after: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Act as an operator who accepts, as normal, each attack alert that has stood so "
            "long, such as 1d. The model file is not changed.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Judge a recording as the agent would have, and list its alerts.

    Columns are matched to the model's sensors by name.
    The exit status is 0 whatever is found.
    """
    from hankelwatch.cli.alert_listing import alert_payload, list_alerts
    from hankelwatch.cli.scores_file import write_scores
    from hankelwatch.pipeline import MonitorSettings, Scan, model_period
    from hankelwatch.report import ScanReport
    from hankelwatch_detector import Model

    budget = parse_budget(false_alerts) if false_alerts is not None else None
    patience = parse_duration(accept_after) if accept_after is not None else None
    piped = str(scores) == "-"
    if str(report) == "-" or (piped and as_json):
        raise InputError("only one of --scores and --json can go to standard output: name a file")
    check_outputs({"--scores": scores, "--report": report}, [data, model])
    learned = Model.load(model)
    tally = _RowCounts()
    with ExitStack() as stack:
        show = stack.enter_context(progress_bar())
        table = stack.enter_context(
            open_table(data, table_options, partial(show, f"scanning {data}"))
        )
        match = match_sensors(table, learned.sensors)
        period = (model_period(learned) or table.interval or 1.0) if table.timed else None
        if patience and not table.timed:
            if not (step := model_period(learned)):
                raise InputError("--accept-after needs a time column, or a model with a period")
            patience /= step
        page = report and ScanReport(f"Scan of {Path(table.name).name}", learned.sensors, period)
        try:
            run = Scan(
                learned, match.columns, MonitorSettings(false_alerts=budget), accept_after=patience
            )
            blocks = _tallied(run.run(table.blocks()), tally, page.add if page else None)
            if scores:
                write_scores(scores, blocks, table)
            for _ in blocks:
                pass
        finally:
            warn(warnings := [*table.warnings, *match.warnings])
    later = [*run.warnings]
    if run.missing:
        later.append(
            f"{table.name} lacks the model's {listed(run.missing, 12)}; the rest are judged"
        )
    if not tally.judged and not run.off_samples:
        later.append("no row could be judged: the recording is too short, or too sparse")
    warn(later)
    passed_over = (
        [f"Passed over {listed(run.ignored, 12)}: not in the model."] if run.ignored else []
    )
    if page and report:
        page.write(report, run.alerts, [*warnings, *later, *passed_over])
    if as_json:
        print_json(
            {
                "rows": tally.rows,
                "judged_rows": tally.judged,
                "alarm_rows": tally.alarmed,
                "off_samples": run.off_samples,
                "accepts": len(run.accepts),
                "ignored": run.ignored,
                "missing": run.missing,
                "alerts": [alert_payload(alert, table) for alert in run.alerts],
                "warnings": [*warnings, *later],
            }
        )
    else:
        lines = [*passed_over, *list_alerts(run.alerts, table), _verdict(run.alerts, tally)]
        if run.off_samples:
            lines.append(f"The machine was off or starting for {run.off_samples:,} samples.")
        if patience:
            lines.append(_backtest(run.alerts, len(run.accepts), tally, table.timed))
        print_lines(lines, sys.stderr if piped else sys.stdout)


def _tallied(
    blocks: Iterable["Judged"], tally: _RowCounts, draw: Callable[["Judged"], None] | None
) -> Iterator["Judged"]:
    for block in blocks:
        tally.rows += len(block.scores)
        tally.judged += int(np.count_nonzero(~np.isnan(block.scores)))
        tally.alarmed += int(block.alarms.sum())
        tally.first = float(block.times[0]) if tally.first is None else tally.first
        tally.last = float(block.times[-1])
        if draw:
            draw(block)
        yield block


def _verdict(alerts: list["Alert"], tally: _RowCounts) -> str:
    def count(kind: str) -> str:
        raised = sum(alert.kind == kind and alert.event == "raised" for alert in alerts)
        return f"{raised or 'no'} {kind} alert{'s' * (raised != 1)}"

    blind = f" and {count('blind')}" if any(alert.kind == "blind" for alert in alerts) else ""
    alarmed = f", {tally.alarmed:,} of them under attack alert" if tally.alarmed else ""
    return f"{count('attack').capitalize()}{blind} in {tally.rows:,} rows{alarmed}."


def _backtest(alerts: list["Alert"], accepts: int, tally: _RowCounts, timed: bool) -> str:
    pages = sum(alert.event == "raised" for alert in alerts)
    span = tally.last - (tally.first or 0.0)
    often = f", or once in {format_duration(span / pages)}" if timed and pages and span > 0 else ""
    return (
        f"An operator would have been paged {pages} time{'s' * (pages != 1)}{often}, "
        f"and would have accepted {accepts} alert{'s' * (accepts != 1)} as normal."
    )
