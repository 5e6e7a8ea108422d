"""`hankelwatch scan`: judge a recording, and list its alerts."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hankelwatch.cli.output import (
    JsonOption,
    check_outputs,
    print_json,
    print_lines,
    warn,
    written_whole,
)
from hankelwatch.cli.progress import progress_bar
from hankelwatch.cli.table_options import DATA_HELP, reads_tables
from hankelwatch.errors import InputError
from hankelwatch.tables import Table, TableOptions, match_sensors, open_table
from hankelwatch.tables.columns import listed
from hankelwatch.text import printable
from hankelwatch.units import format_duration, format_time, parse_budget

if TYPE_CHECKING:
    from hankelwatch.pipeline import Alert, Judged

app = typer.Typer(add_completion=False)

_SCORES_HEADER = b"time,score,alarm,suspects\n"


@dataclass
class _Tally:
    rows: int = 0
    judged: int = 0
    alarmed: int = 0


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
    as_json: JsonOption = False,
) -> None:
    """Judge a recording as the agent would have, and list its alerts.

    Columns are matched to the model's sensors by name.
    The exit status is 0 whatever is found.
    """
    from hankelwatch.pipeline import MonitorSettings, Scan, model_period
    from hankelwatch.report import ScanReport
    from hankelwatch_detector import Model

    budget = parse_budget(false_alerts) if false_alerts is not None else None
    piped = str(scores) == "-"
    if str(report) == "-" or (piped and as_json):
        raise InputError("only one of --scores and --json can go to standard output: name a file")
    check_outputs({"--scores": scores, "--report": report}, [data, model])
    learned = Model.load(model)
    tally = _Tally()
    with ExitStack() as stack:
        show = stack.enter_context(progress_bar())
        table = stack.enter_context(
            open_table(data, table_options, partial(show, f"scanning {data}"))
        )
        match = match_sensors(table, learned.sensors)
        period = (model_period(learned) or table.interval or 1.0) if table.timed else None
        page = report and ScanReport(f"Scan of {Path(table.name).name}", learned.sensors, period)
        try:
            run = Scan(learned, match.columns, MonitorSettings(false_alerts=budget))
            blocks = _tallied(run.run(table.blocks()), tally, page.add if page else None)
            if scores:
                with written_whole(scores) as file:
                    file.write(_SCORES_HEADER)
                    file.writelines(table.in_file_order(_score_lines(blocks, table)))
            for _ in blocks:
                pass
        finally:
            warn(warnings := [*table.warnings, *match.warnings])
    later = [*run.warnings]
    if run.missing:
        later.append(f"{table.name} lacks the model's {listed(run.missing)}; the rest are judged")
    if not tally.judged:
        later.append("no row could be judged: the recording is too short, or too sparse")
    warn(later)
    passed_over = [f"Passed over {listed(run.ignored)}: not in the model."] if run.ignored else []
    if page and report:
        page.write(report, run.alerts, [*warnings, *later, *passed_over])
    if as_json:
        print_json(
            {
                "rows": tally.rows,
                "judged_rows": tally.judged,
                "alarm_rows": tally.alarmed,
                "ignored": run.ignored,
                "missing": run.missing,
                "alerts": [_payload(alert, table) for alert in run.alerts],
                "warnings": [*warnings, *later],
            }
        )
    else:
        lines = [*passed_over, *_listing(run.alerts, table), _verdict(run.alerts, tally)]
        print_lines(lines, sys.stderr if piped else sys.stdout)


def _tallied(
    blocks: Iterable["Judged"], tally: _Tally, draw: Callable[["Judged"], None] | None
) -> Iterator["Judged"]:
    for block in blocks:
        tally.rows += len(block.scores)
        tally.judged += int((block.scores == block.scores).sum())
        tally.alarmed += int(block.alarms.sum())
        if draw:
            draw(block)
        yield block


def _score_lines(blocks: Iterable["Judged"], table: Table) -> Iterator[bytes]:
    when = format_time if table.dated else _plain_number
    for block in blocks:
        for time, score, alarm, suspects in zip(
            block.times.tolist(),
            block.scores.tolist(),
            block.alarms.tolist(),
            block.suspects,
            strict=True,
        ):
            shown = "" if math.isnan(score) else f"{min(score, sys.float_info.max):.6g}"
            yield f"{when(time)},{shown},{alarm:d},{_text_cell(suspects)}\n".encode()


def _plain_number(number: float) -> str:
    return f"{number:.6f}".rstrip("0").rstrip(".")


@lru_cache(maxsize=1024)
def _text_cell(names: tuple[str, ...]) -> str:
    """Join names into a cell that no spreadsheet will take for a formula."""
    text = printable("|".join(names))
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if set(text) & set(',;"') else text


def _payload(alert: "Alert", table: Table) -> dict[str, Any]:
    """Return an alert as the bus has it, but with row numbers or seconds if there are no dates."""
    payload = alert.payload()
    if not table.dated:
        exact = float if table.timed else round
        payload |= {"time": exact(alert.time), "onset": exact(alert.onset)}
    return payload


def _listing(alerts: list["Alert"], table: Table) -> Iterator[str]:
    """Yield a table of episodes, each on one line."""

    def when(time: float) -> str:
        if table.dated:
            return format_time(time)
        return f"{_plain_number(time)} s" if table.timed else f"row {time:.0f}"

    def lasted(raised: "Alert") -> str:
        if raised.id not in cleared:
            return "to the end"
        length = cleared[raised.id].time - raised.time
        return format_duration(length) if table.timed else f"{length:.0f} row{'s' * (length != 1)}"

    cleared = {alert.id: alert for alert in alerts if alert.event == "cleared"}
    rows = [("raised", "kind", "lasted", "score", "")]
    for alert in alerts:
        if alert.event == "raised":
            score = cleared.get(alert.id, alert).score
            shown = "" if score is None else f"{score:.3g}" if score < 100 else f"{score:.5g}"
            rows.append((when(alert.time), alert.kind, lasted(alert), shown, alert.summary))
    widths = [max(len(row[column]) for row in rows) for column in range(4)] + [0]
    for row in rows if len(rows) > 1 else []:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def _verdict(alerts: list["Alert"], tally: _Tally) -> str:
    def count(kind: str) -> str:
        raised = sum(alert.kind == kind and alert.event == "raised" for alert in alerts)
        return f"{raised or 'no'} {kind} alert{'s' * (raised != 1)}"

    blind = f" and {count('blind')}" if any(alert.kind == "blind" for alert in alerts) else ""
    alarmed = f", {tally.alarmed:,} of them under attack alert" if tally.alarmed else ""
    return f"{count('attack').capitalize()}{blind} in {tally.rows:,} rows{alarmed}."
