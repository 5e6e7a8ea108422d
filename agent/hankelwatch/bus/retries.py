"""Decides when to connect again and on which terms, and spots a clash of client ids."""

import random
from dataclasses import replace

from hankelwatch.bus import diagnosis
from hankelwatch.bus.broker_settings import BrokerSettings
from hankelwatch.bus.events import Trouble
from hankelwatch.bus.offer import Offer
from hankelwatch.bus.wire import CONNECT_TIMEOUT

_FIRST_DELAY = 0.1  # seconds; a broker that restarts is back about this fast
_LONGEST_DELAY = 3.0  # the plant is unwatched meanwhile, and an attempt costs the broker little
_PROBE_TIMEOUT = 2.0  # seconds of silence after which a broker may not have understood MQTT 5
_SETTLED = 30.0  # seconds after which a connection has proved itself; rivals retry sooner
_DROPS_IN_A_CLASH = 3  # fewer could be a proxy or a firewall dropping its connections
_SHORT_KEEPALIVE = 10  # seconds; the least that Mosquitto's max_keepalive can be
_NO_RETAIN, _NO_QOS, _BAD_WILL = 0x9A, 0x9B, (0x90, 0x95)  # reason codes of CONNACK
_WILLS = (
    Offer(),
    Offer(retain=False),
    Offer(qos=0),
    Offer(retain=False, qos=0),
    Offer(will=False),
)
"""What a broker that hangs up at CONNECT may take, best first."""


class Retries:
    """Is told how each attempt ended, and returns the trouble that is worth reporting."""

    def __init__(self, settings: BrokerSettings, has_will: bool = False) -> None:
        self._settings, self._has_will = settings, has_will
        self._first = "5" if settings.protocol == "auto" else settings.protocol
        self.protocol: str = self._first
        """The version to try next."""
        self.delay = 0.0
        """The seconds to wait first."""
        self.offer = Offer()
        """What the broker is taken to offer, until it says."""
        self.trial = False
        """The next attempt only asks whether the broker would take a client without a will."""
        self._untried: list[Offer] | None = None
        self._backoff = _FIRST_DELAY
        self._speaks_5 = False
        self._drops = 0
        self._clash: tuple[Trouble, float] | None = None

    @property
    def timeout(self) -> float:
        """How many seconds the broker has to answer the next attempt."""
        return _PROBE_TIMEOUT if self._can_fall_back and not self._speaks_5 else CONNECT_TIMEOUT

    @property
    def _can_fall_back(self) -> bool:
        return self._settings.protocol == "auto" and self.protocol == "5"

    def standing_clash(self, now: float) -> Trouble | None:
        """A clash stands through the short spells in which this client has the connection."""
        clash = self._clash
        return clash[0] if clash and now - clash[1] < _SETTLED else None

    def unreachable(self, trouble: Trouble) -> Trouble:
        """No connection could be opened."""
        self._drops, self._clash = 0, None
        self.offer, self.trial, self._untried = Offer(), False, None
        self._back_off()
        return trouble

    def rejected(self, trouble: Trouble) -> Trouble | None:
        """The connection was opened, but the broker did not accept the client."""
        self.delay = 0.0
        if (humbler := self._humbler(trouble.code)) != self.offer:
            self.offer = humbler
            return None
        # A broker without MQTT 5 may say so, hang up, or misread the packet and wait for more.
        unclear = trouble.cause in ("closed", "tls", "no_answer") and not self._speaks_5
        if self._can_fall_back and (unclear or trouble.cause == "protocol"):
            self.protocol = "3.1.1"
            return None
        # MQTT 3.1.1 has no way to refuse a will but to hang up. So does a proxy whose broker is
        # away, and that must not cost alerts their QoS: first see that a broker is there.
        if self._has_will and trouble.cause in ("closed", "tls"):
            if self._untried is None:
                self.offer, self.trial, self._untried = replace(self.offer, will=False), True, []
                return None
            if self._untried:
                self.offer = replace(self._untried.pop(0), keepalive=self.offer.keepalive)
                return None
        return self.unreachable(trouble)

    def passed_trial(self) -> None:
        """The broker is there. Begin again at the best will, in case it has only just come."""
        self.offer = Offer(keepalive=self.offer.keepalive)
        self.protocol, self.trial, self._untried = self._first, False, list(_WILLS[1:])

    def provoked(self, trouble: Trouble) -> Trouble:
        """The broker hung up at one request of this client, which is no sign of a clash."""
        self.delay, self._drops, self._untried = 0.0, 0, None
        return trouble

    def lost(self, trouble: Trouble, began: float, now: float) -> Trouble:
        """An accepted connection has ended."""
        self._speaks_5, self._untried = self.protocol == "5", None
        if self._speaks_5:  # it may offer more by now, and says so at little cost
            self.offer = Offer()
        if now - began >= _SETTLED:
            self._drops = 0
        # Many brokers drop the older of two namesakes without a word. Unlike one that restarts,
        # such a broker is always there for the very next attempt.
        self._drops = self._drops + 1 if trouble.cause in ("closed", "client_id_clash") else 0
        if (
            trouble.cause == "closed"
            and self._drops >= _DROPS_IN_A_CLASH
            and self._settings.client_id
        ):
            trouble = diagnosis.suspected_clash(self._settings)
        if trouble.cause == "client_id_clash":
            self._clash = (trouble, now)
        if self._drops >= _DROPS_IN_A_CLASH or trouble.cause == "client_id_clash":
            self._back_off()
        else:
            self.protocol, self.delay, self._backoff = self._first, 0.0, _FIRST_DELAY
        return trouble

    def _humbler(self, code: int | None) -> Offer:
        """Return the terms that would meet a refusal, or the same if none would."""
        if code == _NO_RETAIN:
            return replace(self.offer, retain=False)
        if code == _NO_QOS:
            return replace(self.offer, qos=0)
        if code in _BAD_WILL and self._has_will:
            return replace(self.offer, will=False)
        # This is how Mosquitto refuses a keepalive above its limit, where it cannot name one.
        too_long = self.protocol != "5" and self._settings.keepalive > _SHORT_KEEPALIVE
        if code == diagnosis.BAD_CLIENT_ID and too_long:
            return replace(self.offer, keepalive=_SHORT_KEEPALIVE)
        return self.offer

    def _back_off(self) -> None:
        self.protocol = self._first
        self.delay = self._backoff * random.uniform(0.75, 1.0)  # so that shards drift apart
        self._backoff = min(self._backoff * 1.5, _LONGEST_DELAY)
