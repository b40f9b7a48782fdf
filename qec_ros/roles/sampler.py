"""The sensor's part that makes one state a step of the messages on `joint_states`."""

from __future__ import annotations

from qec_ros.arm.tracking import JointErrors
from qec_ros.joint_states.feed import JointFeed
from qec_ros.joint_states.sampling import Thinning
from qec_ros.joint_states.sources import Origin
from qec_ros.loop.clock import nanoseconds
from qec_ros.loop.faults import Fault
from qec_ros.loop.joint_sample import WAITING, JointSample, StateReader, UnusableSample
from qec_ros.roles.messages import Measurement


class Sampler:
    """Has `feed` judge each message, and `reader` make a state of those that are due.

    Attributes:
        too_slow: why the driver's rate keeps the loop from running; empty if it does not.
    """

    def __init__(
        self,
        feed: JointFeed,
        reader: StateReader,
        longest_interval: float | None,
        spacing: float | None = None,
    ) -> None:
        """With `longest_interval`, no state is made until samples are known to come that often.

        A driver that is stated to send every `spacing` seconds is not judged between steps.
        """
        self._spacing_ns = nanoseconds(spacing or 0)
        self._rest_ns = nanoseconds(feed.expected.period - 1.5 * spacing) if spacing else 0
        self._taken_ns, self._has_rested = 0, False
        self.feed = feed
        self.too_slow = ""
        self._state: list[float] = []
        self._reader = reader
        self._longest_interval = longest_interval
        self._thinning = Thinning(feed.expected.period, feed.faults)

    def hear(
        self, sample: JointSample, stamp_ns: int, origin: Origin, wanted: bool
    ) -> Measurement | None:
        """Return the state, or count why a message can't be used.

        While no state is `wanted`, messages only teach the feed whom to believe.
        """
        feed, reader = self.feed, self._reader
        if 0 < origin.published_ns - self._taken_ns < self._rest_ns and feed.has_one_source:
            self._has_rested = True
            return None
        has_rested, self._has_rested = self._has_rested, False
        try:
            whole = feed.hear(sample, stamp_ns, origin)
            if whole is None or sample.frame_id == WAITING:
                return None
            is_too_slow = self._longest_interval and not self._keeps_up(self._longest_interval)
            if is_too_slow or not wanted:
                return None
            if has_rested:
                self._thinning.passed_over(feed.message_ns - self._spacing_ns)
            if not (feed.expected.lockstep or self._thinning.is_due(feed.message_ns)):
                return None
            if feed.message_ns != feed.time_ns and self._state:
                # A repeated reading is no sample of a moving arm. If no frame went out for it,
                # the gaps would show when the arm moves.
                if feed.absent:
                    self._state = [0.0] * len(self._state)
                    why = "joint_states repeats itself: it is paused, or stuck"
                    feed.faults.count(Fault.TIME_STANDS_STILL, why)
            elif isinstance(reader, JointErrors):
                self._state = reader.state_of(feed)
            else:
                self._state = reader.read(*whole)
        except UnusableSample as error:
            feed.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
            return None
        self._thinning.taken(feed.message_ns)
        self._taken_ns = origin.published_ns
        return Measurement(self._state, whole[1])

    def _keeps_up(self, longest_interval: float) -> bool:
        interval, period, self.too_slow = self.feed.interval, self.feed.expected.period, ""
        if self.feed.is_slow:
            why = f"joint_states comes {self.feed.rates}, and rate is {1 / period:g} Hz"
            if interval > longest_interval:
                why += f". This loop needs {1 / longest_interval:.0f} Hz, so it does not run"
            why += "; take the driver's full-rate topic, or lower rate"
            self.too_slow = why if interval > longest_interval else ""
            self.feed.faults.count(Fault.SLOW_JOINT_STATES, why)
        return 0 < interval <= longest_interval
