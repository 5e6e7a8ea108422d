"""Where the broker is, and how to sign in to it."""

import codecs
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NoReturn
from urllib.parse import SplitResult, quote, unquote, urlsplit

from hankelwatch.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_SYNONYMS = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts"}
_USUAL_PATH = "/mqtt"  # what most brokers insist on, and the others accept
_URL_SIGNS = "/%:@!$&'()*+,;=?"
_MAX_ALPN_BYTES = 255  # TLS writes its length in one byte
_MAX_TEXT_BYTES = 65535  # MQTT writes the length of a text in two bytes


@dataclass(frozen=True)
class BrokerSettings:
    """Raises InputError if the settings cannot work together."""

    url: str = field(default=DEFAULT_URL, repr=False)
    """It may hold a password, or a token in its query, so show `address` in its place."""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    ca_file: Path | None = None
    """The authority that signed the broker's certificate. None trusts those of the system."""
    cert_file: Path | None = None
    key_file: Path | None = None
    alpn: tuple[str, ...] = ()
    """Protocol names to offer in the TLS handshake, by which a shared port 443 tells MQTT."""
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
        if (self.ca_file or self.cert_file or self.alpn) and not self.tls:
            what = "alpn is" if self.alpn else "certificates are"
            scheme = "wss" if self.websocket else "mqtts"
            raise InputError(
                f"{what} set, but {self.address} is not encrypted: "
                f"begin the address with {scheme}:// (the usual port is {_PORTS[scheme]})"
            )
        for name in self.alpn:
            if not (name.isascii() and name.isprintable() and 0 < len(name) <= _MAX_ALPN_BYTES):
                raise InputError('alpn must be 1 to 255 ASCII characters, such as "x-amzn-mqtt-ca"')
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
        return _split(self.url).scheme in ("mqtts", "wss")

    @property
    def websocket(self) -> bool:
        return _split(self.url).scheme in ("ws", "wss")

    @property
    def host(self) -> str:
        return _split(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = _split(self.url)
        return parts.port or _PORTS[parts.scheme]

    @property
    def path(self) -> str:
        """Where the server has its WebSocket."""
        return quote(_split(self.url).path or _USUAL_PATH, _URL_SIGNS) if self.websocket else ""

    @property
    def query(self) -> str:
        return quote(_split(self.url).query, _URL_SIGNS)

    @property
    def address(self) -> str:
        """The URL without any secret."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{_split(self.url).scheme}://{host}:{self.port}{self.path}"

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
        if self.alpn:
            context.set_alpn_protocols(self.alpn)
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
    example = "write it as mqtt://HOST:1883, mqtts://HOST:8883 or wss://HOST:443/mqtt"
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
        (parts.path + parts.query).encode()
    except ValueError:
        raise InputError(f"the broker's address has a bad host or port: {example}") from None
    parts = parts._replace(scheme=_SYNONYMS.get(parts.scheme, parts.scheme))
    if parts.scheme not in _PORTS:
        raise InputError(
            f"the broker's address must begin with mqtt://, mqtts://, ws:// or wss://: {example}"
        )
    if not host or " " in host or not host.isprintable() or port == 0:
        raise InputError(f"the broker's address has a bad host or port: {example}")
    if parts.scheme in ("ws", "wss"):
        if "#" in url or "@" in parts.path:  # the latter is a password with a slash in it
            raise InputError(f"the broker's address has a # or @ out of place: {example}")
    elif parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError(f"the broker's address must end at the port: {example}")
    return parts


def _reason(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return f"{error.strerror}; check the path, and that this user may read it"
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key belongs to another certificate"
    return "a certificate or key is missing, or is not in PEM format (-----BEGIN ...)"
