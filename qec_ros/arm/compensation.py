"""What an arm's actuator adds to the feedback, and how it holds the arm in a fault."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qec_ros.arm.feedforward import Motion, friction_efforts
from qec_ros.arm.hold import Brake, Hold
from qec_ros.arm.joints import JointFeed
from qec_ros.arm.sources import NO_ORIGIN, Origin
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.faults import Fault
from qec_ros.loop.joint_sample import JointSample, UnusableSample
from qec_ros.plants.rigid_arm import RigidArm
from qec_ros.settings.arm_section import Arm
from qec_ros.settings.of_roles import DriveSettings

_FIRST_STATE_PATIENCE_NS = 10_000_000_000
"""Finding a driver that is already running can take DDS over 3 s."""
_EVERY_JOINT_PATIENCE_NS = 2_000_000_000


class JointCompensation(Compensation):
    """Watches the joints, whatever the driver takes: it needs them fresh, and brakes a runaway."""

    def __init__(
        self,
        arm: Arm,
        settings: DriveSettings,
        now_ns: Callable[[], int],
        feed: JointFeed | None = None,
    ) -> None:
        """`now_ns` is the clock by which a joint state goes stale, unless a `feed` is given."""
        super().__init__(settings, len(arm.driven))
        self.feed = feed or JointFeed.of(arm, settings, now_ns)
        self.feeds_forward = arm.feeds_forward
        self._arm, self._joints, self._period = arm, arm.joints, settings.period
        self._holds = settings.safe_command in (None, "hold")
        self._motion: tuple[Motion, int] | None = None
        self._hold = Hold(arm, self.feed)
        self._brake = Brake(arm, self.feed, self._hold)
        self._driving = False

    def hear(self, sample: JointSample, stamp_ns: int, origin: Origin = NO_ORIGIN) -> None:
        """Take what can be used of a joint state, and brake if the arm is running away."""
        feed, brake = self.feed, self._brake
        try:
            feed.hear(sample, stamp_ns, origin)
        except UnusableSample as error:
            feed.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
        brake.watch()
        # A user who has chosen another safe command gets that while the loop is down.
        began = brake.cause and not self.braking and (self._driving or self._holds)
        if began or not brake.cause:
            self.braking = brake.cause
        if began:
            feed.faults.count(Fault.BRAKED, brake.cause)
            self.on_braking(brake.cause)

    def aim(self, motion: Motion) -> None:
        """Take the reference's latest motion."""
        self._motion = motion, self.feed.time_ns

    def release(self) -> None:
        """End the hold. The next one holds wherever the arm then is."""
        self._driving = True
        self._hold.release()

    def inputs(self, feedback: list[float]) -> list[float]:
        """Return the command for K z, or while braking the hold. May raise `UnusableSample`."""
        if absent := self.feed.absent:
            raise UnusableSample(f"joint_states has no fresh position of {absent[0]}")
        if self.braking:
            return self.safe_inputs()
        command = self._command(feedback)
        self.release()
        return command

    def feedback_in(self, inputs: list[float]) -> list[float]:
        """Return the K z that would have given these inputs; zeros where that can't be known."""
        with suppress(UnusableSample):
            if self.has_seen_the_arm:
                return self._feedback_in(inputs)
        return [0.0] * len(inputs)

    def safe_inputs(self) -> list[float]:
        """Return the safe command."""
        self._driving = False
        return super().safe_inputs()

    @property
    def has_seen_the_arm(self) -> bool:
        """Whether every joint's position has come at least once."""
        return not any(map(math.isnan, self.feed.position))

    @property
    def can_hold(self) -> bool:
        """Whether the safe command is a hold, and has a fresh state of every joint."""
        return (self._holds or bool(self.braking)) and not self.feed.absent

    def _command(self, feedback: list[float]) -> list[float]:
        raise NotImplementedError

    def _feedback_in(self, inputs: list[float]) -> list[float]:
        without = self._command([0.0] * len(inputs))
        return [sent - rest for sent, rest in zip(inputs, without, strict=True)]

    def _wanted(self) -> Motion:
        longest_ns = 1e9 * (self.feed.expected.timeout + self._period)
        if self._motion is None or abs(self.feed.time_ns - self._motion[1]) > longest_ns:
            raise UnusableSample("the sensor's feedforward topic does not reach the actuator")
        return self._motion[0]


class ArmCompensation(JointCompensation):
    """Sends K z + g(q), or with `dynamics` M(q) (a + K z) + C(q, v) v + g(q) and the friction.

    a is the reference's acceleration. To hold, it sends g(q) + M(q) (ω² e − 2 ω v) + ω D e / 2,
    with the e and ω of `Hold`. A joint whose state is stale gets only its last known weight.
    """

    def __init__(
        self,
        arm: Arm,
        settings: DriveSettings,
        now_ns: Callable[[], int],
        feed: JointFeed | None = None,
    ) -> None:
        assert arm.urdf is not None
        super().__init__(arm, settings, now_ns, feed)
        self._dynamics = RigidArm(arm.urdf, arm.gravity)
        self._driven = arm.driven
        self._now_ns = now_ns
        self._patient_until_ns = now_ns() + _FIRST_STATE_PATIENCE_NS

    def hear(self, sample: JointSample, stamp_ns: int, origin: Origin = NO_ORIGIN) -> None:
        """Once one joint has been seen, the others are not awaited for long."""
        super().hear(sample, stamp_ns, origin)
        if not all(map(math.isnan, self.feed.position)):
            soon_ns = self._now_ns() + _EVERY_JOINT_PATIENCE_NS
            self._patient_until_ns = min(self._patient_until_ns, soon_ns)

    def safe_inputs(self) -> list[float]:
        """Return the safe command. Until every joint has been seen, a hold is zero."""
        constant = super().safe_inputs()
        if not (self._holds or self.braking) or not self.has_seen_the_arm:
            return constant
        omega, offsets = self._hold.bandwidth, self._hold.offsets()
        accelerations = [omega * (omega * way - 2 * velocity) for way, velocity in offsets]
        efforts = self._dynamics.efforts(self.feed.position, accelerations).tolist()
        return [
            efforts[at] + omega * self._joints[at].damping * offsets[at][0] / 2
            for at in self._driven
        ]

    def parting_inputs(self) -> list[float]:
        """Return g(q) alone: a hold's braking, kept for ever, would spin a joint up backwards."""
        if not self._holds or not self.has_seen_the_arm:
            return super().parting_inputs()
        return self._weights()

    @property
    def is_ready(self) -> bool:
        """A node that has just started must not drop the arm before it has had time to see it."""
        blind = self._holds and not self.has_seen_the_arm
        return not blind or self._now_ns() > self._patient_until_ns

    def _command(self, feedback: list[float]) -> list[float]:
        if not self._arm.feeds_forward:
            return [u + weight for u, weight in zip(feedback, self._weights(), strict=True)]
        wanted, position = self._wanted(), self.feed.position
        accelerations = list(wanted.acceleration)
        for at, u in zip(self._driven, feedback, strict=True):
            accelerations[at] += u
        efforts = self._dynamics.efforts(position, accelerations, self.feed.velocity).tolist()
        friction = friction_efforts(self._joints, wanted, position, self._period)
        return [efforts[at] + friction[at] for at in self._driven]

    def _feedback_in(self, inputs: list[float]) -> list[float]:
        efforts = super()._feedback_in(inputs)
        if not self._arm.feeds_forward:
            return efforts
        mobility = np.linalg.inv(self._dynamics.inertia(self.feed.position))
        accelerations: list[float] = (
            mobility[np.ix_(self._driven, self._driven)] @ efforts
        ).tolist()
        return accelerations

    def _weights(self) -> list[float]:
        weights = self._dynamics.gravity(self.feed.position).tolist()
        return [weights[at] for at in self._driven]
