"""Decides when to connect again and in which version, and spots a clash of client ids."""

import random

from hankelwatch.bus import diagnosis
from hankelwatch.bus.events import Trouble
from hankelwatch.bus.settings import BrokerSettings

_FIRST_DELAY = 0.1  # seconds; a broker that restarts is back about this fast
_LONGEST_DELAY = 3.0  # the plant is unwatched meanwhile, and an attempt costs the broker little
_SETTLED = 30.0  # seconds after which a connection has proved itself; rivals retry sooner
_DROPS_IN_A_CLASH = 3  # fewer could be a proxy or a firewall dropping its connections


class Retries:
    """Is told how each attempt ended, and returns the trouble that is worth reporting."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._settings = settings
        self._versions = ("5", "3.1.1") if settings.protocol == "auto" else (settings.protocol,)
        self.protocol: str = self._versions[0]
        """The version to try next."""
        self.delay = 0.0
        """The seconds to wait first."""
        self._backoff = _FIRST_DELAY
        self._drops = 0
        self._clash: tuple[Trouble, float] | None = None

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
        # Brokers that lack MQTT 5 say so, hang up, or answer in the format of 3.1.1.
        if self.protocol != self._versions[-1] and trouble.cause in ("protocol", "closed", "tls"):
            self.protocol, self.delay = self._versions[-1], 0.0
            return None
        return self.unreachable(trouble)

    def lost(self, trouble: Trouble, began: float, now: float) -> Trouble:
        """An accepted connection has ended."""
        if now - began >= _SETTLED:
            self._drops = 0
        # Many brokers drop the older of two namesakes without a word. Unlike one that restarts,
        # such a broker is always there for the very next attempt.
        self._drops = self._drops + 1 if trouble.cause in ("closed", "client_id_clash") else 0
        if self._drops >= _DROPS_IN_A_CLASH:
            trouble = diagnosis.clash(self._settings)
        if trouble.cause == "client_id_clash":
            self._clash = (trouble, now)
            self._back_off()
        else:
            self.protocol, self.delay, self._backoff = self._versions[0], 0.0, _FIRST_DELAY
        return trouble

    def _back_off(self) -> None:
        self.protocol = self._versions[0]
        self.delay = self._backoff * random.uniform(
            0.75, 1.0
        )  # so that shards do not march in step
        self._backoff = min(self._backoff * 1.5, _LONGEST_DELAY)
