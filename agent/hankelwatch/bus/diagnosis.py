"""Names the cause of a failure, and the fix."""

import socket
import ssl

from paho.mqtt.reasoncodes import ReasonCode

from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.events import Cause, Trouble
from hankelwatch.text import printable

# Reason codes of MQTT 5. paho translates those of 3.1.1 into them.
_UNSUPPORTED_VERSION = (0x81, 0x82, 0x84)
BAD_CLIENT_ID = 0x85
_NOT_AUTHORIZED = 0x87
_BAD_CREDENTIALS = (0x86, _NOT_AUTHORIZED, 0x8C)
_TAKEN_OVER = 0x8E
# Verification results of OpenSSL.
_OUTSIDE_VALIDITY = (9, 10)
_WRONG_NAME = (62, 64)
_OWN_ID = "give every agent a name or client_id of its own"
_MAX_WORDS = 300  # characters of the broker's own text


class UpgradeError(OSError):
    """The server answered the request for a WebSocket with something else."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.status = detail, status


def remark(properties: object) -> str:
    """Return what an MQTT 5 broker added to a packet in words, safe to log."""
    text = printable(getattr(properties, "ReasonString", ""), _MAX_WORDS)
    other = printable(getattr(properties, "ServerReference", ""), _MAX_WORDS)
    return ", ".join(filter(None, [text and f'"{text}"', other and f"it refers to {other}"]))


def worded(reason: ReasonCode, properties: object) -> str:
    return ": ".join(filter(None, [str(reason), remark(properties)]))


def socket_failed(settings: BrokerSettings, error: OSError) -> Trouble:
    """Explain an error that came before the broker answered the request to connect."""
    address = settings.address
    if isinstance(error, UpgradeError):
        refusal = f"{address} did not open a WebSocket ({printable(error.detail, _MAX_WORDS)})"
        if error.status in (401, 403):
            return Trouble(
                "credentials", f"{refusal}: check the path, and any token that the address needs"
            )
        if error.status and error.status >= 500:
            return Trouble("unreachable", f"{refusal}: check the broker behind this proxy")
        return Trouble("protocol", f"{refusal}: check the port, and the path (often /mqtt)")
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_NAME:
            fix = "use the host name that the certificate was issued for"
        elif error.verify_code in _OUTSIDE_VALIDITY:
            fix = "renew the broker's certificate, or correct this machine's clock"
        else:
            fix = "set ca_file to the certificate of the authority that signed it"
        reason = error.verify_message.rstrip(".")
        return Trouble(
            "certificate", f"cannot verify the certificate of {address} ({reason}): {fix}"
        )
    if isinstance(error, ssl.SSLError):
        reason = (error.reason or "no reason given").lower().replace("_", " ")
        if any(word in reason for word in ("certificate", "unknown ca", "decrypt error")):
            return Trouble(
                "certificate", f"{address} refused this client ({reason}): {_certificate(settings)}"
            )
        if "application protocol" in str(error):
            return Trouble("tls", f"{address} refused the protocol name: correct alpn")
        return Trouble("tls", f"TLS with {address} failed ({reason}): {_transport(settings)}")
    if isinstance(error, socket.gaierror):
        return Trouble(
            "unreachable",
            f"cannot find the broker's host {settings.host} ({error.strerror}): "
            "check the name in the broker's address",
        )
    if isinstance(error, ConnectionResetError | BrokenPipeError | ConnectionAbortedError):
        return Trouble(
            "tls" if settings.tls else "closed",
            f"{address} closed the connection without an answer: {_transport(settings)}",
        )
    return Trouble(
        "unreachable",
        f"cannot reach the broker at {address} ({error.strerror or 'timed out'}): "
        "check that it is running, and that it listens on this host and port",
    )


def refused(settings: BrokerSettings, reason: ReasonCode, properties: object) -> Trouble:
    """Explain a CONNACK that says no."""
    username, _ = settings.credentials
    cause: Cause = "refused"
    fix = "the broker's log says more"
    if reason.value in _BAD_CREDENTIALS:
        cause, fix = "credentials", "set a username and a password"
        if username is not None:
            fix = f"check the username {username!r} and its password"
        if reason.value == _NOT_AUTHORIZED:
            fix += "; if the broker admits only certain client ids, set client_id (--client-id)"
    elif reason.value in _UNSUPPORTED_VERSION:
        cause, fix = "protocol", _versions(settings)
    elif reason.value == BAD_CLIENT_ID:
        fix = "set a client_id (--client-id) that the broker allows"
    refusal = f"{settings.address} refused the connection ({worded(reason, properties)})"
    return Trouble(cause, f"{refusal}: {fix}", reason.value)


def dismissed(settings: BrokerSettings, reason: ReasonCode, properties: object) -> Trouble:
    """Explain a DISCONNECT from the broker."""
    said = worded(reason, properties)
    if reason.value == _TAKEN_OVER:
        return Trouble(
            "client_id_clash",
            f"{settings.address} gave this connection to another client with the same client id "
            f"({settings.client_id!r}): {_OWN_ID} ({said})",
        )
    return Trouble("closed", f"{settings.address} ended the connection ({said}): see its log")


def closed(settings: BrokerSettings) -> Trouble:
    return Trouble(
        "closed",
        f"lost the connection to {settings.address}: if the broker did not restart, see its log",
    )


def hung_up(settings: BrokerSettings, request: str) -> Trouble:
    return Trouble("closed", f"{settings.address} hung up at {request}: see its log")


def suspected_clash(settings: BrokerSettings) -> Trouble:
    return Trouble(
        "client_id_clash",
        f"{settings.address} keeps running but drops this connection again and again, as it does "
        f"when another client uses the same client id ({settings.client_id!r}): {_OWN_ID}",
    )


def silent(settings: BrokerSettings, keepalive: int | None = None) -> Trouble:
    """Explain silence: after a ping if there is a `keepalive`, and else after CONNECT."""
    if keepalive:
        what = f"did not answer a ping within {keepalive} s, so the connection is dead"
    else:
        what = "took the connection but does not answer"
    return Trouble(
        "no_answer",
        f"{settings.address} {what}: check the network, any firewall, and that the broker is well",
    )


def garbled(settings: BrokerSettings, detail: str) -> Trouble:
    return Trouble(
        "protocol",
        f"what {settings.address} sent is not valid MQTT ({detail}): {_transport(settings)}",
    )


def denied(settings: BrokerSettings, refusals: dict[str, str], wildcards: bool) -> Trouble:
    listed = ", ".join(f"{name} ({reason})" for name, reason in list(refusals.items())[:5])
    fix = "allow this user to read it in the broker's ACL"
    if not wildcards and any("+" in name or "#" in name for name in refusals):
        fix = "name each topic in full, in topics or with --topic"
    elif any(set(name) <= set("+/#") for name in refusals):
        fix = (
            "many brokers forbid listening to everything, so name a branch, "
            f"as with --topic 'plant/#' or topics = [\"plant/#\"], or {fix}"
        )
    return Trouble(
        "subscription_denied", f"{settings.address} denied the subscription to {listed}: {fix}"
    )


def _certificate(settings: BrokerSettings) -> str:
    if settings.cert_file:
        return f"check that the broker trusts the signer of {settings.cert_file}, and its dates"
    return "set cert_file and key_file to a client certificate"


def _transport(settings: BrokerSettings) -> str:
    plain, encrypted = ("ws", "wss") if settings.websocket else ("mqtt", "mqtts")
    other = ("mqtt" if settings.websocket else "ws") + ("s" if settings.tls else "")
    framing = f"if it {'has no' if settings.websocket else 'is for'} WebSockets, with {other}://"
    if not settings.tls:
        return (
            "check that this is an MQTT port; "
            f"if it uses TLS, begin the address with {encrypted}://; {framing}"
        )
    shared = "; a cloud broker on port 443 may need alpn" if settings.port == 443 else ""
    return (
        f"if this port has no TLS, begin the address with {plain}://; {framing}; "
        f"if the broker wants a client certificate, {_certificate(settings)}{shared}"
    )


def _versions(settings: BrokerSettings) -> str:
    if settings.protocol == "auto":
        return "the broker must speak MQTT 5 or 3.1.1"
    return f'it may not speak MQTT {settings.protocol}, so set protocol to "auto"'
