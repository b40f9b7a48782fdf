"""The timing of joint states: how far apart they are, which are fresh, and which are due."""

from __future__ import annotations

from qec_ros.faults import Fault, FaultCounts

_SOUND_STAMPS = 10
"""Stamps that were wrong are used again after this many that were not."""
_SLOWEST = 20
"""A simulator may run this many times slower than the clock, before its stamps are ignored."""
_CLOCK_STEP_NS = 500_000_000


class SampleClock:
    """The time between one source's samples: by their stamps while those make sense."""

    def __init__(self, period: float, trusting: bool) -> None:
        """`trusting` is for lockstep, where the clock says nothing of the plant's time."""
        self._period_ns = period * 1e9
        self._trusting = trusting
        self._stamp_ns: int | None = None
        self._sound = self._doubt = self._slow = 0
        self._is_wrong = False

    @property
    def doubts_stamps(self) -> bool:
        """Whether the stamps are being ignored, although there are some."""
        return bool(self._stamp_ns) and self._is_wrong and self._doubt > 0

    def is_broken_by(self, stamp_ns: int, elapsed_ns: int) -> bool:
        """Tell whether stamps that have been sound would leap, as those of another clock do."""
        if self._stamp_ns is None or self._trusting or self._sound < 2 or self._doubt:
            return False
        gap_ns = stamp_ns - self._stamp_ns
        return not -_CLOCK_STEP_NS < gap_ns < elapsed_ns + _CLOCK_STEP_NS

    def step(self, stamp_ns: int, elapsed_ns: int, changed: bool, claims_motion: bool) -> int:
        """Return the nanoseconds since the last sample, which came `elapsed_ns` ago.

        That is 0 for a mere repeat, as a paused or stuck driver sends. An arm at rest whose stamp
        has never moved is no such case.
        """
        last_ns, self._stamp_ns = self._stamp_ns, stamp_ns
        if last_ns is None:
            return 0
        gap_ns = stamp_ns - last_ns
        if self._trusting and stamp_ns and gap_ns >= 0:
            return gap_ns
        is_repeat = stamp_ns and not gap_ns and not changed
        if is_repeat and not self._doubt and (self._sound or claims_motion):
            return 0
        self._slow = self._slow + 1 if gap_ns < elapsed_ns / _SLOWEST else 0
        if 0 < gap_ns <= 3 * elapsed_ns + 2 * self._period_ns and self._slow < 3:
            self._sound, self._doubt = self._sound + 1, max(self._doubt - 1, 0)
            return max(elapsed_ns, 1) if self._is_wrong and self._doubt else gap_ns
        # One odd stamp may come of a driver that was held up, and a second does not.
        self._is_wrong, self._doubt = self._doubt > 0, _SOUND_STAMPS
        return max(elapsed_ns, 1)


class Downsampler:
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
                Fault.TIME_STANDS_STILL, "joint_states repeats itself: it is paused, or stuck"
            )
            return False
        if -self._period_ns < gap_ns < 0:
            return False
        self._seen_ns = time_ns
        if gap_ns < 0:
            self._faults.count(Fault.TIME_JUMPED_BACK, "the stamps of joint_states jumped back")
            self._due_ns = None
        # The nearest sample to the due time counts, even if it is a little early. A driver at
        # about the loop's own rate gets the most slack, so that its jitter costs no sample.
        # The line is not drawn at twice the rate, where a common driver's jitter would cross it.
        slack_ns = (gap_ns if gap_ns <= 0.6 * self._period_ns else self._period_ns) // 2
        return self._due_ns is None or time_ns + slack_ns >= self._due_ns

    def passed_over(self, time_ns: int) -> None:
        """Note the time of a sample that was not offered, as it came too soon to be due."""
        self._seen_ns = time_ns

    def taken(self, time_ns: int) -> None:
        """Note that the sample with this time was used."""
        if self._due_ns is None or time_ns >= self._due_ns + self._period_ns // 2:
            self._due_ns = time_ns
        self._due_ns += self._period_ns


class Freshness:
    """Spots samples that waited in a queue, with no need for the driver's clock to match ours.

    The shortest delay seen stands for the clocks' offset. A longer one that lasts for `relearn`
    seconds of steady samples is taken as a new offset.
    """

    def __init__(self, max_age: float, relearn: float = 1.0) -> None:
        self._relearn_ns = relearn * 1e9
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
            if now_ns - self._late_since_ns < self._relearn_ns:
                return False
            self._offset_ns = delay_ns
        self._late_since_ns = None
        return True
