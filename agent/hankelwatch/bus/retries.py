"""Decides when to connect again and in which version, and spots a clash of client ids."""

import random

from hankelwatch.bus import diagnosis
from hankelwatch.bus.events import Trouble
from hankelwatch.bus.settings import BrokerSettings
from hankelwatch.bus.wire import CONNECT_TIMEOUT

_FIRST_DELAY = 0.1  # seconds; a broker that restarts is back about this fast
_LONGEST_DELAY = 3.0  # the plant is unwatched meanwhile, and an attempt costs the broker little
_PROBE_TIMEOUT = 2.0  # seconds of silence after which a broker may not have understood MQTT 5
_SETTLED = 30.0  # seconds after which a connection has proved itself; rivals retry sooner
_DROPS_IN_A_CLASH = 3  # fewer could be a proxy or a firewall dropping its connections


class Retries:
    """Is told how each attempt ended, and returns the trouble that is worth reporting."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._settings = settings
        self._first = "5" if settings.protocol == "auto" else settings.protocol
        self.protocol: str = self._first
        """The version to try next."""
        self.delay = 0.0
        """The seconds to wait first."""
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
        self._back_off()
        return trouble

    def rejected(self, trouble: Trouble) -> Trouble | None:
        """The connection was opened, but the broker did not accept the client."""
        # A broker without MQTT 5 may say so, hang up, or misread the packet and wait for more.
        unclear = trouble.cause in ("closed", "tls", "no_answer") and not self._speaks_5
        if self._can_fall_back and (unclear or trouble.cause == "protocol"):
            self.protocol, self.delay = "3.1.1", 0.0
            return None
        return self.unreachable(trouble)

    def lost(self, trouble: Trouble, began: float, now: float) -> Trouble:
        """An accepted connection has ended."""
        self._speaks_5 = self.protocol == "5"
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

    def _back_off(self) -> None:
        self.protocol = self._first
        self.delay = self._backoff * random.uniform(0.75, 1.0)  # so that shards drift apart
        self._backoff = min(self._backoff * 1.5, _LONGEST_DELAY)
