"""The efforts for an arm with a URDF: its weight beside the feedback, and its hold in a fault."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from qec_ros.arm.hold import Brake, Hold
from qec_ros.arm.joints import JointFeed
from qec_ros.arm.sources import NO_ORIGIN, Origin
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.joint_sample import JointSample, UnusableSample
from qec_ros.plants.rigid_arm import RigidArm
from qec_ros.settings.arm_section import Arm
from qec_ros.settings.table import Settings

_FIRST_STATE_PATIENCE = 10.0
"""Finding a driver that is already running can take DDS over 3 s."""
_EVERY_JOINT_PATIENCE = 2.0


class ArmCompensation(Compensation):
    """Adds g(q) to the feedback. To hold, it sends g(q) + M(q) (ω² e − 2 ω v) + ω D e / 2.

    e and ω are those of `Hold`. A joint whose state is stale gets only its last known weight.
    """

    def __init__(
        self, arm: Arm, settings: Settings, now_ns: Callable[[], int], feed: JointFeed | None = None
    ) -> None:
        """`now_ns` is the clock by which a joint state goes stale, unless a `feed` is given."""
        assert arm.urdf is not None
        super().__init__(settings, len(arm.joints))
        self.feed = feed or JointFeed.of(arm, settings, now_ns)
        self._arm = arm
        self._dynamics = RigidArm(arm.urdf, arm.gravity)
        self._holds = settings.safe_command in (None, "hold")
        self._hold = Hold(arm, self.feed)
        self._brake = Brake(arm, self.feed, self._hold)
        self._driving = False
        self._patient_until = time.monotonic() + _FIRST_STATE_PATIENCE

    def hear(self, sample: JointSample, stamp_ns: int, origin: Origin = NO_ORIGIN) -> None:
        """Take what can be used of a joint state, and brake if the arm is running away."""
        feed, brake = self.feed, self._brake
        try:
            feed.hear(sample, stamp_ns, origin)
        except UnusableSample as error:
            feed.faults.count("unusable_joint_state", str(error))
        if not all(map(math.isnan, feed.position)):
            self._patient_until = min(self._patient_until, time.monotonic() + _EVERY_JOINT_PATIENCE)
        brake.watch()
        # A user who has chosen another safe command gets that while the loop is down.
        began = brake.cause and not self.braking and (self._driving or self._holds)
        if began or not brake.cause:
            self.braking = brake.cause
        if began:
            feed.faults.count("braked", brake.cause)
            self.on_braking(brake.cause)

    def release(self) -> None:
        """End the hold. The next one holds wherever the arm then is."""
        self._driving = True
        self._hold.release()

    def inputs(self, feedback: list[float]) -> list[float]:
        """Return K x + g(q), or while braking the hold. May raise `UnusableSample`."""
        if absent := self.feed.absent:
            raise UnusableSample(f"joint_states has no fresh position of {absent[0]}, for gravity")
        if self.braking:
            return self.safe_inputs()
        self.release()
        weights = self._dynamics.gravity(self.feed.position).tolist()
        return [u + weight for u, weight in zip(feedback, weights, strict=True)]

    def feedback_in(self, inputs: list[float]) -> list[float]:
        """Return these efforts less the arm's weight."""
        if not self.has_seen_the_arm:
            return [0.0] * len(inputs)
        weights = self._dynamics.gravity(self.feed.position).tolist()
        return [u - weight for u, weight in zip(inputs, weights, strict=True)]

    def safe_inputs(self) -> list[float]:
        """Return the safe command. Until every joint has been seen, a hold is zero."""
        self._driving = False
        if not (self._holds or self.braking) or not self.has_seen_the_arm:
            return super().safe_inputs()
        omega, offsets = self._hold.bandwidth, self._hold.offsets()
        accelerations = [omega * (omega * way - 2 * velocity) for way, velocity in offsets]
        efforts = self._dynamics.efforts(self.feed.position, accelerations).tolist()
        return [
            effort + omega * joint.damping * way / 2
            for effort, joint, (way, _) in zip(efforts, self._arm.joints, offsets, strict=True)
        ]

    def parting_inputs(self) -> list[float]:
        """Return g(q) alone: a hold's braking, kept for ever, would spin a joint up backwards."""
        if not self._holds or not self.has_seen_the_arm:
            return super().parting_inputs()
        weights: list[float] = self._dynamics.gravity(self.feed.position).tolist()
        return weights

    @property
    def has_seen_the_arm(self) -> bool:
        """Whether every joint's position has come at least once."""
        return not any(map(math.isnan, self.feed.position))

    @property
    def can_hold(self) -> bool:
        """Whether the safe command is a hold, and has a fresh state of every joint."""
        return (self._holds or bool(self.braking)) and not self.feed.absent

    @property
    def is_ready(self) -> bool:
        """A node that has just started must not drop the arm before it has had time to see it."""
        blind = self._holds and not self.has_seen_the_arm
        return not blind or time.monotonic() > self._patient_until
