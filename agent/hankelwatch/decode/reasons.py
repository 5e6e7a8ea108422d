"""Why a message, or one field of it, was not read."""

from collections.abc import Callable

from hankelwatch.decode.bounds import MAX_DEPTH, MAX_ITEMS

REJECT_REASONS = (
    # The whole message.
    "retained",
    "empty",
    "too_large",
    "too_deep",
    "malformed",
    "no_readings",
    "decoder_error",
    # One field; the others in its message are still read.
    "not_a_number",
    "ambiguous_number",
    "missing_value",
    "bad_quality",
    "bad_name",
    "bad_time",
    "repeated_field",
    # Sparkplug.
    "no_birth",
    "unknown_alias",
    "sequence_gap",
    "historical",
    "old_death",
)

OnReject = Callable[[str, str, str], None]
"""Takes the reason, the topic, and a detail that may hold text from the bus."""


class Unreadable(Exception):
    """The whole message is rejected."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def too_deep() -> Unreadable:
    return Unreadable("too_deep", f"nested more than {MAX_DEPTH} levels deep")


def too_many_items() -> Unreadable:
    return Unreadable("too_large", f"more than {MAX_ITEMS:,} fields: send smaller batches")


def excerpt(value: object) -> str:
    """Show a value from the bus briefly, with control characters escaped."""
    if isinstance(value, list):
        return "a list"
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, str | bytes):
        return repr(value[:60]).removeprefix("b") + ("..." if len(value) > 60 else "")
    return "null" if value is None else repr(value)
