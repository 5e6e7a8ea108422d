"""The options of every command that talks to a broker."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from hankelwatch.bus.settings import DEFAULT_URL, BrokerSettings, read_password


def _option(flag: str, metavar: str, key: str | None, text: str) -> Any:
    return typer.Option(
        flag,
        metavar=metavar,
        envvar=key and f"HANKELWATCH_BROKER__{key}",
        show_envvar=False,
        help=text,
        rich_help_panel="Broker",
    )


def _settings(
    broker_url: Annotated[
        str | None,
        _option("--broker", "URL", "URL", f"mqtt:// or, for TLS, mqtts://. Default: {DEFAULT_URL}"),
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
        command(broker=broker, **{name: given[name] for name in own})

    parameters = [*own.values(), *(each for name, each in shared.items() if name not in own)]
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    )
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
