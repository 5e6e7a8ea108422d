"""`hankelwatch drill`: inject attacks into a recording, and report which were caught."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hankelwatch.cli.audit import (
    FalseAlertsOption,
    HorizonOption,
    ReportOption,
    SensorOption,
    alert_rate,
    check_report,
    chosen_sensors,
    horizon_samples,
    show,
)
from hankelwatch.cli.output import JsonOption, print_json, warn
from hankelwatch.cli.progress import progress_bar
from hankelwatch.cli.table_options import DATA_HELP, reads_tables
from hankelwatch.errors import InputError
from hankelwatch.tables import TableOptions, match_sensors, open_table
from hankelwatch.text import listed, printable

if TYPE_CHECKING:
    from hankelwatch_detector.audit import Drill

app = typer.Typer(add_completion=False)


@app.command()
@reads_tables
def drill(
    data: Annotated[Path, typer.Argument(metavar="DATA", help=DATA_HELP)],
    model: Annotated[Path, typer.Option(metavar="FILE", help="A model from fit, or an agent's.")],
    table_options: TableOptions,
    sensors: SensorOption = None,
    horizon: HorizonOption = None,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Places at which to try each attack, up to 12. Default: 3."),
    ] = None,
    false_alerts: FalseAlertsOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Inject attacks into an attack-free recording, and report which were caught.

    Each sensor in turn gets a bias, a ramp, scaling, a freeze and a replay, at several sizes.
    Use a recording that the model did not learn from. The file is not changed.
    """
    from hankelwatch.pipeline import align_recording, model_period
    from hankelwatch.report.drill_page import describe_drill
    from hankelwatch_detector import Model
    from hankelwatch_detector.audit.drill import TRIALS, run_drill

    check_report(report, [data, model])
    learned = Model.load(model)
    chosen = chosen_sensors(sensors, learned)
    with progress_bar() as advance:
        with open_table(
            data, replace(table_options, dates_matter=False), partial(advance, f"reading {data}")
        ) as table:
            match = match_sensors(table, learned.sensors)
            period = (model_period(learned) or table.interval) if table.timed else None
            asked, rate = horizon_samples(horizon, period), alert_rate(false_alerts, period)
            try:
                recordings = align_recording(learned, match.columns, table.blocks())
            finally:
                warn(warnings := [*table.warnings, *match.warnings])
        advance("judging the recording as it is", None)
        result = run_drill(
            learned,
            recordings,
            chosen,
            horizon=asked,
            trials=TRIALS if trials is None else trials,
            false_alert_rate=rate,
            progress=partial(advance, "trying attacks"),
        )
    attacked = {exercise.sensor for exercise in result.exercises}
    wanted = chosen or [name for name in learned.sensors if name not in learned.inputs]
    lacking = [name for name in wanted if name not in attacked]
    if not attacked:
        raise InputError(printable(f"{table.name} has no readings of {listed(lacking)} to attack"))
    later = _caveats(result, asked if horizon else None)
    if lacking:
        later.append(f"{table.name} has no readings of {listed(lacking)}; the rest were attacked")
    warn(later)
    findings = describe_drill(Path(table.name).name, result, period, warnings + later)
    if report:
        findings.write(report)
    if as_json:
        print_json({"period": period, **asdict(result), "warnings": findings.warnings})
    else:
        show(findings)


def _caveats(result: "Drill", asked: int | None) -> list[str]:
    caveats = []
    if result.seen_in_learning:
        caveats.append(
            "the model learned from this recording, so it has fewer false alerts here than it "
            "will in use: drill on a later one"
        )
    if asked and result.horizon < asked:
        caveats.append(
            f"the recording has no room for quiet stretches of {asked:,} samples, so attacks "
            f"last {result.horizon:,}"
        )
    return caveats
