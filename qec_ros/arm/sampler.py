"""From the messages on `joint_states` to one state a step."""

from __future__ import annotations

from qec_ros.arm.joints import JointFeed
from qec_ros.arm.sampling import Thinning
from qec_ros.arm.sources import NO_ORIGIN, Origin
from qec_ros.arm.tracking import JointErrors
from qec_ros.loop.faults import Fault
from qec_ros.loop.joint_sample import WAITING, JointSample, StateReader, UnusableSample


class Sampler:
    """Has `feed` judge each message, and `reader` make a state of those that are due."""

    def __init__(self, feed: JointFeed, reader: StateReader) -> None:
        self.feed = feed
        self.reader = reader
        self._thinning = Thinning(feed.expected.period, feed.faults)

    def hear(
        self, sample: JointSample, stamp_ns: int, origin: Origin = NO_ORIGIN, wanted: bool = True
    ) -> tuple[list[float], int] | None:
        """Return the state and its sample's stamp, or count why a message can't be used.

        While no state is `wanted`, messages only teach the feed whom to believe.
        """
        feed, reader = self.feed, self.reader
        try:
            whole = feed.hear(sample, stamp_ns, origin)
            if whole is None or not wanted or sample.frame_id == WAITING:
                return None
            if not (feed.expected.lockstep or self._thinning.is_due(feed.time_ns)):
                return None
            state = (
                reader.state_of(feed) if isinstance(reader, JointErrors) else reader.read(*whole)
            )
        except UnusableSample as error:
            feed.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
            return None
        self._thinning.taken(feed.time_ns)
        return state, whole[1]
