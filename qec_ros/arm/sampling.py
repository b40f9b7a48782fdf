"""Which joint states the sensor encrypts: the fresh ones, thinned to the loop's rate."""

from __future__ import annotations

from qec_ros.aliases import keeps_released_names
from qec_ros.loop.faults import FaultCounts

_RELEARN_NS = 1_000_000_000


@keeps_released_names
class Thinning:
    """Picks one sample a period by the samples' own time, which may stand still or jump back."""

    def __init__(self, period: float, faults: FaultCounts) -> None:
        self._period_ns = round(period * 1e9)
        self._faults = faults
        self._seen_ns: int | None = None
        self._due_ns: int | None = None

    def is_due(self, time_ns: int) -> bool:
        """Tell whether the sample with this time should be encrypted."""
        gap_ns = self._period_ns if self._seen_ns is None else time_ns - self._seen_ns
        if gap_ns == 0:
            self._faults.count(
                "time_stands_still", "joint_states repeats its stamp: time is paused"
            )
            return False
        if -self._period_ns < gap_ns < 0:
            return False
        self._seen_ns = time_ns
        if gap_ns < 0:
            self._faults.count("time_jumped_back", "the stamps of joint_states jumped back")
            self._due_ns = None
        # The nearest sample to the due time counts, even if it is a little early. A driver at
        # about the loop's own rate gets the most slack, so that its jitter costs no sample.
        # The line is not drawn at twice the rate, where a common driver's jitter would cross it.
        slack_ns = (gap_ns if gap_ns <= 0.6 * self._period_ns else self._period_ns) // 2
        return self._due_ns is None or time_ns + slack_ns >= self._due_ns

    def taken(self, time_ns: int) -> None:
        """Note that the sample with this time was used."""
        if self._due_ns is None or time_ns >= self._due_ns + self._period_ns // 2:
            self._due_ns = time_ns
        self._due_ns += self._period_ns


class Freshness:
    """Spots samples that waited in a queue, with no need for the driver's clock to match ours.

    The shortest delay seen stands for the clocks' offset. A longer one that lasts for a second
    of steady samples is taken as a new offset.
    """

    def __init__(self, max_age: float) -> None:
        self._max_age_ns = max_age * 1e9
        self._offset_ns: int | None = None
        self._late_since_ns: int | None = None

    def is_fresh(self, published_ns: int, now_ns: int) -> bool:
        """Take the system clocks of the driver when it published, and of this machine now."""
        delay_ns = now_ns - published_ns
        if self._offset_ns is None or delay_ns < self._offset_ns:
            self._offset_ns = delay_ns
        if delay_ns - self._offset_ns > self._max_age_ns:
            self._late_since_ns = self._late_since_ns or now_ns
            if now_ns - self._late_since_ns < _RELEARN_NS:
                return False
            self._offset_ns = delay_ns
        self._late_since_ns = None
        return True
