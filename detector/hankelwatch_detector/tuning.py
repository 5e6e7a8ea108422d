"""The values of the detector that were chosen by experiment.

`python -m benchmarks.detection DATA --only ablation` shows what each part is worth, and
`--only choice` whether a choice made on some plants holds on another.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Sizes are in a sensor's deviations, and times in samples, unless they say otherwise."""

    # The predictor.
    window_price: float = 0.01
    """Each further sample in the window must cut the errors' variance by this share."""
    ridge: float = 0.01
    """This share of a sensor's mean squared step is added as noise: twins may come to differ."""
    outlying: float = 2.0
    """A window counts for less beyond this many times the median squared Mahalanobis distance."""
    noise_floor: float = 0.1
    """A noise below this share of the innovation's deviation is as good as none."""

    # The limits.
    parts: int = 24
    """The learning data are cut into this many parts. What shows in only one is an upset."""
    margin: float = 1.6
    """A limit is at least this many times the peak that recurred while learning..."""
    heaviest: float = 0.2
    """...and grows with the plant's tail index, up to this. Beyond it, the peaks are outages."""
    seasons: float = 1.2
    """A further factor for medians, since a plant's slow changes outgrow those that were seen."""
    freedom: float = 2.5
    """Student's degrees of freedom for each independent value that a statistic took."""
    scarce: int = 600
    """With this few samples, limits double: those of a slow sensor, and on changes of offset."""
    headroom: float = 1.4
    """A limit widens to this many times a near miss..."""
    widest: float = 2.0
    """...but to no more than this many times what was learned..."""
    half_life: int = 4096
    """...and the near miss is half forgotten in this time."""
    unexplored: float = 5.0
    """A level may leave its range by half of it, and by up to this many halves if it drifted."""
    allowance: float = 1.0
    """How far an offset may drift, by the time that the stream is as long as the learning data."""
    least_limit: float = 0.05
    """No smaller change is evidence."""
    louder: float = 2.0
    """Noise must grow by at least this factor..."""
    stiller: float = 8.0
    """...and a spread must shrink by at least this one."""
    still_margin: float = 6.0
    """A sensor is frozen once it has stood still for this many times what recurred in learning."""
    replay_bits: float = 48.0
    """The least evidence of a replay: well above log₂ of the places and times that are tried."""
    replay_margin: float = 2.0
    """It must also be this many times the most that the learning data gave."""
    blunt: float = 6.0
    """A sensor is called blunt if a step of this size would pass."""

    # The alarm.
    release: float = 0.5
    """Evidence that has passed its limit stands until it falls below this share of it."""
    abruptness: float = 5.0
    """An attack is seen to end if it falls by this many times what it moved from tick to tick."""
    fading: int = 24
    """Evidence that only fades must stay low for this long."""
    patience: int = 64
    """The longest that an alarm which came back is held, or that its next episode is delayed."""
    settling: int = 128
    """After this long without change, a blamed sensor can be blamed for a further attack."""
    memory: int = 1024
    """Trouble within this long of a sensor's last is chatter. No allowance grows faster, either."""
    plain: float = 2.0
    """Evidence of this many limits is never taken for chatter."""
    spacing: int = 32
    """The least time between two episodes of one alarm. In a storm it is `settling`."""

    without: tuple[str, ...] = ()
    """For ablation: tests to leave out, by their names in `evidence.TESTS`, or "replay"."""


TUNING = Tuning()
