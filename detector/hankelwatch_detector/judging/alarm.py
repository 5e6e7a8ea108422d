"""When evidence raises the alarm, and when its absence clears it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hankelwatch_detector.evidence import SPANS

RELEASE = 0.7
"""Evidence that has passed 1 stands until it falls below this, so that noise cannot toggle it."""
SUSTAINED = 3
"""Evidence that stood for this many of its spans was the attack itself, and not just its onset."""
LEAST_PATIENCE = 2
"""Calm samples before a lone alarm clears."""
MOST_PATIENCE = 30
"""An alarm that came back after a lull waits as long as that lull, but no longer than this."""
MEMORY = 50
"""After this many calm samples, an alarm is a new one."""

_SPANS = SPANS[1:].tolist()


@dataclass
class Alarm:
    """The alarm of one stream. Evidence is given for each span longer than one, quickest first."""

    raised: bool = False
    calm: int = MEMORY + 1
    """Samples since any evidence stood. Beyond `MEMORY`, calm samples need not be reported."""
    patience: int = LEAST_PATIENCE
    stood: list[int] = field(default_factory=lambda: [0] * len(_SPANS))
    """For how many samples each span's evidence has stood."""

    def update(self, levels: Sequence[float], repeating: bool) -> tuple[int, float] | None:
        """Take one sample's evidence.

        Slow averages remember an attack long after a quick one has seen it end. Then this
        returns the first span that must forget, and the level to cut it and the slower ones to.
        """
        cut = None
        for span, level in enumerate(levels):
            if cut:
                level = min(level, cut[1])
            if level > (RELEASE if self.stood[span] else 1):
                self.stood[span] += 1
            elif self.stood[span]:
                cut = cut or (span + 1, float(self.stood[span] < SUSTAINED * _SPANS[span]))
                self.stood[span] = 0
        if repeating or any(self.stood):
            lull = LEAST_PATIENCE + self.calm
            self.patience = (
                LEAST_PATIENCE
                if self.calm > MEMORY
                else min(max(self.patience, lull), MOST_PATIENCE)
            )
            self.raised, self.calm = True, 0
        else:
            self.calm += 1
            self.raised = self.raised and self.calm <= self.patience
        return cut
