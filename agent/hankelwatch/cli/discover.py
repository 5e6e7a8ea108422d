"""`hankelwatch discover`: listen to a broker, say what is there, and write a config."""

import json
import os
import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.cli.broker_options import with_broker
from hankelwatch.errors import InputError
from hankelwatch.units import format_duration, parse_duration

if TYPE_CHECKING:
    from hankelwatch.bus import Subscriber
    from hankelwatch.discovery.census import Census

app = typer.Typer(add_completion=False)

_DEFAULT_OUTPUT = Path("hankelwatch.toml")
_POLL = 0.2


@app.command()
@with_broker
def discover(
    context: typer.Context,
    broker: BrokerSettings,
    topics: Annotated[
        list[str] | None,
        typer.Option("--topic", metavar="FILTER", help="Listen only here. May be repeated."),
    ] = None,
    duration: Annotated[
        str, typer.Option(metavar="TIME", help="How long to listen. Ctrl-C ends it early.")
    ] = "30s",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help=f"The config to write. Default: {_DEFAULT_OUTPUT}",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of times without one, such as Europe/Berlin."),
    ] = None,
    request_rebirth: Annotated[
        bool,
        typer.Option(
            "--request-rebirth",
            help="Ask Sparkplug nodes for the births that name their metrics. Writes to the bus.",
        ),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Listen to a broker, list its sensors, formats and rates, and write a config."""
    from rich.console import Console

    from hankelwatch.bus import Subscriber
    from hankelwatch.decode import DecodeSettings
    from hankelwatch.discovery import listing
    from hankelwatch.discovery.census import Census
    from hankelwatch.discovery.config_text import config_text
    from hankelwatch.discovery.proposal import propose
    from hankelwatch.topics import TopicFilter, minimal_subscriptions

    seconds = parse_duration(f"{duration}s" if duration[-1:].isdigit() else duration)
    decoding = DecodeSettings(timezone=timezone, request_rebirth=request_rebirth)
    filters = minimal_subscriptions(TopicFilter(text) for text in topics or ["#"])
    if output:
        _check_writable(output, force)
    with Subscriber(broker, filters) as subscriber:
        census = Census(decoding, subscriber.publish)
        print(f"Listening to {broker.address} for {format_duration(seconds)}.", file=sys.stderr)
        seconds, notes = _listen(subscriber, census, seconds)
    monitors = propose(census.streams)
    if not as_json:
        listing.show(census, monitors, seconds, Console())
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    written = None
    if monitors:
        password_file = context.params.get("password_file")
        text = config_text(monitors, broker, password_file, decoding)
        written = _write(text, output or _DEFAULT_OUTPUT, force)
    if as_json:
        found = listing.as_json(census, monitors, seconds)
        print(json.dumps({**found, "notes": notes, "config": written and str(written)}, indent=2))


def _listen(subscriber: "Subscriber", census: "Census", seconds: float) -> tuple[float, list[str]]:
    """Return how long it listened, and what the user should know about the result."""
    from rich.console import Console

    start = time.monotonic()
    trouble = []
    with Console(stderr=True).status("") as status:
        try:
            while (left := start + seconds - time.monotonic()) > 0:
                for message in subscriber.receive(min(left, _POLL)):
                    census.add(*message)
                status.update(f"{census.messages:,} messages, {left:.0f} s to go")
        except KeyboardInterrupt:
            pass
        except InputError as error:
            if not census.messages:
                raise
            trouble.append(f"stopped early: {error}")
    census.finish()
    return time.monotonic() - start, trouble + _notes(census, subscriber.dropped)


def _notes(census: "Census", dropped: int) -> list[str]:
    notes = census.waiting()
    if notes and not census.settings.request_rebirth:
        notes.append("for discover, that setting is --request-rebirth")
    notes += census.notes()
    if dropped or census.overflowed:
        notes.append("the bus carries more than could be tallied: choose a part with --topic")
    if not census.messages:
        notes.append(
            "no message came, so there is no config: listen longer with --duration, and check "
            "--topic and that the broker's ACL lets this user read"
        )
    elif not census.streams:
        notes.append("no message held a fresh reading, so there is no config")
    elif slow := sum(stream.messages == 1 for stream in census.streams):
        notes.append(
            f"{slow} topic(s) spoke only once; a longer --duration may find more like them"
        )
    return notes


def _check_writable(path: Path, force: bool) -> None:
    """Refuse now, and not after the user has waited."""
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(
            f"cannot write {path}: name a file in a folder that exists and is writable"
        )
    if path.exists() and not force:
        raise InputError(f"{path} exists: name another file, or replace it with --force")


def _write(text: str, path: Path, force: bool) -> Path | None:
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        print(f"{path} exists, and is left as it is: use --output or --force.", file=sys.stderr)
        return None
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; choose another --output"
        ) from None
    command = f"hankelwatch run --config {shlex.quote(str(path))}"
    print(f"Wrote {path}. Review it, then: {command}", file=sys.stderr)
    return path
