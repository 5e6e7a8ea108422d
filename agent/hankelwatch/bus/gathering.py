"""When it pays to let messages gather: waking up costs as much as judging dozens of them."""

import math

GATHER_SECONDS = 0.002
"""The pause between two batches in dense traffic."""
_WORTH_IT = 2
"""Messages to expect in a pause. With fewer, it would only delay them."""


class Traffic:
    """Tells dense traffic from sparse, for one reader."""

    def __init__(self) -> None:
        self._last = -math.inf

    def is_dense(self, count: int, now: float) -> bool:
        """Note that `count` messages have come since the last call."""
        elapsed, self._last = now - self._last, now
        return count > 0 and count * GATHER_SECONDS >= _WORTH_IT * elapsed
