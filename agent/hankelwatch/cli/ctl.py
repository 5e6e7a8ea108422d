"""`hankelwatch ctl`: operator actions on a running agent."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from hankelwatch.cli.config_options import DEFAULT_CONFIG
from hankelwatch.cli.output import JsonOption, print_json, print_lines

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


@dataclass(frozen=True)
class _Whereabouts:
    config: Path | None
    state_dir: Path | None


@app.callback()
def ctl(context: typer.Context, config: Config = None, state_dir: StateDir = None) -> None:
    """Look into a running agent, and accept an alert, relearn or roll back.

    Works on the agent's machine and as its user, through a socket in its state folder.
    """
    context.obj = _Whereabouts(config, state_dir)


def _ask(
    context: typer.Context, config: Path | None, state_dir: Path | None, **arguments: str | None
) -> dict[str, Any]:
    """Send the command's own name as the action. The options may stand before it or after."""
    from hankelwatch.config import load_state_dir
    from hankelwatch.daemon.control import ask

    named = config or context.obj.config or os.environ.get("HANKELWATCH_CONFIG")
    folder = state_dir or context.obj.state_dir
    if folder is None and named is None and not DEFAULT_CONFIG.exists():
        folder = os.environ.get("HANKELWATCH_STATE_DIR")
    folder = folder or load_state_dir(Path(named or DEFAULT_CONFIG))
    return ask(Path(folder), str(context.info_name), **arguments)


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
    link = "connected to" if answer["connected"] else "not connected to"
    lines = [f"{answer['agent']}: {link} {answer['broker']}, {answer['outbox']} alerts to send"]
    lines += [f"problem: {problem}" for problem in answer["problems"]]
    width = max((len(each["monitor"]) for each in answer["monitors"]), default=0)
    for each in answer["monitors"]:
        score = "" if each["score"] is None else f"{each['score']:.2f}"
        lines.append(f"{each['monitor']:<{width}}  {each['state']:<8} {score:>6}  {each['detail']}")
        notes = [f"{kind} alert {identity}" for kind, identity in each["alerts"].items()]
        if each["unknown"]:
            notes.append(f"not in the model: {', '.join(each['unknown'])}")
        notes += [f"warning: {warning}" for warning in each["warnings"]]
        lines += [f"{'':<{width + 19}}{note}" for note in notes]
    print_lines(lines)


@app.command()
def accept(
    context: typer.Context,
    monitor: MonitorName,
    alert: Annotated[str | None, typer.Argument(help="Its id. Default: the newest.")] = None,
    config: Config = None,
    state_dir: StateDir = None,
) -> None:
    """Mark an attack alert as normal operation: the model is extended and keeps what it knew."""
    _tell(_ask(context, config, state_dir, monitor=monitor, alert=alert))


@app.command()
def relearn(
    context: typer.Context, monitor: MonitorName, config: Config = None, state_dir: StateDir = None
) -> None:
    """Learn a new model from what comes next, which must be free of attacks."""
    _tell(_ask(context, config, state_dir, monitor=monitor))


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
