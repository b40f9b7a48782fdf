"""The state of an external plant: how far its joints are from the reference."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from qec_ros.aliases import keeps_released_names
from qec_ros.arm.blockage import NEAR, Blockage
from qec_ros.arm.feedforward import Motion
from qec_ros.arm.joints import JointFeed
from qec_ros.arm.reference import Reference
from qec_ros.loop.faults import Fault, FaultCounts
from qec_ros.loop.joint_sample import JointSample, UnusableSample
from qec_ros.settings.arm_section import Arm, distance
from qec_ros.settings.of_roles import SensorSettings

T = TypeVar("T")

_PATIENCE_NS = 2_000_000_000


@keeps_released_names
class JointErrors:
    """Forms (q − q_ref, v − v_ref), and with `integral` also the integral of q − q_ref.

    While no command reaches the arm, the reference waits where the arm is, and the integral rests.
    A passive joint's reference is always its pose.

    Attributes:
        moving: whether the reference has been, or will be, anywhere but the pose.
        driven: whether the loop's commands reach the arm, as far as can be seen.
        on_motion: is told the reference's motion at each state, for the actuator.
        was_driven: whether they have ever been seen to.
        on_step: if set, is given the feed after each step of a moving reference.
    """

    def __init__(self, arm: Arm, settings: SensorSettings, faults: FaultCounts) -> None:
        self._motors = arm.driven
        n = len(self._motors)
        self.reference = Reference(arm, settings.period)
        self.moving = arm.soft_start
        self.driven = not (arm.soft_start or arm.integral)
        self.was_driven = False
        self.on_step: Callable[[JointFeed], None] | None = None
        self.on_motion: Callable[[Motion], None] = lambda _: None
        self._arm = arm
        self._settings = settings
        self._faults = faults
        self._blockages = [Blockage(arm, settings, at) for at in self._motors]
        self._integrals = [0.0] * n if arm.integral else []
        self._unstuck_integrals = list(self._integrals)
        self._efforts: Sequence[float] | None = None
        self._watching = not self.driven
        self._last: tuple[int, int] | None = None
        self._answered_ns: int | None = None
        self._stay = False
        self._read_ns = 0
        self._own_feed = JointFeed.of(arm, settings, lambda: self._read_ns, faults)

    @property
    def blocked(self) -> list[str]:
        """The joints that can't follow the reference."""
        return [
            name
            for name, own in zip(self._of_motors(self._arm.names), self._blockages, strict=True)
            if own.is_blocked
        ]

    @property
    def awaits_the_arm(self) -> bool:
        """Whether the reference is yet to be put where the arm is next seen."""
        return self._stay

    def wanted(self, sample: JointSample) -> list[float]:
        """Return each joint's reference. That of a continuous joint is on the sample's turn."""
        return [q - e for q, e in zip(sample.position, self._errors(sample.position), strict=True)]

    def hear_command(self, safe: bool, efforts: Sequence[float]) -> None:
        """Note what the actuator has just sent to the arm."""
        self._watching, self.driven = True, not safe and len(efforts) == len(self._blockages)
        self._efforts = efforts if self.driven else None
        self.was_driven |= self.driven

    def stay(self) -> None:
        """Make wherever the arm is next seen the set point."""
        self.moving = self._stay = True

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Judge a whole sample that was taken at this time, and return its state."""
        self._read_ns, feed = time_ns, self._own_feed
        if feed.hear(sample, time_ns) is None and feed.absent:
            raise UnusableSample(f"joint_states has no position of {feed.absent[0]}")
        return self.state_of(feed)

    def state_of(self, feed: JointFeed) -> list[float]:
        """Return the state at the feed's latest sample."""
        reference, position, velocity = self.reference, list(feed.position), feed.velocity
        if not (self.moving or self._integrals):
            return self._errors(position) + velocity
        last_ns, breaks = self._last or (feed.time_ns, feed.breaks)
        self._last, seconds = (feed.time_ns, feed.breaks), (feed.time_ns - last_ns) / 1e9
        efforts, self._efforts = self._efforts, None
        if seconds < 0 and self._settings.use_sim_time:
            reference.reset()
            self._integrals = [0.0] * len(self._integrals)
        if self._stay:
            self._stay = False
            reference.stay_at(self._if_driven(position, self._arm.pose))
        driven = self._is_driven(feed.time_ns, seconds, answered=efforts is not None)
        driven &= breaks == feed.breaks
        if self.moving and driven:
            reference.advance(seconds)
            self._keep_near(position, velocity, efforts, seconds)
        elif self.moving:
            self._wait_at(position, unseen=breaks != feed.breaks)
        errors = self._errors(position)
        if driven and efforts is not None and self._integrals:
            self._integrate(self._of_motors(errors), efforts, seconds)
        self.on_motion(motion := self._motion())
        rates = [own - wanted for own, wanted in zip(velocity, motion.velocity, strict=True)]
        if self.on_step is not None:
            self.on_step(feed)
        return errors + rates + self._integrals

    def _is_driven(self, time_ns: int, seconds: float, answered: bool) -> bool:
        if answered or self._answered_ns is None or seconds < 0:
            self._answered_ns = time_ns
        silent_ns = time_ns - self._answered_ns
        longest = self._settings.timeout + self._settings.period / 2
        if not 0 <= seconds <= longest:
            return False
        if self._watching and silent_ns > longest * 1e9:
            self.driven = False
            if silent_ns > _PATIENCE_NS + 1e9 * self._settings.link_delay:
                why = "no answer is seen on effort_commands, so the reference waits at the arm"
                self._faults.count(Fault.REFERENCE_WAITS, why)
        return self.driven

    def _wait_at(self, position: list[float], unseen: bool) -> None:
        if unseen and max(map(abs, self._errors(position))) > 2 * NEAR:
            why = "the arm was blocked or moved while unseen; the loop goes on from where it is"
            self._faults.count(Fault.BLOCKED, why)
        self.reference.wait_at(self._if_driven(position, self._arm.pose))
        for blockage in self._blockages:
            blockage.forget()

    def _keep_near(
        self,
        position: list[float],
        velocity: list[float],
        efforts: Sequence[float] | None,
        seconds: float,
    ) -> None:
        """A blocked arm must not find its reference far away when it is let go."""
        errors = self._errors(position)
        for motor, (at, blockage) in enumerate(zip(self._motors, self._blockages, strict=True)):
            command = None if efforts is None else efforts[motor]
            blockage.watch(errors[at], velocity[at], self.reference.velocity[at], command, seconds)
        strains = any(blockage.strains for blockage in self._blockages)
        kept = list(errors)
        for at, blockage in zip(self._motors, self._blockages, strict=True):
            allowed = blockage.allowed_error(strains)
            kept[at] = min(max(errors[at], -allowed), allowed)
        if kept != errors:
            self.reference.wait_at([q - error for q, error in zip(position, kept, strict=True)])
        if blocked := self.blocked:
            why = f"{', '.join(blocked)} can't follow: blocked, overloaded, or given no commands"
            self._faults.count(Fault.BLOCKED, f"{why}. The loop goes on from where the arm is")

    def _integrate(self, errors: list[float], efforts: Sequence[float], seconds: float) -> None:
        """A joint may only unwind if its effort is at its limit, or it is still under strain.

        What it has gathered while a joint was stuck is dropped when the joint breaks free.
        """
        bounds, limits = self._settings.state_bounds[-len(errors) :], self._settings.input_limit
        strains = any(blockage.strains for blockage in self._blockages)
        for at, (error, blockage) in enumerate(zip(errors, self._blockages, strict=True)):
            if blockage.broke_free:
                self._integrals[at] = self._unstuck_integrals[at]
            elif not (blockage.is_still or blockage.is_blocked):
                self._unstuck_integrals[at] = self._integrals[at]
            old = self._integrals[at]
            new = min(max(old + error * seconds, -bounds[at]), bounds[at])
            is_free = (
                limits is None or self._arm.interface == "position" or abs(efforts[at]) < limits[at]
            )
            if (is_free and not (strains and blockage.is_still)) or abs(new) < abs(old):
                self._integrals[at] = new

    def _of_motors(self, entries: Sequence[T]) -> list[T]:
        return [entries[at] for at in self._motors]

    def _motion(self) -> Motion:
        reference, still = self.reference, [0.0] * len(self._arm.pose)
        return Motion(
            self._if_driven(reference.position, self._arm.pose),
            self._if_driven(reference.velocity, still),
            self._if_driven(reference.acceleration, still),
        )

    def _errors(self, position: Sequence[float]) -> list[float]:
        wanted = self._if_driven(self.reference.position, self._arm.pose)
        return list(map(distance, self._arm.joints, position, wanted))

    def _if_driven(self, own: Sequence[float], otherwise: Sequence[float]) -> Sequence[float]:
        if len(self._motors) == len(own):
            return own
        return [own[at] if at in self._motors else otherwise[at] for at in range(len(own))]
