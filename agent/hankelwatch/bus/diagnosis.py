"""Names the cause of a failure, and the fix."""

import socket
import ssl

from paho.mqtt.reasoncodes import ReasonCode

from hankelwatch.bus.events import Trouble
from hankelwatch.bus.settings import BrokerSettings

# Reason codes of MQTT 5. paho translates those of 3.1.1 into them.
_UNSUPPORTED_VERSION = (0x81, 0x82, 0x84)
_BAD_CLIENT_ID = 0x85
_BAD_CREDENTIALS = (0x86, 0x87, 0x8C)
_TAKEN_OVER = 0x8E
# Verification results of OpenSSL.
_OUTSIDE_VALIDITY = (9, 10)
_WRONG_NAME = (62, 64)
_OWN_ID = "give every agent a name or client_id of its own"


def socket_failed(settings: BrokerSettings, error: OSError) -> Trouble:
    """Explain an error that came before the broker answered the request to connect."""
    address = settings.address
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


def refused(settings: BrokerSettings, reason: ReasonCode) -> Trouble:
    """Explain a CONNACK that says no."""
    username, _ = settings.credentials
    refusal = f"{settings.address} refused the connection ({reason})"
    if reason.value in _BAD_CREDENTIALS:
        if username is None:
            return Trouble("credentials", f"{refusal}: set a username and a password")
        return Trouble(
            "credentials", f"{refusal}: check the username {username!r} and its password"
        )
    if reason.value in _UNSUPPORTED_VERSION:
        return Trouble("protocol", f"{refusal}: {_versions(settings)}")
    if reason.value == _BAD_CLIENT_ID:
        return Trouble("refused", f"{refusal}: set a client_id that the broker allows")
    return Trouble("refused", f"{refusal}: the broker's log says more")


def dismissed(settings: BrokerSettings, reason: ReasonCode) -> Trouble:
    """Explain a DISCONNECT from the broker."""
    if reason.value == _TAKEN_OVER:
        return Trouble(
            "client_id_clash",
            f"{settings.address} gave this connection to another client with the same client id "
            f"({settings.client_id!r}): {_OWN_ID}",
        )
    return Trouble("closed", f"{settings.address} ended the connection ({reason}): see its log")


def closed(settings: BrokerSettings) -> Trouble:
    return Trouble(
        "closed",
        f"lost the connection to {settings.address}: if the broker did not restart, see its log",
    )


def suspected_clash(settings: BrokerSettings) -> Trouble:
    return Trouble(
        "client_id_clash",
        f"{settings.address} keeps running but drops this connection again and again, as it does "
        f"when another client uses the same client id ({settings.client_id!r}): {_OWN_ID}. "
        "Some brokers also do this when a publish is denied or too large",
    )


def silent(settings: BrokerSettings, was_connected: bool) -> Trouble:
    if was_connected:
        what = f"did not answer a ping within {settings.keepalive} s, so the connection is dead"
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


def denied(settings: BrokerSettings, refusals: dict[str, str]) -> Trouble:
    listed = ", ".join(f"{name} ({reason})" for name, reason in list(refusals.items())[:5])
    return Trouble(
        "subscription_denied",
        f"{settings.address} denied the subscription to {listed}: "
        "allow this user to read it in the broker's ACL",
    )


def _certificate(settings: BrokerSettings) -> str:
    if settings.cert_file:
        return f"check that the broker trusts the signer of {settings.cert_file}, and its dates"
    return "set cert_file and key_file to a client certificate"


def _transport(settings: BrokerSettings) -> str:
    if settings.tls:
        return (
            "if this port has no TLS, begin the address with mqtt://; "
            f"if the broker wants a client certificate, {_certificate(settings)}"
        )
    return "check that this is an MQTT port; if it uses TLS, begin the address with mqtts://"


def _versions(settings: BrokerSettings) -> str:
    if settings.protocol == "auto":
        return "the broker must speak MQTT 5 or 3.1.1"
    return f'it may not speak MQTT {settings.protocol}, so set protocol to "auto"'
