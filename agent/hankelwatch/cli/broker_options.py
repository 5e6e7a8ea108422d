"""The options of every command that talks to a broker."""

import functools
import inspect
import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from hankelwatch.bus.broker_settings import DEFAULT_URL, BrokerSettings, read_password
from hankelwatch.cli.output import warn


class _Warnings(logging.Handler):
    """Prints what the broker lacks once, however many connections a command makes."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        warn({record.getMessage()} - self._said)
        self._said.add(record.getMessage())


def _option(flag: str, metavar: str, key: str | None, text: str) -> Any:
    return typer.Option(
        flag,
        metavar=metavar,
        envvar=key and f"HANKELWATCH_BROKER__{key}",
        show_envvar=False,
        help=text,
        rich_help_panel="Broker",
    )


def _names(text: str) -> tuple[str, ...]:
    """Read one name, or the JSON list that the agent also takes from the environment."""
    with suppress(ValueError, RecursionError):
        if isinstance(names := json.loads(text), list):
            return tuple(map(str, names))
    return (text,)


def _settings(
    broker_url: Annotated[
        str | None,
        _option(
            "--broker",
            "URL",
            "URL",
            f"mqtt://, mqtts:// for TLS, or ws:// and wss:// with a path. Default: {DEFAULT_URL}",
        ),
    ] = None,
    username: Annotated[
        str | None, _option("--username", "NAME", "USERNAME", "Sign in as this user.")
    ] = None,
    password_file: Annotated[
        Path | None,
        _option(
            "--password-file",
            "FILE",
            "PASSWORD_FILE",
            "Holds the password. Or set HANKELWATCH_BROKER__PASSWORD.",
        ),
    ] = None,
    ca_file: Annotated[
        Path | None,
        _option(
            "--ca-file", "FILE", "CA_FILE", "The authority that signed the broker's certificate."
        ),
    ] = None,
    cert_file: Annotated[
        Path | None, _option("--cert-file", "FILE", "CERT_FILE", "A client certificate.")
    ] = None,
    key_file: Annotated[
        Path | None, _option("--key-file", "FILE", "KEY_FILE", "The client certificate's key.")
    ] = None,
    alpn: Annotated[
        str | None,
        _option("--alpn", "NAME", "ALPN", "The protocol name for TLS, as on a cloud's port 443."),
    ] = None,
    client_id: Annotated[
        str | None,
        _option("--client-id", "ID", "CLIENT_ID", "Connect as this, with a random ending added."),
    ] = None,
    protocol: Annotated[
        str | None,
        _option("--protocol", "VERSION", "PROTOCOL", "5, 3.1.1, or auto, which tries 5 first."),
    ] = None,
    config: Annotated[
        Path | None,
        _option("--config", "FILE", None, "Take the broker's settings from this agent config."),
    ] = None,
) -> BrokerSettings:
    """Flags come first, then the environment, then the config."""
    if password_file:
        password: str | None = read_password(password_file)
    else:
        password = os.environ.get("HANKELWATCH_BROKER__PASSWORD")
    given: dict[str, Any] = {
        "url": broker_url,
        "username": username,
        "password": password,
        "ca_file": ca_file,
        "cert_file": cert_file,
        "key_file": key_file,
        "alpn": None if alpn is None else _names(alpn),
        "client_id": client_id,
        "protocol": protocol,
    }
    base = BrokerSettings()
    if config:
        from hankelwatch.config import load_broker_settings

        base = load_broker_settings(config)
    return replace(base, **{key: value for key, value in given.items() if value is not None})


def with_broker(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `broker: BrokerSettings` parameter by the options that make one.

    An option that the command declares itself, such as `config`, is also passed to it.
    """
    own = dict(inspect.signature(command, eval_str=True).parameters)
    del own["broker"]
    shared = inspect.signature(_settings).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        broker = _settings(**{name: given[name] for name in shared})
        log, warnings = logging.getLogger("hankelwatch.bus"), _Warnings()
        log.addHandler(warnings)
        try:
            command(broker=broker, **{name: given[name] for name in own})
        finally:
            log.removeHandler(warnings)

    parameters = [*own.values(), *(each for name, each in shared.items() if name not in own)]
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    )
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
