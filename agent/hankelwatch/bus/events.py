"""What a link hands to the thread that uses it."""

from dataclasses import dataclass, field
from typing import Literal, get_args

Message = tuple[str, bytes, bool, float]
"""Topic, payload, whether it was retained, and arrival in seconds since the epoch.

A plain tuple, because a named one takes as long to build as the packet takes to parse.
"""

Cause = Literal[
    "unreachable",
    "certificate",
    "tls",
    "credentials",
    "protocol",
    "refused",
    "no_answer",
    "closed",
    "client_id_clash",
    "subscription_denied",
]
CAUSES: tuple[Cause, ...] = get_args(Cause)


@dataclass(frozen=True)
class Connected:
    protocol: str
    session_present: bool


@dataclass(frozen=True)
class Subscribed:
    """The broker has answered every subscription, and granted these."""

    filters: tuple[str, ...]


@dataclass(frozen=True)
class Trouble:
    """A failed attempt to connect, a lost connection, or a denied subscription."""

    cause: Cause
    message: str
    """What happened, and what to do about it."""
    code: int | None = field(default=None, compare=False)
    """The reason code with which the broker refused to connect."""


@dataclass(frozen=True)
class Limitation:
    """Something that the broker does not offer, and what is lost by it. The link logs these."""

    message: str


@dataclass(frozen=True)
class Published:
    """The fate of one publish. One that was lost with the connection may still have arrived."""

    token: object
    outcome: Literal["accepted", "refused", "lost"]
    detail: str = ""


@dataclass(frozen=True)
class Dropped:
    """Messages that arrived and were not kept."""

    reason: Literal["overload", "oversized"]
    topic: str
    """The topic, or the branch of topics, that lost the most."""
    count: int


Event = Connected | Subscribed | Trouble | Limitation | Published | Dropped


@dataclass(slots=True)
class Batch:
    """Not frozen, which would triple the cost of making one for every lone message."""

    messages: list[Message]
    events: list[Event]
    """These do not wait their turn behind a backlog of messages."""
    gap: bool = False
    """The connection was lost after the last of these messages."""

    def __bool__(self) -> bool:
        return bool(self.messages or self.events or self.gap)
