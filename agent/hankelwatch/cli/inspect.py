"""`hankelwatch inspect`: what a model learned, and what it cannot see."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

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

app = typer.Typer(add_completion=False)


@app.command()
def inspect(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="From fit, or an agent's.")],
    sensors: SensorOption = None,
    horizon: HorizonOption = None,
    false_alerts: FalseAlertsOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a model learned, and what it cannot see.

    For each sensor: the smallest step and the slowest ramp that would be caught, how soon,
    and how well the other sensors vouch for it.
    """
    from hankelwatch.pipeline import model_period
    from hankelwatch.report.inspection_page import describe_blind_spots
    from hankelwatch_detector import Model
    from hankelwatch_detector.audit import find_blind_spots

    check_report(report, [model])
    learned = Model.load(model)
    period = model_period(learned)
    asked, rate = horizon_samples(horizon, period), alert_rate(false_alerts, period)
    with progress_bar() as advance:
        advance("studying the model", None)
        spots = find_blind_spots(
            learned,
            chosen_sensors(sensors, learned),
            horizon=asked,
            false_alert_rate=rate,
            progress=partial(advance, "trying attacks"),
        )
    warnings = [*learned.warnings]
    if horizon and spots.horizon < asked:
        warnings.append(
            f"the model keeps too little data for a horizon of {asked:,} samples, so it is "
            f"{spots.horizon:,}; drill on a long recording can go further"
        )
    warn(warnings)
    findings = describe_blind_spots(model.name, learned, spots, period, warnings)
    if report:
        findings.write(report)
    if not as_json:
        show(findings)
        return
    print_json(
        {
            "samples": learned.samples,
            "period": period,
            "window": learned.window,
            "inputs": learned.inputs,
            "false_alert_rate": rate or learned.false_alert_rate,
            **asdict(spots),
            "warnings": warnings,
        }
    )
