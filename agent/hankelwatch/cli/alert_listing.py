"""A recording's alerts, for a terminal and for a script."""

from collections.abc import Iterator
from typing import Any

from hankelwatch.cli.scores_file import plain_number
from hankelwatch.pipeline import Alert
from hankelwatch.tables import Table
from hankelwatch.units import format_duration, format_time


def alert_payload(alert: Alert, table: Table) -> dict[str, Any]:
    """Return an alert as the bus has it, but with row numbers or seconds if there are no dates."""
    payload = alert.payload()
    if not table.dated:
        exact = float if table.timed else round
        payload |= {"time": exact(alert.time), "onset": exact(alert.onset)}
    return payload


def list_alerts(alerts: list[Alert], table: Table) -> Iterator[str]:
    """Yield a table of episodes, each on one line."""

    def when(time: float) -> str:
        if table.dated:
            return format_time(time)
        return f"{plain_number(time)} s" if table.timed else f"row {time:.0f}"

    def lasted(raised: Alert) -> str:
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
