"""Where the broker is, and how to sign in to it."""

import codecs
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NoReturn
from urllib.parse import SplitResult, unquote, urlsplit

from hankelwatch.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_USES_TLS = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True, "tls": True}
_MAX_TEXT_BYTES = 65535  # MQTT writes the length of a text in two bytes


@dataclass(frozen=True)
class BrokerSettings:
    """Raises InputError if the settings cannot work together."""

    url: str = field(default=DEFAULT_URL, repr=False)
    """It may hold a user name and a password, so show `address` in its place."""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    ca_file: Path | None = None
    """The authority that signed the broker's certificate. None trusts those of the system."""
    cert_file: Path | None = None
    key_file: Path | None = None
    client_id: str = ""
    """Empty takes a random one."""
    keepalive: int = 15
    """Seconds between pings. A dead connection is noticed within twice this."""
    persistent: bool = False
    """Have the broker keep the subscriptions, and queue messages, while this client is away."""
    session_expiry: int = 86400
    """For how many seconds an MQTT 5 broker does so."""
    qos: int = 1

    def __post_init__(self) -> None:
        username, password = self.credentials
        for name, text in (("username", username), ("client_id", self.client_id)):
            if text and not (text.isprintable() and len(text.encode()) <= _MAX_TEXT_BYTES):
                raise InputError(f"{name} must be printable text of at most 65,535 bytes")
        if password and len(password.encode(errors="surrogateescape")) > _MAX_TEXT_BYTES:
            raise InputError("the password must be at most 65,535 bytes long")
        if password is not None and username is None:
            raise InputError("a password needs a username: set that too")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs the certificate that goes with it: set cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise InputError(
                f"certificates are set, but {self.address} is not encrypted: "
                "begin the address with mqtts:// (the usual port is 8883)"
            )
        if self.protocol not in ("auto", "5", "3.1.1"):
            raise InputError('protocol must be "auto", "5" or "3.1.1"')
        if self.qos not in (0, 1):
            raise InputError("qos must be 0 or 1")
        if not 1 <= self.keepalive <= 65535:
            raise InputError("keepalive must be between 1 and 65,535 seconds")
        if not 1 <= self.session_expiry < 2**32:
            raise InputError("session_expiry must be between 1 second and 136 years")
        if self.persistent and not self.client_id:
            raise InputError("a persistent session needs a fixed client_id: set one")

    @property
    def tls(self) -> bool:
        return _USES_TLS[_split(self.url).scheme]

    @property
    def host(self) -> str:
        return _split(self.url).hostname or ""

    @property
    def port(self) -> int:
        return _split(self.url).port or (8883 if self.tls else 1883)

    @property
    def address(self) -> str:
        """The URL without any secret."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @property
    def credentials(self) -> tuple[str | None, str | None]:
        """The user name and the password: those set, or else those in the URL."""
        parts = _split(self.url)
        return (
            self.username or unquote(parts.username or "") or None,
            self.password or unquote(parts.password or "") or None,
        )

    def tls_context(self) -> ssl.SSLContext | None:
        """Read the certificates. The broker's certificate and its name are always verified."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"cannot use ca_file {self.ca_file}: {_reason(error)}") from None
        # Python 3.13 turns this on, and then refuses most authorities made with plain openssl.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, self._refuse_passphrase)
            except OSError as error:
                key = f"key_file {self.key_file}" if self.key_file else "no key_file"
                raise InputError(
                    f"cannot use cert_file {self.cert_file} with {key}: {_reason(error)}"
                ) from None
        return context

    def _refuse_passphrase(self) -> NoReturn:
        raise InputError(
            f"the key in {self.key_file or self.cert_file} needs a passphrase: "
            "write a copy without one (openssl pkey -in OLD -out NEW), readable only by this user"
        )


def read_password(path: Path) -> str:
    """Return the first line of a file, as any editor or `echo` may have saved it."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_TEXT_BYTES + 4)
    except OSError as error:
        raise InputError(f"cannot read the password file {path}: {error.strerror}") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        text = content.decode("utf-8-sig", errors="surrogateescape")
    password = text.partition("\n")[0].removesuffix("\r")
    if not password:
        raise InputError(f"the password file {path} is empty: put the password on its first line")
    return password


def _split(url: str) -> SplitResult:
    """Errors never quote the URL, since it may hold a password."""
    example = "write it as mqtt://HOST:1883, or as mqtts://HOST:8883 for TLS"
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"the broker's address has a bad host or port: {example}") from None
    if parts.scheme not in _USES_TLS:
        raise InputError(f"the broker's address must begin with mqtt:// or mqtts://: {example}")
    if not host or " " in host or not host.isprintable() or port == 0:
        raise InputError(f"the broker's address has a bad host or port: {example}")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError(f"the broker's address must end at the port: {example}")
    return parts


def _reason(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return f"{error.strerror}; check the path, and that this user may read it"
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key belongs to another certificate"
    return "a certificate or key is missing, or is not in PEM format (-----BEGIN ...)"
