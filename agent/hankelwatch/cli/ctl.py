"""`hankelwatch ctl`: operator actions on a running agent."""

import getpass
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from hankelwatch.cli.config_options import DEFAULT_CONFIG
from hankelwatch.cli.ctl_listings import alert_lines, cost_lines, status_lines
from hankelwatch.cli.output import (
    JsonOption,
    check_outputs,
    print_json,
    print_lines,
    warn,
    written_whole,
)
from hankelwatch.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True)

MonitorName = Annotated[str, typer.Argument(metavar="MONITOR", help="As `ctl status` lists it.")]
Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="The agent's config. Default: HANKELWATCH_CONFIG, or hankelwatch.toml.",
    ),
]
StateDir = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="The agent's state folder, in place of its config."),
]
Subject = Annotated[
    str, typer.Argument(metavar="MONITOR", help="As `ctl status` lists it, or just an alert's id.")
]
AlertId = Annotated[str | None, typer.Argument(help="Its id. Default: the newest.")]
Since = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help='Such as "2026-05-04 08:30". UTC, unless it says.'),
]
Until = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Default: the newest.")]
Last = Annotated[
    str | None, typer.Option(metavar="TIME", help='In place of --from: a length, such as "2h".')
]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept in the history.")]


@dataclass(frozen=True)
class _Whereabouts:
    config: Path | None
    state_dir: Path | None


@app.callback()
def ctl(context: typer.Context, config: Config = None, state_dir: StateDir = None) -> None:
    """Look into a running agent, and act on its alerts and monitors.

    Works on the agent's machine and as its user, through a socket in its state folder.
    """
    context.obj = _Whereabouts(config, state_dir)


def _folder(context: typer.Context, config: Path | None, state_dir: Path | None) -> Path:
    """The options may stand before the command or after it."""
    from hankelwatch.config import load_state_dir

    named = config or context.obj.config or os.environ.get("HANKELWATCH_CONFIG")
    folder = state_dir or context.obj.state_dir
    if folder is None and named is None and not DEFAULT_CONFIG.exists():
        folder = os.environ.get("HANKELWATCH_STATE_DIR")
    return Path(folder or load_state_dir(Path(named or DEFAULT_CONFIG)))


def _ask(
    context: typer.Context,
    config: Path | None,
    state_dir: Path | None,
    action: str = "",
    /,
    **arguments: object,
) -> dict[str, Any]:
    """The action is by default the command's own name."""
    from hankelwatch.daemon.control import ask

    with suppress(OSError, KeyError):  # a container's user may have no name
        arguments["user"] = os.environ.get("SUDO_USER") or getpass.getuser()
    for key, value in arguments.items():
        if isinstance(value, str):  # a terminal may give bytes that are not UTF-8
            arguments[key] = value.encode(errors="replace").decode()
    return ask(_folder(context, config, state_dir), action or str(context.info_name), **arguments)


def _tell(answer: dict[str, Any]) -> None:
    print_lines([answer["message"]])


@app.command()
def status(
    context: typer.Context,
    monitor: Annotated[str | None, typer.Argument(help="Show only this monitor.")] = None,
    config: Config = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """Show the connection, and what each monitor is doing."""
    answer = _ask(context, config, state_dir, monitor=monitor)
    if as_json:
        print_json(answer)
        return
    print_lines(status_lines(answer))


@app.command()
def alerts(
    context: typer.Context,
    monitor: Annotated[str | None, typer.Argument(help="Show only this monitor's.")] = None,
    standing: Annotated[bool, typer.Option("--standing", help="Only those not cleared.")] = False,
    limit: Annotated[int, typer.Option(min=1, metavar="COUNT", help="How many to show.")] = 20,
    config: Config = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """List alerts, the newest first, with what operators did about them."""
    ask = partial(_ask, context, config, state_dir, monitor=monitor, standing=standing)
    page = ask(limit=min(limit, 2**31))
    found = page["alerts"]
    while page["older"] and len(found) < limit:
        page = ask(limit=min(limit - len(found), 2**31), before=page["older"])
        found += page["alerts"]
    if as_json:
        print_json({"alerts": found})
    else:
        more = ["there are older ones: raise --limit"] if page["older"] else []
        print_lines([*alert_lines(found), *more] or ["no alerts"])


@app.command()
def ack(
    context: typer.Context,
    monitor: Subject,
    alert: AlertId = None,
    finding: Annotated[
        str | None, typer.Option(metavar="attack|fault|normal", help="What it turned out to be.")
    ] = None,
    note: Note = "",
    config: Config = None,
    state_dir: StateDir = None,
) -> None:
    """Record that an alert has been seen. It stands until the plant behaves again."""
    details = {"finding": finding and finding.lower(), "note": note}
    _tell(_ask(context, config, state_dir, monitor=monitor, alert=alert, **details))


@app.command()
def accept(
    context: typer.Context,
    monitor: Subject,
    alert: AlertId = None,
    preview: Annotated[
        bool,
        typer.Option(
            "--preview",
            "--dry-run",
            help="Show what sensitivity it would cost, and change nothing.",
        ),
    ] = False,
    note: Note = "",
    config: Config = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """Mark an attack alert as normal operation: the model is extended and keeps what it knew.

    Given the id of a blind alert about late readings, it takes their delay as usual.
    """
    # An action of its own, so that an older agent refuses it and does not accept.
    action = "preview" if preview else "accept"
    answer = _ask(context, config, state_dir, action, monitor=monitor, alert=alert, note=note)
    if as_json:
        print_json(answer)
    else:
        print_lines(cost_lines(answer) if preview else [answer["message"]])


@app.command()
def shelve(
    context: typer.Context,
    monitor: MonitorName,
    duration: Annotated[
        str | None, typer.Argument(metavar="TIME", help='For how long, such as "2h".')
    ] = None,
    length: Annotated[str | None, typer.Option("--for", metavar="TIME", help="The same.")] = None,
    note: Note = "",
    config: Config = None,
    state_dir: StateDir = None,
) -> None:
    """Have a monitor page nobody for a time. It still judges, and comes back by itself."""
    if bool(duration) == bool(length):
        raise InputError(f"say once for how long: `hankelwatch ctl shelve {monitor} 2h`")
    _tell(_ask(context, config, state_dir, monitor=monitor, duration=duration or length, note=note))


@app.command()
def unshelve(
    context: typer.Context, monitor: MonitorName, config: Config = None, state_dir: StateDir = None
) -> None:
    """End a monitor's shelving early. An alert that stands then pages."""
    _tell(_ask(context, config, state_dir, monitor=monitor))


@app.command()
def export(
    context: typer.Context,
    monitor: MonitorName,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help='The CSV file, or "-" to print it.')
    ] = Path("-"),
    since: Since = None,
    until: Until = None,
    last: Last = None,
    config: Config = None,
    state_dir: StateDir = None,
) -> None:
    """Write a monitor's recorded samples as a file that fit, scan and drill read.

    It also works while the agent is stopped.
    """
    from hankelwatch.config.problems import did_you_mean
    from hankelwatch.daemon.stretch import parse_stretch
    from hankelwatch.recording import export_csv, open_archive
    from hankelwatch.store.folder import StateFolder
    from hankelwatch.units import format_time

    stretch, state = (
        parse_stretch(since, until, last),
        StateFolder(_folder(context, config, state_dir)),
    )
    check_outputs({"--out": out}, [])
    with suppress(InputError):  # with no agent, all that there is is on disk
        warn(filter(None, [_ask(context, config, state_dir, monitor=monitor)["problem"]]))
    names = state.monitor_names()
    if monitor not in names:
        advice = did_you_mean(monitor, names) if names else "it is empty, or another user's"
        raise InputError(f"{state.path} holds no recording of {monitor[:200]!r}: {advice}")
    archive = open_archive(state.monitor_folder(monitor))
    with written_whole(out) as file:
        done = export_csv(archive, file, *stretch.times(archive))
    times = f"{format_time(done.earliest)} to {format_time(done.latest)}"
    line = f"{done.samples:,} samples of {len(done.sensors)} sensors, from {times}"
    print_lines([line if str(out) == "-" else f"wrote {out}: {line}"], sys.stderr)


@app.command()
def relearn(
    context: typer.Context,
    monitor: MonitorName,
    since: Since = None,
    until: Until = None,
    last: Last = None,
    config: Config = None,
    state_dir: StateDir = None,
) -> None:
    """Learn a new model from what comes next, or at once from a recorded stretch.

    Either must be free of attacks.
    """
    action, stretch = "relearn", {"since": since, "until": until, "last": last}
    if any(value is not None for value in stretch.values()):
        action = "refit"
    _tell(_ask(context, config, state_dir, action, monitor=monitor, **stretch))


@app.command()
def rollback(
    context: typer.Context, monitor: MonitorName, config: Config = None, state_dir: StateDir = None
) -> None:
    """Undo the last accept or relearn, or call off a relearning that is under way."""
    _tell(_ask(context, config, state_dir, monitor=monitor))


@app.command()
def forget(
    context: typer.Context, monitor: MonitorName, config: Config = None, state_dir: StateDir = None
) -> None:
    """Stop watching a member of a fleet that has been taken out of service."""
    _tell(_ask(context, config, state_dir, monitor=monitor))


@app.command()
def reload(context: typer.Context, config: Config = None, state_dir: StateDir = None) -> None:
    """Have the agent read its config again, as SIGHUP does, and show whether it took it."""
    _tell(_ask(context, config, state_dir))
